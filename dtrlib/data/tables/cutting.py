"""Cuts people's follow-up into runs of steps over which nothing changes.

A step takes the covariates in force when it opens, so that nothing from later informs its treatment decision.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.limits import MAX_STEPS, require_at_most
from dtrlib.cohorts.validation import Faults
from dtrlib.data.rounding import choose_steps, in_steps, reach_boundaries
from dtrlib.data.steps import Course, require_room
from dtrlib.data.tables.intervals import Intervals
from dtrlib.data.tables.schema import Data

MAX_CELLS = 400_000_000
_FEW_STEPS = 4


@dataclass(frozen=True)
class Cut:
    """One row for each run of steps. With one step a period, these are the periods."""

    steps: int
    covariates: pd.DataFrame
    step: Ints
    length: Ints
    flags: dict[str, Bools]
    """`treatment` and each of `ENDINGS`."""
    stopped_treatment: int
    notes: tuple[str, ...]


def cut(intervals: Intervals, data: Data, horizon: int, faults: Faults) -> Cut:
    """`faults` is for the user's table, in which the role `stop` says when follow-up ends."""
    key, rows, people = f"data.{data.clock_key}.step", intervals.rows, intervals.people
    period = data.clock.length
    # Far beyond the horizon, times need no care, and must not sway how the others are read.
    far = (horizon + 1) * period
    rows = rows[rows["start"] < far]
    times = [each[each < far].to_numpy(dtype=float) for each in (rows["start"], people["treated"], people["end"])]
    steps = data.clock.steps or choose_steps(times, period, horizon)
    n_periods = np.clip(np.ceil(people["end"] / period), 1, horizon).sum()
    require_at_most(MAX_STEPS, horizon * steps, "The number of steps to the horizon", f"Give a longer {key}.")
    require_room(n_periods, steps, lambda fits: f"A {key} of {data.clock.step_for(fits)} would fit.")
    n_cells = (n_periods + len(rows) * (steps > 1)) * intervals.covariates.shape[1]
    require_at_most(MAX_CELLS, n_cells, "The number of cells in periods", "Use longer periods or fewer columns.")

    treated, end = np.full(len(people), np.inf), np.full(len(people), (horizon + 1.0) * steps)
    change, treated[people["treated"] < far], end[people["end"] < far] = in_steps(times, period, steps)
    outcome = (people["event"] | people["competing"]).to_numpy()
    seen, end = end, reach_boundaries(end, ~outcome, steps, horizon)
    if data.incomplete != "lost":
        faults.refuse(
            "stop",
            people["position"].to_numpy()[~outcome & ~people["lost"] & (end < horizon * steps)],
            f"follow-up ends at {{value}} with no event, before the horizon, which is {horizon * period:g} after time "
            "zero. Shorten the horizon, or set data.incomplete to 'lost' to count such censoring as loss to follow-up.",
        )
        faults.raise_any()

    course = Course.of(treated, seen, end, outcome, horizon * steps, key)
    owner, changed = rows["person"].to_numpy(), np.ceil(change).astype(np.int64)
    person, step, length, _ = course.spells(steps, [(owner, changed)])
    room = (horizon + 2) * steps
    in_force = np.searchsorted(owner * room + changed, person * room + step, side="right") - 1
    last = step == course.last[person]
    flags = {"treatment": step >= course.start[person]}
    flags |= {role: last & (course.ends & people[role].to_numpy())[person] for role in ("event", "competing")}
    flags["lost"] = last & course.lost[person]

    if steps < _FEW_STEPS:
        _warn_of_late_starts(treated[course.start <= course.last], key)
    stopped = (course.start <= course.last) & (people["stopped"] < horizon * period)
    covariates = intervals.covariates.iloc[rows["position"].to_numpy()[in_force]]
    return Cut(steps, covariates, step, length, flags, int(stopped.sum()), (_describe(data, steps), *course.notes))


def _describe(data: Data, steps: int) -> str:
    period, unit = data.clock.length, " days" * isinstance(data.clock.period, str)
    periods = f"Follow-up was cut into periods of length {period:g}{unit}"
    if steps == 1:
        return f"{periods}, with the covariates at each period's start."
    return (
        f"{periods}, and each of those into {steps:,} steps of {period / steps:g}{unit}. Rules are read when a period "
        "opens; covariates, starts and outcomes follow the steps."
    )


def _warn_of_late_starts(starts: Floats, key: str) -> None:
    if inside := np.count_nonzero(starts % 1):
        message = (
            f"Treatment starts that fell inside a step and count for the whole of it: {inside:,}. This favours "
            f"treatment, since only those who survive until their start can have it. A shorter {key} lessens that."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
