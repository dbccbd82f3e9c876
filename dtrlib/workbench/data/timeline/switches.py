"""The steps in which treatment goes on and off."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.people import earliest


@dataclass(frozen=True)
class Marks:
    """Some finite times of some people, in order of both."""

    person: Ints
    time: Floats

    def find(self, person: Ints, time: Floats | Ints) -> Ints:
        """The place of each moment among them, or -1."""
        people = max(person.max(initial=0), self.person.max(initial=0)) + 1
        first, last = earliest(self.person, self.time, people), -earliest(self.person, -self.time, people)
        near, place = np.flatnonzero((first[person] <= time) & (time <= last[person])), np.full(len(person), -1)
        # Complex numbers sort by their real part first.
        own, sought = self.person + 1j * self.time, person[near] + 1j * time[near]
        found = np.searchsorted(own, sought)
        place[near] = np.where(own[found] == sought, found, -1)
        return place


@dataclass(frozen=True)
class Switches:
    """A switch falls in the step that holds it. An episode takes at least a step, and a pause inside one is none."""

    on: Episodes
    """From the first step on treatment to the first step off it."""
    held: Marks
    """The steps of switches that must not see all that is known when they open, which may be their effect."""
    sees: Floats
    """The latest time that each of those may see."""
    late: Bools
    """Whether it is a stop that was put off to give its episode a step."""

    @classmethod
    def of(cls, episodes: Episodes, counted: Floats, waits: Bools, last: Ints, *, values_first: bool) -> Self:
        """`counted` are the `edges` in steps, after some have been moved because they wait for a value."""
        within = np.floor(counted[:, 0]) <= last[episodes.person]
        episodes, step, waits = episodes[within], np.floor(counted[within]), waits[within]
        late = np.zeros(step.shape, bool)
        late[:, 1] = step[:, 1] <= step[:, 0]
        step[:, 1] = np.maximum(step[:, 1], step[:, 0] + 1)
        step[step > last[episodes.person, None]] = np.inf
        on = Episodes.of(episodes.person, step[:, 0], step[:, 1])

        holds = (waits | late | (not values_first)) & np.isfinite(step)
        sees = np.maximum(episodes.edges[holds] - (not values_first), 0)
        switches = Marks(*on.switches)
        place = switches.find(episodes.person[np.nonzero(holds)[0]], step[holds])
        each = pd.DataFrame({"sees": sees, "late": late[holds]})[place >= 0].groupby(place[place >= 0])
        first, place = each["sees"].min(), np.unique(place[place >= 0])
        held = Marks(switches.person[place], switches.time[place])
        return cls(on, held, first.to_numpy(), each["late"].max().to_numpy(bool))

    def flags(self, person: Ints, step: Ints) -> Bools:
        """Whether treatment is on in each of these runs, which are in order."""
        edges = (self.on.person[:, None] << 32) + self.on.edges.clip(0, 2**31).astype(np.int64)
        rows = np.searchsorted(person << 32 | step, edges.ravel())
        return np.repeat(np.arange(len(rows) + 1) % 2 == 1, np.diff(rows, prepend=0, append=len(person)))
