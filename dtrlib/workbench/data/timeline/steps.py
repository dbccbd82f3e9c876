"""The second clock: how many steps make a period, and in which of them each person starts and ends.

Step k runs from time k to time k + 1. A start at time k falls in it, and an outcome at time k closes the step before.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dtrlib.base import packed
from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.machine import available_memory, require_memory

SHARED = 5
"""So many people's follow-up ends together by plan, and not by chance."""

_ABOUT = 24
_NEARLY = range(16, 37)
# At the peak of a whole study with ten columns: see benchmarks/registry.py.
_BYTES_A_STEP = 60
_BYTES_A_PERIOD, _BYTES_A_PERIOD_OF_A_TRIAL = 300, 120
"""On the low side, so that what would fit is not refused. Advice allows for twice as many."""
_BYTES_UNPACKED = 1000
_NOTICEABLE = 0.01
"""A difference in risk that the reader must be told of."""
_TIED = (
    "Where someone starts treatment and has an outcome at the very time at which a step opens, the start comes first, "
    "and everyone's outcomes of that time count in the step that opens."
)


def default_steps(period: float, resolution: float) -> int:
    """About 24 steps to a period, but none finer than the data's own times, which are multiples of `resolution`.

    Where it can be done, each step holds a whole number of those times, so that all steps are alike.
    """
    ticks = period / resolution
    if abs(ticks - round(ticks)) > 1e-6 * ticks:
        return max(1, min(_ABOUT, int(ticks)))
    if round(ticks) <= _NEARLY[-1]:
        return round(ticks)
    even = [steps for steps in _NEARLY if round(ticks) % steps == 0]
    return min(even, key=lambda steps: abs(steps - _ABOUT), default=_ABOUT)


