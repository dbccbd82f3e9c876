"""Stretches of time on a treatment, whatever rows they were written in."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Episodes:
    """In order of person and time, and apart from each other. One with no stop on record has infinity."""

    person: Ints
    start: Floats
    stop: Floats

    @classmethod
    def of(cls, person: Ints, start: Floats, stop: Floats, gap: Floats | float = 0) -> Self:
        """Rows that overlap or touch are one. Each outlasts its stop by the `gap`, since only then is a stop known."""
        order = np.lexsort((start, person))
        person, start = person[order], start[order]
        reach = pd.Series((stop + gap)[order]).groupby(person).cummax().to_numpy()
        begins = (np.diff(person, prepend=-1) != 0) | (start > np.roll(reach, 1))
        return cls(person[begins], start[begins], reach[np.roll(begins, -1)])

    @classmethod
    def of_starts(cls, treated: Floats, stopped: Floats | float = np.inf) -> Self:
        """One for each person who has a time."""
        person = np.flatnonzero(treated < np.inf)
        return cls(person, treated[person], np.broadcast_to(np.fmin(stopped, np.inf), len(treated))[person])

    @classmethod
    def of_flags(cls, person: Ints, time: Floats, on: Bools) -> Self:
        """Each flag holds from its time until the person's next. They are in order of both."""
        changes = (np.diff(person, prepend=-1) != 0) | (on != np.roll(on, 1))
        person, time, on = person[changes], time[changes], on[changes]
        stop = np.where(np.diff(person, append=-1) == 0, np.roll(time, -1), np.inf)
        return cls.of(person[on], time[on], stop[on])

    def __getitem__(self, which: Bools) -> Self:
        return type(self)(self.person[which], self.start[which], self.stop[which])

    def reach(self, now: Floats, noise: float = 0) -> Bools:
        """Whether each person has one that has begun by their time `now`, and did not stop before it."""
        time = now[self.person]
        found = (self.start <= time + noise) & (time - noise <= self.stop)
        return np.bincount(self.person[found], minlength=len(now)) > 0

    @property
    def edges(self) -> Floats:
        """A row for each, with its start and its stop."""
        return np.column_stack([self.start, self.stop])

    @property
    def switches(self) -> tuple[Ints, Floats]:
        """The people and times of the `edges` that are finite, in order."""
        edges = self.edges
        return self.person[np.nonzero(finite := np.isfinite(edges))[0]], edges[finite]
