"""Carries out the whole analysis that a params file describes."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.errors import AnalysisWarning, InputError, noting_warnings
from dtrlib.base.parallel import single_threaded
from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.strata import stratify
from dtrlib.data.simulated.daily import true_risks
from dtrlib.estimators.aalen_johansen import aalen_johansen, estimate, fixed_competing_hazard
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import Diagnostics, balance, diagnose, truncation_effect
from dtrlib.estimators.direct import direct, treated_proportion
from dtrlib.estimators.doubly_robust import doubly_robust
from dtrlib.estimators.msm import MarginalStructuralModel, fit_msm
from dtrlib.inference.comparison import contrasts
from dtrlib.inference.crossval import CrossValidation, cross_validate
from dtrlib.inference.resampling import bootstrap
from dtrlib.inference.selection import confidence_band, select
from dtrlib.studies.disclosure import Disclosure
from dtrlib.studies.inputs import Source, learner, make_cohort, make_regimes, make_weights, read_source
from dtrlib.studies.params import Params
from dtrlib.studies.params_file import load_params, relocate
from dtrlib.studies.preflight import check_settings
from dtrlib.studies.study import Strata, Study
from dtrlib.weighting.weights import Truncation, Weights

_MOST_DEFAULT_STRATA = 8


def open_study(params: str | Path, overrides: Mapping[str, Any] | None = None, *, jobs: int | None = None) -> Study:
    """Run the analysis in a params file.

    Parameters
    ----------
    overrides
        Dotted keys and their values, like `--set`.
    jobs
        Processes for the bootstrap; -1 for all cores. It changes no result.
    """
    with noting_warnings() as noted, single_threaded():
        study = _analyse(Path(params).resolve(), dict(overrides or {}), jobs)
    for message in noted:
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return replace(study, warnings=tuple(map(study.disclosure.note, noted)))


def _analyse(path: Path, overrides: dict[str, Any], jobs: int | None) -> Study:
    params = load_params(path, overrides)
    _warn_of_idle_keys(params)
    regimes = make_regimes(params)
    check_settings(params, regimes)
    source = read_source(params)
    weights = make_weights(params, make_cohort(params, source), regimes)
    caps = [Truncation(percentile=percentile) for percentile in params.robustness.truncation_percentiles]

    curves = _estimate(params, weights)
    aj, msm = curves["aj"], curves.get("msm")
    assert msm is None or isinstance(msm, MarginalStructuralModel)
    diagnostics = diagnose(weights)
    _warn_of_support(diagnostics, aj)
    treated = treated_proportion(weights)
    cv = _cross_validate(params, weights, msm if params.cv.estimator == "msm" else None, ())
    disclosure = Disclosure(params.report.min_count)
    strata = _stratify(params, weights, msm, cv, disclosure.fewest_described)
    fixed = None
    if params.robustness.fixed_competing and "competing" in weights.cohort.roles:
        fixed = fixed_competing_hazard(weights, level=params.confidence_level)

    resampled = None
    if params.bootstrap.replicates:
        by_stratum = [each for group in strata.curves.values() for each in group.values()] if strata else []
        results = [
            each
            for each in (*curves.values(), treated, fixed, *by_stratum)
            if each and getattr(each, "estimator", "") != "dr"
        ]
        replicates, level = params.bootstrap.replicates, params.confidence_level
        resampled = bootstrap(*results, replicates=replicates, seed=params.seed, jobs=jobs, level=level)

    featured = aj.featured()
    shown = [*featured, OBSERVED]
    coefficients = [weights.coefficients(params.confidence_level).assign(regime="")]
    if msm:
        table = msm.coefficients()
        coefficients.append(table.assign(model="msm_" + table.pop("outcome")))
    details = {
        "contrasts": pd.concat(
            contrasts(
                each,
                reference,
                times=params.contrasts.times,
                bootstrap=resampled if resampled and resampled.covers(each) else None,
            )
            for reference in dict.fromkeys(params.contrasts.reference)
            for each in curves.values()
        ),
        "coefficients": pd.concat(coefficients)[["model", "regime", "term", "estimate", "se", "lower", "upper"]],
        "balance": balance(weights, shown),
        "bands": pd.concat(confidence_band(aj, name, seed=params.seed) for name in shown),
        "truncation": truncation_effect(weights) if weights.truncation else None,
        "robustness": _under_truncation(weights.restricted(featured), caps) if caps else None,
        "truth": _truth(params, source, weights.restricted(featured)),
    }
    return Study(
        path=path,
        overrides=relocate(overrides, path.parent),
        params=params,
        source=source,
        weights=weights,
        diagnostics=diagnostics,
        curves=curves,
        treated=treated,
        cv=cv,
        selection=select(aj, seed=params.seed) if aj.best else None,
        strata=strata,
        fixed_competing=fixed,
        bootstrap=resampled,
        disclosure=disclosure,
        featured=featured,
        details={name: table for name, table in details.items() if table is not None},
    )


def _estimate(params: Params, weights: Weights) -> dict[str, Curves]:
    level, msm, dr = params.confidence_level, params.msm, params.dr
    curves: dict[str, Curves] = {}
    if "msm" in params.estimators:
        stabilize = params.weights.stabilize
        curves["msm"] = fit_msm(weights, msm.formula, baseline=msm.baseline, stabilize=stabilize, level=level)
    if "dr" in params.estimators:
        formula = dr.outcome_model or params.weights.treatment_model
        curves["dr"] = doubly_robust(
            weights, formula, learner=learner(dr.learner), times=dr.times, seed=params.seed, level=level
        )
    if "direct" in params.estimators:
        curves["direct"] = direct(weights, level=level)
    return {"aj": aalen_johansen(weights, level=level), **curves}


def _cross_validate(
    params: Params, weights: Weights, msm: MarginalStructuralModel | None, strata: tuple[str, ...]
) -> CrossValidation:
    cv = params.cv
    folds = cv.fold_column or (5 if cv.folds is None else cv.folds)
    return cross_validate(
        weights,
        folds=folds,
        repeats=cv.repeats,
        seed=params.seed,
        msm=msm,
        strata=strata,
        refit_weights=cv.refit_weights,
    )


def _stratify(
    params: Params, weights: Weights, msm: MarginalStructuralModel | None, cv: CrossValidation, fewest: int
) -> Strata | None:
    cohort = weights.cohort
    columns = _columns_with_few_values(cohort, params.msm.baseline) if params.strata is None else params.strata
    if not columns:
        return None
    # An MSM that leaves a stratum's column out would give every stratum the same curve.
    if msm and not set(cohort.baseline(columns, "strata")) <= msm.model.adjusts_for:
        msm = None
    every = stratify(cohort, columns)
    members = {name: people for name, people in every.items() if people.sum() >= fewest}
    if len(members) < len(every):
        message = f"{len(every) - len(members)} of {len(every)} strata have under {fewest} people, and are not shown."
        warnings.warn(message, AnalysisWarning, stacklevel=1)
    if not members:
        return None
    curves = {}
    for name, people in members.items():
        curves[name] = {"aj": aalen_johansen(weights.within(people), level=params.confidence_level)}
        if msm:
            curves[name]["msm"] = msm.within(people)
    return Strata(
        sizes={name: int(people.sum()) for name, people in members.items()},
        curves=curves,
        thin={name: diagnose(each["aj"].weights).thin for name, each in curves.items()},
        cv=_cross_validate(params, weights, msm, columns),
        common_cv=_cross_validate(params, weights, msm, ()) if bool(msm) != (cv.estimator == "msm") else cv,
    )


def _columns_with_few_values(cohort: Cohort, baseline: tuple[str, ...]) -> tuple[str, ...]:
    people = cohort.baseline(baseline, "msm.baseline")
    columns: list[str] = []
    for column in people:
        if people[column].nunique() > 1 and len(people[[*columns, column]].drop_duplicates()) <= _MOST_DEFAULT_STRATA:
            columns.append(column)
    return tuple(columns)


def _warn_of_idle_keys(params: Params) -> None:
    asked = {
        "weights.stabilize": ("msm", params.weights.stabilize),
        "dr.outcome_model": ("dr", params.dr.outcome_model),
    }
    for key, (estimator, value) in asked.items():
        if value and estimator not in params.estimators:
            warnings.warn(
                f"{key} has no effect, because `estimators` lacks {estimator}.", AnalysisWarning, stacklevel=1
            )


def _warn_of_support(diagnostics: Diagnostics, aj: Curves) -> None:
    thin = diagnostics.thin
    messages = []
    if aj.best is None:
        messages.append("No regime can be chosen: under each, people run out before the horizon. Shorten the horizon.")
    elif aj.best in thin:
        messages.append(f"The best regime, '{aj.best}', has thin support: {thin.pop(aj.best)}.")
    messages += [f"'{name}' has thin support: {reason}." for name, reason in list(thin.items())[:3]]
    if len(thin) > 3:
        messages.append(f"{len(thin) - 3} more regimes have thin support: see support.csv.")
    for message in messages:
        warnings.warn(message, AnalysisWarning, stacklevel=1)


def _under_truncation(weights: Weights, caps: list[Truncation]) -> pd.DataFrame:
    risks = {cap.percentile if cap else 100.0: estimate(weights.truncated(cap))[:, 0, -2] for cap in (None, *caps)}
    table = pd.DataFrame(risks).assign(regime=weights.names)
    return table.melt("regime", var_name="percentile", value_name="estimate").astype({"percentile": float})


def _truth(params: Params, source: Source, weights: Weights) -> pd.DataFrame | None:
    """The simulator's own answer, unless the records were prepared into something that it does not know."""
    daily = source.simulated
    if daily is None or len(daily) != len(source.table):
        return None
    shared = [column for column in daily.select_dtypes("number") if column in source.table and column != "stay"]
    if not np.allclose(daily[shared].sum(), source.table[shared].sum()):
        return None
    try:
        return true_risks(weights.regimes, days=params.horizon, seed=params.seed)
    except InputError:
        return None
