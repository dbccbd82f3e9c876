"""`dtr check`: is the input usable, and what is in it?"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from dtrlib.adherence import Adherence
from dtrlib.cohort import Cohort
from dtrlib.columns import interpret
from dtrlib.curves import check_times
from dtrlib.data.load import read_data, to_periods
from dtrlib.diagnostics import diagnose
from dtrlib.errors import InputError, Problems, TooFewError, noting_warnings, suggest
from dtrlib.estimators.doubly_robust import outcome_covariates, refuse_grace
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.expressions import Expression
from dtrlib.formulas import Formula
from dtrlib.inputs import Source, learner, make_cohort, make_regimes, make_weights, read_source
from dtrlib.limits import MAX_FOLDS, MAX_REPLICATES
from dtrlib.names import find_column
from dtrlib.params import Params
from dtrlib.propensity import covariate_matrix, fit_treatment_model
from dtrlib.regimes import OBSERVED, Regime
from dtrlib.strata import stratify
from dtrlib.validation import TableError
from dtrlib.weights import Truncation

_MOST_ROWS = 40

Check = Callable[[], object]
Made = TypeVar("Made")


def check(params: Params) -> str:
    """Describe the cohort and the regimes' support, or raise one error with every problem that can be found."""
    with noting_warnings() as noted:
        source, cohort, regimes = _validate(params)
        try:
            # By itself first, because among the problems of the weights "too few" loses its type.
            models = params.weights
            fit_treatment_model(cohort, models.treatment_model, learner(models.treatment_learner), params.seed)
        except TooFewError as error:
            noted.append(f"{error} `dtr run` will refuse them.")
            support, verdict = _unweighted_support(cohort, regimes), "The input is sound, but too small to analyse."
        else:
            support = diagnose(make_weights(params, cohort, regimes)).summary()
            support = support[["regime", "compatible", "due", "started", "events", "effective_size", "reason"]]
            verdict = "The input is usable."

    counts = cohort.summary().rename(lambda name: name.replace("_", " ")).map("{:,}".format)
    sections = {"Cohort": counts.to_string(), "Missing values in rows at risk": _missing_values(cohort)}
    if source.prepared:
        sections = {"Entry": _show(source.prepared.flow), "Bad records": _show(source.prepared.dropped)} | sections
    sections["Support (due: the rule said to start; started: and they did)"] = _show(
        support.rename(columns={"reason": "thin support"})
    )
    notes = [
        *source.notes,
        *["The table counts periods from 1. In rules and formulas, `time` counts from 0."] * cohort.first_time,
    ]
    for title, lines in (("Notes", notes), ("Warnings", noted)):
        if lines:
            sections[title] = "\n".join(f"- {line}" for line in lines)
    return "\n\n".join([*(f"{title}\n{text}" for title, text in sections.items()), verdict])


def _validate(params: Params) -> tuple[Source, Cohort, list[Regime]]:
    problems, regimes, cohort = Problems(), [], None
    with problems.collect():
        regimes = make_regimes(params)
    checks = list(_check_settings(params, regimes))
    if source := _read(params, problems):
        cohort = _salvage_cohort(params, source, problems)
        checks += _check_models(params, cohort, regimes) if cohort else _check_names(params, source.table)
    for each in checks:
        with problems.collect():
            each()
    problems.raise_any()
    assert source
    return source, cohort or make_cohort(params, source.table, source.roles), regimes


def _without_faults(make: Callable[[pd.DataFrame], Made], table: pd.DataFrame, problems: Problems) -> Made | None:
    """Set aside the people whose rows are at fault, to see what else is wrong with the rest."""
    while len(table):
        try:
            return make(table)
        except InputError as error:
            problems.add(*error.problems)
            table = table[error.sound] if isinstance(error, TableError) else table[:0]
    return None


def _read(params: Params, problems: Problems) -> Source | None:
    with problems.collect():
        try:
            return read_source(params)
        except TableError:
            table, sha256 = read_data(params.data)
            if made := _without_faults(partial(to_periods, data=params.data, horizon=params.horizon), table, problems):
                return Source(made[0], made[1], sha256)
    return None


