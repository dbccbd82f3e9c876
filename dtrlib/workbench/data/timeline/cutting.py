"""Cuts people's follow-up into runs of steps over which nothing changes.

A step takes the values that are known when it opens, so that nothing from later informs its treatment decision.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.limits import MAX_STEPS, require_at_most
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.timeline.follow_up import FollowUp
from dtrlib.workbench.data.timeline.past_the_stay import with_flag
from dtrlib.workbench.data.timeline.people import Moments, Timeline, earliest
from dtrlib.workbench.data.timeline.rounding import choose_steps, in_steps, reach_boundaries
from dtrlib.workbench.data.timeline.steps import SHARED, Course, require_room
from dtrlib.workbench.data.timeline.switches import Marks, Switches

NEW_VALUES = "new_values"
"""A covariate that is made for a formula that names it: 1 in the first step that sees a new value."""
_FEW_STEPS = 4
_ENOUGH_TIMES = 100_000


@dataclass(frozen=True)
class Cut:
    """One row for each run of steps. With one step a period, these are the periods."""

    steps: int
    person: Ints
    """As numbered in the timeline."""
    step: Ints
    """The row's first, counted from time zero."""
    length: Ints
    flags: dict[str, Bools]
    """`treatment` and each of `ENDINGS`."""
    closed: Bools
    """Whether the data could hold no start any more."""
    new_values: Ints | None
    read_at: tuple[Ints, Floats]
    """The people and times at which values are to be read: when a period opens, and in a step that follows a change."""
    reading: Ints
    """Which of those each row has. A row that is cut only for a switch or an ending must look like any other."""
    stopped_treatment: int
    notes: tuple[str, ...]

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of these rows, with the columns that cutting adds to its covariates."""
        table = with_flag(table, self.person, self.step, self.closed)
        return table if self.new_values is None else table.assign(**{NEW_VALUES: self.new_values})


@dataclass(frozen=True)
class Steps:
    """The steps of a study, and its times counted in them."""

    timeline: Timeline
    follow_up: FollowUp
    horizon: int
    steps: int
    moved: pd.Series
    """By time, the boundary that it misses only through rounding."""

    @classmethod
    def of(cls, timeline: Timeline, follow_up: FollowUp, horizon: int) -> Self:
        pace = timeline.pace
        # Far beyond the horizon, times need no care, and must not sway how the others are read.
        far, changes = (horizon + 1) * pace.period, np.zeros(1)
        for _, time in _since_zero(timeline, follow_up, timeline.values.changes()):
            changes = np.union1d(changes, pd.unique(time[time < far])[: _ENOUGH_TIMES if pace.seconds else None])
            if len(changes) >= _ENOUGH_TIMES:
                break
        raw = [
            changes,
            *(each[each < far] for each in (follow_up.episodes.switches[1], follow_up.end, follow_up.until)),
        ]
        times, period = raw, pace.period
        if pace.seconds:
            times, period = [(each * pace.seconds).round() for each in raw], round(period * pace.seconds, 6)
            # Whole days can only come close to the end of a month of 30.4375.
            if not any((each % DAY).any() for each in times):
                times, period = [each / DAY for each in times], period / DAY
        steps = pace.steps or min(choose_steps(times, period, horizon), max(MAX_STEPS // horizon, 1))
        require_at_most(MAX_STEPS, horizon * steps, "The number of steps to the horizon", f"Give a longer {pace.key}.")
        counted = pd.Series(np.concatenate(in_steps(times, period, steps)), np.concatenate(raw))
        moved = counted[(counted - counted.index * (steps / pace.period)).abs() > 1e-9]
        return cls(timeline, follow_up, horizon, steps, moved.groupby(level=0).first())

    def count(self, times: Floats) -> Floats:
        """Times from time zero in steps, which are whole numbers exactly where they are on a boundary."""
        counted = (times * (self.steps / self.timeline.pace.period)).round(9)
        if len(self.moved):
            place = self.moved.index.get_indexer(times)
            counted[place >= 0] = self.moved.to_numpy()[place[place >= 0]]
        return counted

    @property
    def unexplained(self) -> Bools:
        """Whose follow-up has no ending, and is not known to last until the horizon."""
        short = (self._ends[1] < self.horizon * self.steps) | (self.follow_up.end == np.inf)
        return short & ~self.follow_up.has_outcome & ~self.follow_up.endings["lost"]

    @property
    def periods(self) -> float:
        """How many all the people are followed for."""
        return np.clip(np.ceil(self.follow_up.end / self.timeline.pace.period), 1, self.horizon).sum()

    def require_room(self) -> None:
        """Refuse what memory cannot hold, and name a step or a number of trials that it could."""
        pace, trials = self.timeline.pace, self.timeline.trials
        periods = np.clip(np.ceil(self.follow_up.end / pace.period), 1, self.horizon)
        by_trial: Any = np.bincount(trials.number[self.follow_up.person], periods) if trials else periods.sum()
        require_room(by_trial, self.steps, lambda fits: f"A {pace.key} of {pace.spell(fits)} would fit.")

    def cut(self, *, marks_new: bool = False) -> Cut:
        timeline, follow_up, steps, pace = self.timeline, self.follow_up, self.steps, self.timeline.pace
        self.require_room()
        (seen, end), until, n_steps = self._ends, self.count(follow_up.until), self.horizon * steps
        episodes, edges = follow_up.episodes, follow_up.episodes.edges
        counted = self.count(edges.ravel()).reshape(edges.shape)
        counted[counted > seen[episodes.person, None]] = np.inf
        prompted = self._prompted(counted, warn=not marks_new)
        # Left where it is, a switch that came with a new value would be set against the value before, and the sickest
        # would leave "never" unexplained. It waits for the first step that sees the value.
        ceiling = np.ceil(counted)
        waits = prompted & (counted < ceiling) & (ceiling < np.minimum(seen, until)[episodes.person, None])
        counted = np.where(waits, ceiling, counted)
        starts = np.isfinite(counted[:, 0])
        treated = abs(earliest(episodes.person[starts], -counted[starts, 0], len(seen)))
        course = Course.of(treated, until, seen, end, follow_up.has_outcome, n_steps, pace.key, timeline.counted_as)
        switches = Switches.of(episodes, counted, waits, course.last, values_first=timeline.values_first)
        if steps < _FEW_STEPS:
            within = np.isfinite(counted) & (counted < course.last[episodes.person, None] + 1)
            _warn_of_late_starts(counted[within], pace.key, stops=timeline.stops)

        def changes() -> Iterator[tuple[Ints, Ints]]:
            # What a switch's own step must not see is read in the next.
            yield switches.held.person[switches.late], switches.held.time[switches.late].astype(np.int64) + 1
            for person, step in self._first_seen(timeline.values.changes()) if steps > 1 else ():
                again = marks_new | (switches.held.find(person, step) >= 0)
                yield from ((person, step), (person[again], step[again] + 1))

        person, step, length, is_read = course.runs(steps, changes(), switches.on.switches)
        last = step == course.last[person]
        flags = {"treatment": switches.flags(person, step), "lost": last & course.lost[person]}
        flags |= {role: last & (course.ends & follow_up.endings[role])[person] for role in ("event", "competing")}

        reader, opens = person[is_read], self._opening(step[is_read])
        opens = np.minimum(opens, np.append(switches.sees, np.inf)[switches.held.find(reader, step[is_read])])

        zero = np.full(len(timeline), np.inf)
        zero[follow_up.person] = follow_up.zero
        later = timeline.episodes[timeline.episodes.stop >= zero[timeline.episodes.person]]
        stops = earliest(later.person, later.stop, len(timeline))[follow_up.person]
        stopped = (stops - follow_up.zero < np.minimum(self.horizon * pace.period, follow_up.end))[switches.on.person]
        return Cut(
            steps=steps,
            person=follow_up.person[person],
            step=step,
            length=length,
            flags=flags,
            closed=step >= course.closed[person],
            new_values=self._sees_new_values(person, step) if marks_new else None,
            read_at=(follow_up.person[reader], follow_up.zero[reader] + opens),
            reading=np.cumsum(is_read) - 1,
            stopped_treatment=0 if timeline.stops else int(stopped.sum()),
            notes=course.notes,
        )

    @property
    def _ends(self) -> tuple[Floats, Floats]:
        """When each was last seen, and how far that counts."""
        seen = np.minimum(self.count(self.follow_up.end), (self.horizon + 1.0) * self.steps)
        return seen, reach_boundaries(seen, ~self.follow_up.has_outcome, self.steps, self.horizon)

    def _opening(self, step: Ints) -> Floats:
        """The latest time that each step sees."""
        late = pd.Series(self.moved.index).groupby(self.moved.to_numpy()).max()
        opens = step.astype(float) * (self.timeline.pace.period / self.steps)
        return np.fmax(opens, late.reindex(step).to_numpy(float)) if len(late) else opens

    def _first_seen(self, moments: Moments) -> Iterator[tuple[Ints, Ints]]:
        for person, time in _since_zero(self.timeline, self.follow_up, moments):
            yield person, np.ceil(self.count(time)).astype(np.int64)

    def _sees_new_values(self, person: Ints, step: Ints) -> Any:
        row, new = person << 32 | step, np.zeros(len(person), bool)
        for owner, first in self._first_seen(self.timeline.values.arrivals()):
            new |= np.isin(row, owner << 32 | first)
        return new.astype(int)

    def _prompted(self, edges: Floats, *, warn: bool) -> Bools:
        """Which of the episodes' edges, in steps, came with a new value, as at a visit."""
        finite, arrivals, n_steps = np.isfinite(edges), [], self.horizon * self.steps
        switches = Marks(self.follow_up.episodes.person[np.nonzero(finite)[0]], edges[finite])
        prompted = np.zeros(len(switches.time) + 1, bool)
        news = self.timeline.values.arrivals() if self.steps > 1 else iter(())
        for person, time in _since_zero(self.timeline, self.follow_up, news):
            counted = self.count(time)
            prompted[switches.find(person, counted)] = True
            inside = (counted % self.steps > 0) & (counted < n_steps) & (time < self.follow_up.end[person])
            arrivals.append(pd.unique((person << 32 | np.ceil(counted).astype(np.int64))[inside]))
        at_visits = prompted[:-1][(switches.time < n_steps) & (switches.time % self.steps > 0)]
        if warn and at_visits.sum() >= SHARED:
            visited = len(pd.unique(np.concatenate(arrivals))) / (self.periods * self.steps)
            _warn_of_visits(at_visits.mean(), visited, stops=self.timeline.stops)
        found = np.zeros(edges.shape, bool)
        found[finite] = prompted[:-1]
        return found


