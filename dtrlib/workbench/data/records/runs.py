"""Cuts each stay's follow-up into the rows of the table: runs of steps over which nothing changes."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.limits import MAX_STEPS, require_at_most
from dtrlib.base.machine import available_memory, require_memory
from dtrlib.workbench.data.durations import as_duration, seconds
from dtrlib.workbench.data.records.eligibility import Eligible
from dtrlib.workbench.data.records.follow_up import FollowUp
from dtrlib.workbench.data.records.moments import moment, stay_of, time_of
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.stays import StayTable
from dtrlib.workbench.data.timeline.steps import SHARED, Course, after_their_values, default_steps

_BYTES_A_STEP = 60
_MANY = 0.1


def count_steps(records: Records, follow_up: FollowUp, eligible: Eligible, horizon: int) -> int:
    """How many steps make a period. Too many for this machine are refused."""
    period, time_zero = seconds(records.period), eligible.time_zero[eligible.included]
    times = np.array([follow_up.treated, follow_up.end, follow_up.until])[:, eligible.included] - time_zero
    if records.step:
        steps = period // seconds(records.step)
    else:
        resolution = int(np.gcd.reduce(times[times < horizon * period], initial=0)) or period
        most = min(default_steps(period, min(resolution, period)), max(MAX_STEPS // horizon, 1))
        steps = max(count for count in range(1, most + 1) if period % count == 0)

    require_at_most(MAX_STEPS, horizon * steps, "The number of steps to the horizon", "Give a longer records.step.")
    per_step = _BYTES_A_STEP * int(np.minimum(times[1] // period + 1, horizon).sum())
    fits = max(
        count for count in range(1, max(min(available_memory() // per_step, steps), 1) + 1) if not period % count
    )
    require_memory(per_step * steps, f"A records.step of {as_duration(period // fits)} or longer would fit.")
    return steps


def _warn_of_values_at_start(tied: Bools) -> None:
    if tied.sum() >= max(SHARED, _MANY * len(tied)):
        message = (
            f"Starts of treatment that have a value of the very same time or date: {tied.sum():,}. Those values are "
            "taken to come after the start. If they prompted it, the risks are biased: set records.values_at_start "
            "to 'before'. Otherwise set it to 'after'."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


@dataclass(frozen=True)
class Runs:
    """The rows of the table. With one step a period, they are the periods."""

    steps: int
    stay: Ints
    step: Ints
    """The row's first step, counted from time zero."""
    length: Ints
    flags: dict[str, Bools]
    closed: Bools
    """Whether the records could hold no start any more."""
    known_until: Ints
    """The moments at which the variables are read: when a period opens, and in a step that follows a new record."""
    reading: Ints
    """Which of those each row has. A row that is cut only for a start or an ending must look like any other."""
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        records: Records,
        stays: StayTable,
        follow_up: FollowUp,
        eligible: Eligible,
        steps: int,
        horizon: int,
        news: Iterable[Ints],
    ) -> Self:
        """Step k of a stay opens at `time_zero + k * length`. `news` are the moments at which variables change."""
        period, included = seconds(records.period), eligible.included
        length, time_zero = period // steps, eligible.time_zero[included]
        treated, until, seen, end = follow_up.in_steps(included, eligible.time_zero, period, steps, horizon)
        outcome = follow_up.has_outcome[included]
        with_values, informed = follow_up.with_values[included], records.values_at_start == "before"
        treated = after_their_values(treated, np.minimum(seen, until), with_values & informed & (steps > 1))
        if not records.values_at_start:
            _warn_of_values_at_start(with_values[treated < horizon * steps])
        course = Course.of(treated, until, seen, end, outcome, horizon * steps, "records.step")
        course = course.with_losses(horizon * steps)

        place = np.full(len(follow_up.end), -1)
        place[included] = np.arange(len(included))

        def changes() -> Iterator[tuple[Ints, Ints]]:
            for moments in news:
                person = place[stay_of(moments)]
                yield person[person >= 0], -((time_zero[person] - time_of(moments)) // length)[person >= 0]

        person, step, lengths, is_read = course.runs(steps, changes())
        stay, last = included[person], step == course.last[person]
        flags = {"treatment": step >= course.start[person]}
        for role, ends in follow_up.endings.items():
            flags[role] = last & (course.lost[person] if role == "lost" else course.ends[person] & ends[stay])
        opens = time_zero[person] + step * length
        # A record as old as the treatment may be its effect, unless the params say that it informed the decision.
        latest = follow_up.treated[stay] - (not informed)
        known_until = np.where(step == course.start[person], np.minimum(opens, latest), opens)
        # No window may empty merely because the stay is over.
        known_until = np.where(
            follow_up.end[stay] > stays.end[stay], known_until.clip(max=stays.end[stay]), known_until
        )
        reading, closed = np.cumsum(is_read) - 1, step >= course.closed[person]
        return cls(steps, stay, step, lengths, flags, closed, moment(stay, known_until)[is_read], reading, course.notes)

    def spread(self, readings: Any) -> Any:
        """Each row's value. One whose window empties within a period stands until the next opens."""
        values = readings[self.reading]
        if self.steps == 1 or not (missing := pd.isna(values)).any():
            return values
        known = ~missing | (self.step % self.steps == 0)
        return values[np.maximum.accumulate(np.arange(len(known)) * known)]