def _salvage_cohort(params: Params, source: Source, problems: Problems) -> Cohort | None:
    def make(table: pd.DataFrame, names: list[str]) -> Cohort:
        data = params.data.model_copy(update={"missing": {name: params.data.missing[name] for name in names}})
        return make_cohort(params.model_copy(update={"data": data}), table, source.roles)

    def despite_policies(table: pd.DataFrame) -> Cohort:
        make(table, [])
        # A cohort stops at its first faulty policy. Try each, then go on with text among numbers taken as missing.
        known = []
        for name in params.data.missing:
            try:
                make(table, [name])
            except InputError as error:
                problems.add(*error.problems)
                if not (column := find_column(name, table.columns)):
                    continue
                table = table.assign(**{column: interpret(table[column])})
            known.append(name)
        return make(table, known)

    try:
        return make_cohort(params, source.table, source.roles)
    except InputError:
        return _without_faults(despite_policies, source.table, problems)


def _check_settings(params: Params, regimes: list[Regime]) -> Iterator[Check]:
    """What `dtr run` would refuse whatever the data."""

    def require(holds: bool, problem: str) -> None:
        if not holds:
            raise InputError(problem)

    names = [*(regime.name for regime in regimes), OBSERVED]
    for name in params.contrasts.reference if regimes else ():
        yield partial(
            require, name in names, f"contrasts.reference: there is no regime '{name}'.{suggest(name, names)}"
        )
    if (folds := params.cv.folds) is not None:
        yield partial(require, 2 <= folds <= MAX_FOLDS, f"cv.folds must be from 2 to {MAX_FOLDS}, but was {folds}.")
    if count := params.bootstrap.replicates:
        problem = f"bootstrap.replicates must be 0, or from 2 to {MAX_REPLICATES:,}, but was {count:,}."
        yield partial(require, 2 <= count <= MAX_REPLICATES, problem)
    if params.weights.truncate:
        yield partial(Truncation, **params.weights.truncate.model_dump())
    for percentile in params.robustness.truncation_percentiles:
        yield partial(Truncation, percentile=percentile)
    yield partial(check_times, params.contrasts.times or [params.horizon], params.horizon)
    if "dr" in params.estimators:
        yield partial(check_times, params.dr.times or [params.horizon], params.horizon)
        yield partial(refuse_grace, regimes)


def _check_names(params: Params, table: pd.DataFrame) -> Iterator[Check]:
    """What can be said of rules and formulas when no cohort can be made."""
    columns = [*table.columns, *(f"{name}_missing" for name, policy in params.data.missing.items() if policy.indicator)]
    for family in params.regimes:
        yield partial(Expression, str(family.start_when), columns, ["time", *family.grid])
    for formula in filter(None, (params.weights.treatment_model, params.weights.loss_model, params.dr.outcome_model)):
        yield partial(Formula, formula, columns, ["time"])


def _check_models(params: Params, cohort: Cohort, regimes: list[Regime]) -> Iterator[Check]:
    panel, models, msm = cohort.panel, params.weights, params.msm
    if regimes:
        yield partial(Adherence.of, cohort, regimes)
    yield partial(covariate_matrix, cohort, models.treatment_model, panel.deciding, "The treatment model", False)
    if models.loss_model and panel.lost.any():
        yield partial(covariate_matrix, cohort, models.loss_model, np.ones_like(panel.lost), "The loss model", True)
    yield partial(stratify, cohort, params.strata or ())
    if params.cv.fold_column:
        yield partial(_check_fold_column, cohort, params.cv.fold_column)
    if "msm" in params.estimators and regimes:
        yield partial(HazardModel.of, cohort, regimes, msm.formula, msm.baseline, models.stabilize)
    if "dr" in params.estimators:
        yield partial(outcome_covariates, cohort, params.dr.outcome_model or models.treatment_model)


def _check_fold_column(cohort: Cohort, name: str) -> None:
    folds = cohort.baseline([name], "cv.fold_column").iloc[:, 0].nunique()
    if not 2 <= folds <= MAX_FOLDS:
        raise InputError(f"cv.fold_column must name from 2 to {MAX_FOLDS} folds, but '{name}' has {folds:,}.")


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