def _since_zero(timeline: Timeline, follow_up: FollowUp, moments: Moments) -> Moments:
    """Those after time zero of the people who are followed, by their place among them."""
    place = np.full(len(timeline), -1)
    place[follow_up.person] = np.arange(len(follow_up.person))
    for person, time in moments:
        person = place[person]
        time = time - follow_up.zero[person]
        kept = (person >= 0) & (time > 0) & (time <= follow_up.end[person])
        yield person[kept], time[kept]


def _warn_of_visits(share_of_starts: float, share_of_steps: float, *, stops: bool) -> None:
    if share_of_starts > 2 * share_of_steps + 0.1:
        message = (
            f"Treatment often starts{' or stops' * stops} at visits, when new values arrive. The risks are biased "
            f"unless {'each model of a switch' if stops else 'the treatment model'} allows for that: cross it with "
            f"`{NEW_VALUES}`, as in `(ph + age) * {NEW_VALUES}`. Rules that force a start between visits may then lack "
            "support."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=4)


def _warn_of_late_starts(starts: Floats, key: str, *, stops: bool) -> None:
    if inside := np.count_nonzero(starts % 1):
        message = (
            f"Treatment starts{' and stops' * stops} that fell inside a step and count for the whole of it: "
            f"{inside:,}. This favours {'switching' if stops else 'treatment'}, since only those who survive until "
            f"their {'switch' if stops else 'start'} can have it. A shorter {key} lessens that."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