def require_room(periods: Floats | float, steps: int, advise: Callable[[int], str]) -> None:
    """Refuse steps that memory cannot hold for so many people's periods, which may be given trial by trial.

    `advise` is given the most steps that would fit.
    """
    so_far, free = np.cumsum(periods), available_memory()
    a_period = _BYTES_A_PERIOD_OF_A_TRIAL if np.ndim(periods) else _BYTES_A_PERIOD
    ample = np.maximum(2 * a_period * so_far, _BYTES_UNPACKED * np.minimum(so_far, packed.LONG))
    fits = min(int((free - ample[-1]) // (_BYTES_A_STEP * max(so_far[-1], 1))), steps)
    advice = [advise(fits)] if fits > 0 else []
    if trials := most_trials(ample + _BYTES_A_STEP * steps * so_far, free):
        advice.append(f"With trials: {trials} it would fit.")
    if fits < 1 < steps and (trials := most_trials(ample + _BYTES_A_STEP * so_far, free)):
        advice.append(f"{advise(1).removesuffix('.')}, with trials: {trials}.")
    needs = so_far[-1] * (a_period + _BYTES_A_STEP * steps)
    require_memory(int(needs), " ".join(advice) or "Use longer periods or a shorter horizon.")


def most_trials(needs: Any, free: int) -> int:
    """How many fit, given what the first so many need; 0 if nobody is in those."""
    return int(np.flatnonzero((needs > 0) & (needs <= free)).max(initial=-1)) + 1


@dataclass(frozen=True)
class Course:
    """Each person's follow-up in whole steps, up to the horizon.

    Someone who has neither `ends` nor `lost` came through their last step. If that is before the horizon their rows
    just stop, which `Cohort` takes for a loss on the way to the next step.
    """

    last: Ints
    ends: Bools
    """Their outcome falls in the last step."""
    lost: Bools
    """They were last seen inside the last step, and so are no survivor of it."""
    closed: Ints
    """The first step in which the data could hold no start."""
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        treated: Floats,
        until: Floats,
        seen: Floats,
        end: Floats,
        outcome: Bools,
        horizon: int,
        step_key: str,
        counted: str = "People",
    ) -> Self:
        """All times count steps from time zero, and are whole numbers exactly where they are on a boundary.

        Parameters
        ----------
        treated
            When treatment last starts. Any time after `seen` means never.
        until
            The last time at which the data could hold a start.
        seen, end
            When the person was last seen, and the same after `reach_boundaries`.
        outcome
            Whether follow-up ends in the event or the competing event.
        step_key
            The key of the params that sets the step, for advice.
        counted
            What the notes call those whom they count.
        """
        treated = np.where(treated <= seen, treated, np.inf)
        on_boundary, at_once = end % 1 == 0, treated == end
        # A start comes before an outcome at the same time. Were that so for the treated alone, the others' outcomes
        # of that time would count against every regime and theirs as well, so all of them follow the boundary.
        tied = np.append(end[outcome & at_once & on_boundary & (end < horizon)], 0)
        follows = outcome & np.isin(end, tied)
        # Whoever was last seen at that time came through those outcomes. If the step has no others, they survived it.
        survived = np.setdiff1d(end[follows], np.ceil(end[outcome & ~follows]) - 1)
        survives = ~outcome & np.isin(end, survived)
        # Likewise, if one person starts when last seen, all who were last seen then had that choice.
        enters = ~outcome & np.isin(end, np.append(end[~outcome & at_once & on_boundary], 0))
        last = np.ceil(np.minimum(end, horizon + 1)).astype(np.int64) - 1 + (follows | survives | enters)
        ends, lost = outcome & (last < horizon), ~outcome & ~survives & (enters | ~on_boundary) & (last < horizon)
        last = np.minimum(last, horizon - 1)

        final = last == last.max()
        if (final & lost).any() and (ends | lost)[final].all():
            if np.count_nonzero(final & lost) >= SHARED:
                # The study closed inside this step. With only the outcomes left to count, its hazard would be 1.
                ends, lost = ends & ~final, lost | final
            _warn("Nobody is followed to the horizon, so the risks by then are not known. Shorten the horizon.")
        elif abs(_risk(last, ends, ~lost) - _risk(end, outcome & (end <= horizon), end >= 0)) > _NOTICEABLE:
            _warn(
                "So many people are last seen inside a step that the risk of any outcome by the horizon is over a "
                f"point from what their exact times give. Give a shorter {step_key}."
            )
        if (outcome & at_once & (end == horizon)).any():
            _warn(
                "Some people start treatment and have their outcome exactly at the horizon. The outcome counts, and "
                "the start does not. To count both, lengthen the horizon."
            )
        notes = [_TIED] * bool(tied.any())
        if at_entry := np.count_nonzero(outcome & (end == 0)):
            notes.append(f"{counted} whose outcome has the very time of time zero, and counts at once: {at_entry:,}.")
        if reached := np.count_nonzero(end > seen):
            notes.append(
                f"{counted} whose follow-up ends just short of a period's end, and counts up to it: {reached:,}."
            )
        # If one person starts as they leave, all who left then had that choice.
        stays = (until == np.floor(until)) & np.isin(until, np.append(until[treated == until], 0))
        closed = np.minimum(np.ceil(until) + stays, horizon).astype(np.int64)
        return cls(last, ends, lost, closed, tuple(notes))

    def runs(
        self, steps: int, changes: Iterable[tuple[Ints, Ints]], switches: tuple[Ints, Floats]
    ) -> tuple[Ints, Ints, Ints, Bools]:
        """The person, first step and length of each run of steps, and whether it opens a period or has new values.

        `changes` gives batches of people, and of the first steps that see their new values. Each of the `switches`
        takes a run of one step.
        """
        # All the steps of all people in one line, each taking whole periods of it.
        room = (self.last // steps + 1) * steps
        first = np.cumsum(room) - room
        fresh = np.zeros(room.sum(), dtype=bool)
        fresh[::steps] = True
        for person, step in changes:
            fresh[(first[person] + step)[(step > 0) & (step <= self.last[person])]] = True
        cut = fresh.copy()
        for alone in (1, self.closed, self.last):
            cut[first + np.minimum(alone, self.last)] = True
        for after in (0, 1):
            cut[first[switches[0]] + np.minimum(switches[1].astype(np.int64) + after, self.last[switches[0]])] = True
        owner = np.repeat(np.arange(len(first)), np.add.reduceat(cut, first, dtype=np.int64))
        step = np.flatnonzero(cut) - first[owner]
        return owner, step, np.where(step == self.last[owner], 1, np.diff(step, append=0)), fresh[cut]


def _risk(time: Floats | Ints, happened: Bools, seen: Bools) -> float:
    """One minus Kaplan-Meier. Those who are not `seen` are not at risk at their own last time."""
    times, counts = np.unique(time[happened], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time - 0.5 * ~seen), times)
    return float(1 - np.prod(1 - counts / at_risk))


def _warn(message: str) -> None:
    warnings.warn(message, AnalysisWarning, stacklevel=3)
