"""`data.entry` and `data.exclude`: their conditions, and what a table's user is told of them."""

import warnings

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.missing import Fill
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.tables.values import Rows
from dtrlib.workbench.data.timeline.eligibility import Condition, Flow, apply_exclusions, find_time_zero
from dtrlib.workbench.data.timeline.follow_up import FollowUp
from dtrlib.workbench.data.timeline.people import Timeline

_HINT = "Treatment, outcomes and the times of those are not known at time zero."


def policies_of(data: Data) -> dict[str, Fill]:
    return {column: Fill(**policy.model_dump()) for column, policy in data.missing.items()}


def enter(timeline: Timeline, data: Data) -> tuple[FollowUp, pd.DataFrame | None]:
    """The people who are eligible, and the flow if anyone might not be."""
    rows, flow = timeline.values, Flow("people", len(timeline))
    assert isinstance(rows, Rows)

    def read(key: str, text: str) -> Condition:
        try:
            return Condition(Expression(text, list(rows.covariates), ["time"]), timeline.pace.period, policies_of(data))
        except InputError as error:
            hint = f" {_HINT}" * ("not a known name" in str(error))
            raise InputError(*(f"data.{key}: {problem}{hint}" for problem in error.problems)) from None

    def refuse(label: str, unknown: Bools) -> None:
        problem = f"'{label}' cannot be decided without this value. Fill it in, or name a policy under data.missing."
        expression, position = exclusions[label].expression, rows.in_force(np.flatnonzero(unknown), zero[unknown])
        past = rows.position[unknown[rows.person] & (rows.start <= zero[rows.person])]
        for among in (position, *[past] * expression.looks_back):
            for column in expression.columns:
                rows.refuse(column, among[rows.covariates[column].isna().to_numpy()[among]], problem)
        rows.refuse(rows.id, position, f"'{label}' cannot be decided at time zero. Check data.exclude.")

    exclusions = {label: read(f"exclude.{label}", text) for label, text in data.exclude.items()}
    zero, put_off = find_time_zero(timeline, read("entry", data.entry) if data.entry else None, flow)
    if count := put_off.sum():
        message = f"People for whom a missing value left the entry condition undecided, and so not met: {count:,}."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    if (early := apply_exclusions(timeline, exclusions, zero, flow, refuse)) and not data.entry:
        message = f"People who were treated before their follow-up started, and are left out: {early:,}."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    steps = flow.to_frame()
    return FollowUp.of(timeline, np.flatnonzero(flow.remaining), zero), steps if len(steps) > 1 else None
