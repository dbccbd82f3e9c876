"""Finds all that is wrong with a study's input, so that the user learns of it at once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from dtrlib.base.errors import InputError, Problems, suggest
from dtrlib.base.limits import MAX_FOLDS, MAX_REPLICATES
from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.columns import interpret
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.names import find_column
from dtrlib.cohorts.spells import COUNTERS
from dtrlib.cohorts.strata import stratify, subgroups_by
from dtrlib.cohorts.validation import TableError
from dtrlib.estimators.curves import check_times
from dtrlib.estimators.doubly_robust import OutcomeModel
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.expansion.adherence import Adherence
from dtrlib.expansion.regimes import Regime
from dtrlib.models.covariates import Covariates
from dtrlib.models.formulas import Formula
from dtrlib.weighting.weights import Truncation
from dtrlib.workbench.data.tables.load import load_table, read_data
from dtrlib.workbench.studies.inputs import Source, make_cohort, make_regimes, read_source
from dtrlib.workbench.studies.outcomes import cohort_for, concerning
from dtrlib.workbench.studies.params import Params

Check = Callable[[], object]
Made = TypeVar("Made")


def validate(params: Params) -> tuple[Source, Cohort, list[Regime]]:
    problems, regimes, cohort = Problems(), [], None
    with problems.collect():
        regimes = make_regimes(params)
    checks: list[Check] = [partial(check_settings, params, regimes)]
    if source := _read(params, problems):
        cohort = _salvage_cohort(params, source, problems)
        checks += _check_models(params, cohort, regimes) if cohort else _check_names(params, source.table)
    for each in checks:
        with problems.collect():
            each()
    problems.raise_any()
    assert source
    cohort = cohort or make_cohort(params, source)
    # Last, since each would repeat whatever is wrong with the study itself.
    for outcome in params.outcomes:
        with problems.collect(), concerning(outcome):
            for each in _check_models(params, cohort_for(params, outcome, cohort), regimes):
                each()
    problems.raise_any()
    return source, cohort, regimes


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
            if made := _without_faults(
                lambda rows: load_table(params.data, params.horizon, trials=params.trials, table=rows), table, problems
            ):
                return Source(made.table, made.roles, sha256, steps=made.steps, checked=made.checked)
    return None


def _salvage_cohort(params: Params, source: Source, problems: Problems) -> Cohort | None:
    def make(table: pd.DataFrame, names: list[str]) -> Cohort:
        data = params.data.model_copy(update={"missing": {name: params.data.missing[name] for name in names}})
        return make_cohort(params.model_copy(update={"data": data}), replace(source, table=table))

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
        return make_cohort(params, source)
    except InputError:
        return _without_faults(despite_policies, source.table, problems)


def check_settings(params: Params, regimes: list[Regime]) -> None:
    """Refuse what is wrong whatever the data."""
    problems = Problems()
    for each in _settings(params, regimes):
        with problems.collect():
            each()
    problems.raise_any()


def _settings(params: Params, regimes: list[Regime]) -> Iterator[Check]:
    def require(holds: bool, problem: str) -> None:
        if not holds:
            raise InputError(problem)

    names = [*(regime.name for regime in regimes), OBSERVED]
    primary = params.primary.model_dump(exclude_none=True) if params.primary else {}
    named = [("contrasts.reference", name) for name in params.contrasts.reference]
    for key, name in (*named, *((f"primary.{key}", name) for key, name in primary.items())) if regimes else ():
        yield partial(require, name in names, f"{key}: there is no regime '{name}'.{suggest(name, names)}")
    yield partial(require, len({*primary.values()}) == len(primary), "primary sets a regime against itself. Name two.")
    if (folds := params.cv.folds) is not None:
        yield partial(require, 2 <= folds <= MAX_FOLDS, f"cv.folds is {folds}. Give from 2 to {MAX_FOLDS} folds.")
    if count := params.bootstrap.replicates:
        problem = f"bootstrap.replicates is {count:,}. Give 0 for none, or at least 2; the limit is {MAX_REPLICATES:,}."
        yield partial(require, 2 <= count <= MAX_REPLICATES, problem)
    if params.weights.truncate:
        yield partial(Truncation, **params.weights.truncate.model_dump())
    for percentile in params.robustness.truncation_percentiles:
        yield partial(Truncation, percentile=percentile)
    yield partial(check_times, params.contrasts.times or [params.horizon], params.horizon)
    if "dr" in params.estimators:
        yield partial(check_times, params.dr.times or [params.horizon], params.horizon)


def _check_names(params: Params, table: pd.DataFrame) -> Iterator[Check]:
    """What can be said of rules and formulas when no cohort can be made."""
    columns = [*table.columns, *(f"{name}_missing" for name, policy in params.data.missing.items() if policy.indicator)]
    columns += [name for name in COUNTERS if name not in columns]
    for family in params.regimes:
        for rule in family.rules:
            yield partial(Expression, str(rule), columns, ["time", *family.grid])
    if params.rules_apply_when:
        yield partial(Expression, params.rules_apply_when, columns, ["time"])
    models = params.weights
    formulas = models.treatment_model, models.stop_model, models.restart_model, models.loss_model
    for formula in filter(None, (*formulas, params.dr.outcome_model)):
        yield partial(Formula, formula, columns, ["time"])


def _check_models(params: Params, cohort: Cohort, regimes: list[Regime]) -> Iterator[Check]:
    panel, models, msm = cohort.panel, params.weights, params.msm
    if regimes:
        yield partial(Adherence.of_each, cohort, regimes)
    formulas = {"treatment": models.treatment_model, "stop": models.stop_model, "restart": models.restart_model}
    for name, formula in formulas.items():
        if formula and (panel.spells or name == "treatment") and (open_to := panel.open_to(name)).any():
            yield partial(Covariates.of, cohort, formula, open_to, f"The {name} model")
    if models.loss_model and panel.lost.any():
        everywhere = np.ones_like(panel.runs.lost)
        yield partial(Covariates.of, cohort, models.loss_model, everywhere, "The loss model", after_treatment=True)
    yield partial(stratify, cohort, params.strata or ())
    yield from (partial(subgroups_by, cohort, variable) for variable in params.subgroups)
    if params.cv.fold_column:
        yield partial(_check_fold_column, cohort, params.cv.fold_column)
    if "msm" in params.estimators and regimes:
        yield partial(HazardModel.of, cohort, regimes, msm.formula, msm.baseline, models.stabilize)
    if "dr" in params.estimators:
        yield partial(OutcomeModel.of, cohort, params.dr.outcome_model or models.treatment_model, [])


def _check_fold_column(cohort: Cohort, name: str) -> None:
    folds = cohort.baseline([name], "cv.fold_column").iloc[:, 0].nunique()
    if not 2 <= folds <= MAX_FOLDS:
        raise InputError(f"cv.fold_column must name from 2 to {MAX_FOLDS} folds, but '{name}' has {folds:,}.")
