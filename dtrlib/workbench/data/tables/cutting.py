"""Cuts people's follow-up into runs of steps over which nothing changes.

A step takes the covariates in force when it opens, so that nothing from later informs its treatment decision.
"""

import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.limits import MAX_STEPS, require_at_most
from dtrlib.cohorts.validation import Faults
from dtrlib.workbench.data.tables.intervals import Intervals
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.timeline.past_the_stay import EXITS, last_chance, with_flag
from dtrlib.workbench.data.timeline.rounding import choose_steps, in_steps, reach_boundaries
from dtrlib.workbench.data.timeline.steps import SHARED, Course, after_their_values, require_room

MAX_CELLS = 400_000_000
NEW_VALUES = "new_values"
"""A covariate that is made for a formula that names it: 1 in the first step that sees a changed value."""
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


def cut(intervals: Intervals, data: Data, horizon: int, faults: Faults, wanted: Collection[str]) -> Cut:
    """`faults` is for the user's table, in which `stop` says when follow-up ends. `wanted` are the names in use."""
    marks_new = NEW_VALUES in wanted and NEW_VALUES not in intervals.covariates
    key, rows, people = f"data.{data.clock_key}.step", intervals.rows, intervals.people
    period = data.clock.length
    # Far beyond the horizon, times need no care, and must not sway how the others are read.
    far = (horizon + 1) * period
    rows = rows[rows["start"] < far]
    exits = last_chance(people["treated"], people["end"], {kind: people[kind] for kind in EXITS if kind in people})
    moments = (rows["start"], people["treated"], people["end"], exits)
    times = [np.asarray(each[each < far], dtype=float) for each in moments]
    steps = data.clock.steps or choose_steps(times, period, horizon)
    n_periods = np.clip(np.ceil(people["end"] / period), 1, horizon).sum()
    require_at_most(MAX_STEPS, horizon * steps, "The number of steps to the horizon", f"Give a longer {key}.")
    require_room(n_periods, steps, lambda fits: f"A {key} of {data.clock.step_for(fits)} would fit.")
    n_cells = (n_periods + len(rows) * (steps > 1)) * intervals.covariates.shape[1]
    require_at_most(MAX_CELLS, n_cells, "The number of cells in periods", "Use longer periods or fewer columns.")

    treated, end = np.full(len(people), np.inf), np.full(len(people), (horizon + 1.0) * steps)
    until = np.full(len(people), np.inf)
    change, treated[people["treated"] < far], end[people["end"] < far], until[exits < far] = in_steps(
        times, period, steps
    )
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

    owner, changed = rows["person"].to_numpy(), np.ceil(change).astype(np.int64)
    new = _brings_new_values(rows, intervals.covariates)
    prompted = np.isin(np.arange(len(people)), owner[new & (change == treated[owner])])
    if steps > 1 and not marks_new:
        inside = (treated < horizon * steps) & (np.minimum(treated, horizon * steps) % steps > 0)
        _warn_of_visits(prompted[inside], np.count_nonzero(new & (change % steps > 0)) / (n_periods * steps))
    treated = after_their_values(treated, np.minimum(seen, until), prompted & (steps > 1))
    course = Course.of(treated, until, seen, end, outcome, horizon * steps, key)
    person, step, length, _ = course.runs(steps, [(owner, changed + later) for later in range(1 + marks_new)])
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
    covariates = with_flag(covariates, person, step, step >= course.closed[person])
    if marks_new:
        arrivals = (owner * room + changed)[new]
        covariates = covariates.assign(**{NEW_VALUES: np.isin(person * room + step, arrivals).astype(int)})
    return Cut(steps, covariates, step, length, flags, int(stopped.sum()), (_describe(data, steps), *course.notes))


def _brings_new_values(rows: pd.DataFrame, covariates: pd.DataFrame) -> Bools:
    """Whether each row has a value that the person's row before did not."""
    new = np.zeros(len(rows), dtype=bool)
    for _, column in covariates.items():
        codes = pd.factorize(column)[0][rows["position"]]
        new |= (codes >= 0) & (codes != np.roll(codes, 1))
    return new & (rows["start"] > 0).to_numpy()


def _warn_of_visits(prompted: Bools, share_of_steps: float) -> None:
    """`prompted` says, for each start inside a period, whether it came with new values."""
    if prompted.sum() >= SHARED and prompted.mean() > 2 * share_of_steps + 0.1:
        message = (
            "Treatment often starts at visits, when new values arrive. The risks are biased unless the treatment "
            f"model allows for that: cross it with `{NEW_VALUES}`, as in `(ph + age) * {NEW_VALUES}`. Rules that force "
            "a start between visits may then lack support."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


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
