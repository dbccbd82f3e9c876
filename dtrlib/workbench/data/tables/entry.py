"""`data.entry` and `data.exclude`: their conditions, and what a table's user is told of them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.columns import as_flags
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.missing import Fill
from dtrlib.cohorts.validation import Faults, locate_columns
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.tables.values import Rows
from dtrlib.workbench.data.timeline.eligibility import Condition, Flow, apply_exclusions, find_time_zero
from dtrlib.workbench.data.timeline.follow_up import FollowUp
from dtrlib.workbench.data.timeline.people import NOISE, Timeline, earliest

_KEY = "data.on_treatment_at_entry"
_HINT = "Treatment, outcomes and the times of those are not known at time zero."


def policies_of(data: Data) -> dict[str, Fill]:
    return {column: Fill(**policy.model_dump()) for column, policy in data.missing.items()}


def enter(timeline: Timeline, rows: Rows, data: Data) -> tuple[FollowUp, pd.DataFrame | None]:
    """The people who are eligible, and the flow if anyone might not be."""
    flow, owner = Flow("people", timeline), timeline.owner

    def read(key: str, text: str) -> Condition:
        try:
            return Condition(Expression(text, list(rows.covariates), ["time"]), timeline.pace.period, policies_of(data))
        except InputError as error:
            hint = f" {_HINT}" * ("not a known name" in str(error))
            raise InputError(*(f"data.{key}: {problem}{hint}" for problem in error.problems)) from None

    def refuse(label: str, unknown: Bools) -> None:
        problem = f"'{label}' cannot be decided without this value. Fill it in, or name a policy under data.missing."
        expression, position = exclusions[label].expression, rows.in_force(owner[unknown], zero[unknown])
        past = rows.position[rows.start <= -earliest(owner[unknown], -zero[unknown], owner[-1] + 1)[rows.person]]
        for among in (position, *[past] * expression.looks_back):
            for column in expression.columns:
                rows.refuse(column, among[rows.covariates[column].isna().to_numpy()[among]], problem)
        rows.refuse(rows.id, position, f"'{label}' cannot be decided at time zero. Check data.exclude.")

    exclusions = {label: read(f"exclude.{label}", text) for label, text in data.exclude.items()}
    zero, put_off = find_time_zero(timeline, read("entry", data.entry) if data.entry else None, flow)
    if count := len(np.unique(owner[put_off])):
        message = f"People for whom a missing value left the entry condition undecided, and so not met: {count:,}."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    claimed: Bools | bool = False
    if data.on_treatment_at_entry:
        among = np.flatnonzero(flow.remaining)
        claimed = np.zeros(len(timeline), bool)
        claimed[among] = flagged_at_entry(rows.covariates, rows.id, data, rows.in_force(among, zero[among]))
        timeline = replace(timeline, on_at_entry=_borne_out(timeline, data, claimed, zero))
    if (early := apply_exclusions(timeline, exclusions, zero, flow, refuse)) and not (data.entry or timeline.trials):
        message = f"People who were treated before their follow-up started, and are left out: {early:,}."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    if off := flow.exclude("Not on treatment at time zero", claimed & np.logical_not(timeline.on_at_entry)):
        message = f"People who are not yet treated at time zero, despite {_KEY}, and are left out: {off:,}."
        warnings.warn(f"{message} To keep them, give that key a column of flags.", AnalysisWarning, stacklevel=2)
    steps = flow.to_frame()
    return FollowUp.of(timeline, np.flatnonzero(flow.remaining), zero), steps if len(
        steps
    ) > 1 or timeline.trials else None


def flagged_at_entry(table: pd.DataFrame, id: str, data: Data, positions: Ints) -> Bools:
    """What `on_treatment_at_entry` says in these rows."""
    if not isinstance(given := data.on_treatment_at_entry, str):
        return np.full(len(positions), given)
    roles = {"id": id} | locate_columns(table, {_KEY: given})
    flags, faults = as_flags(table[roles[_KEY]])[positions], Faults(table, roles)
    faults.refuse(_KEY, positions[np.isnan(flags)], "{value} is not a flag. Use 0 or 1.")
    faults.raise_any()
    return flags == 1


def _borne_out(timeline: Timeline, data: Data, claimed: Bools, zero: Floats) -> Bools:
    """Those of the `claimed` whom the episodes do not show to be off treatment at time zero."""
    on = timeline.episodes.reach(zero, NOISE * timeline.pace.period)
    if not data.clock_key:  # A row holds its switch in its middle, so one in the row before is over by time zero.
        on = timeline.episodes.reach(zero) | timeline.episodes.reach(zero + 0.5)
    # Nothing is known from before a first row, so its 0 may be a stop.
    at_once = claimed & ~on & (zero == 0) & (not data.one_row)
    if data.start_stop and at_once.any():
        message = (
            f"People who are off treatment in their first row, despite {_KEY}: {at_once.sum():,}. They count as "
            "stopping at time zero. If they were not on it, give that key a column of flags."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    return claimed & on | at_once
