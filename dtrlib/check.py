"""`dtr check`: is the input usable, and what is in it?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dtrlib.adherence import Adherence
from dtrlib.cohort import Cohort
from dtrlib.diagnostics import diagnose
from dtrlib.errors import InputError, Problems, TooFewError, noting_warnings
from dtrlib.estimators.doubly_robust import outcome_covariates, refuse_grace
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.inputs import Source, make_cohort, make_regimes, make_weights, read_source
from dtrlib.params import Params
from dtrlib.propensity import covariate_matrix
from dtrlib.regimes import Regime
from dtrlib.strata import stratify
from dtrlib.validation import TableError

_MOST_ROWS = 40


def check(params: Params) -> str:
    """Describe the cohort and the regimes' support, or raise one error with every problem that can be found."""
    with noting_warnings() as noted:
        regimes, source = make_regimes(params), read_source(params)
        cohort = _validate(params, source, regimes)
        try:
            support = diagnose(make_weights(params, cohort, regimes)).summary()
            support = support[["regime", "compatible", "due", "started", "events", "effective_size", "reason"]]
        except TooFewError as error:
            noted.append(f"{error} `dtr run` will refuse them.")
            support = _unweighted_support(cohort, regimes)

    counts = cohort.summary().rename(lambda name: name.replace("_", " ")).map("{:,}".format)
    sections = {"Cohort": counts.to_string(), "Missing values in rows at risk": _missing_values(cohort)}
    if source.prepared:
        sections = {"Entry": _show(source.prepared.flow), "Bad records": _show(source.prepared.dropped)} | sections
    sections["Support (due: the rule said to start; started: and they did)"] = _show(
        support.rename(columns={"reason": "thin support"})
    )
    for title, lines in (("Notes", source.notes), ("Warnings", noted)):
        if lines:
            sections[title] = "\n".join(f"- {line}" for line in lines)
    return "\n\n".join([*(f"{title}\n{text}" for title, text in sections.items()), "The input is usable."])


def _validate(params: Params, source: Source, regimes: list[Regime]) -> Cohort:
    problems, table, cohort = Problems(), source.table, None
    # Set aside the people whose rows are at fault, to see what else is wrong with the rest.
    while cohort is None and len(table):
        try:
            cohort = make_cohort(params, table, source.roles)
        except InputError as error:
            problems.add(*error.problems)
            table = table[error.sound] if isinstance(error, TableError) else table[:0]
    if cohort is None:
        problems.raise_any()
        return make_cohort(params, table, source.roles)

    panel, models, msm = cohort.panel, params.weights, params.msm
    checks: list[Callable[[], object]] = [
        lambda: Adherence.of(cohort, regimes),
        lambda: covariate_matrix(cohort, models.treatment_model, panel.deciding, "The treatment model", False),
        lambda: stratify(cohort, params.strata or ()),
        lambda: cohort.baseline([params.cv.fold_column] if params.cv.fold_column else [], "cv.fold_column"),
    ]
    if (loss_model := models.loss_model) and panel.lost.any():
        checks.append(lambda: covariate_matrix(cohort, loss_model, np.ones_like(panel.lost), "The loss model", True))
    if "msm" in params.estimators:
        checks.append(lambda: HazardModel.of(cohort, regimes, msm.formula, msm.baseline, models.stabilize))
    if "dr" in params.estimators:
        checks.append(lambda: refuse_grace(regimes))
        checks.append(lambda: outcome_covariates(cohort, params.dr.outcome_model or models.treatment_model))
    for each in checks:
        with problems.collect():
            each()
    problems.raise_any()
    return cohort


def _unweighted_support(cohort: Cohort, regimes: list[Regime]) -> pd.DataFrame:
    adherence, panel = Adherence.of(cohort, regimes), cohort.panel
    rows = []
    for index, regime in enumerate(regimes):
        due = adherence.due(index)
        rows.append(
            (regime.name, adherence.compatible(index)[panel.last_row].sum(), due.sum(), panel.treated[due].sum())
        )
    return pd.DataFrame(rows, columns=["regime", "compatible", "due", "started"])


def _missing_values(cohort: Cohort) -> str:
    left = cohort.to_frame().isna().sum()
    table = cohort.filled.set_index("column").join(left[left > 0].rename("still_missing"), how="outer")
    table = table.astype(float).fillna({"missing": table["still_missing"]}).fillna(0).astype(int)
    return _show(table.rename_axis("column").reset_index())


def _show(table: pd.DataFrame) -> str:
    return "none" if table.empty else table.to_string(index=False, max_rows=_MOST_ROWS, float_format="%.0f")
