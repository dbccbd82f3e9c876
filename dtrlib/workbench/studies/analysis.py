"""Carries out the whole analysis that a params file describes."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.errors import AnalysisWarning, InputError, TooFewError, noting_warnings
from dtrlib.base.memory import Memory, remembering
from dtrlib.base.parallel import single_threaded, using
from dtrlib.base.results import OBSERVED
from dtrlib.estimators.aalen_johansen import aalen_johansen, fixed_competing_hazard
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import balance, diagnose, final_risks, truncation_effect
from dtrlib.estimators.direct import treated_proportion
from dtrlib.estimators.doubly_robust import DoublyRobust
from dtrlib.estimators.msm import MarginalStructuralModel
from dtrlib.inference.selection import Selection, confidence_band, select
from dtrlib.weighting.checks import ModelChecks
from dtrlib.weighting.weights import Truncation, Weights
from dtrlib.workbench.data.simulated.daily import true_risks
from dtrlib.workbench.studies import cautions
from dtrlib.workbench.studies.disclosure import Disclosure
from dtrlib.workbench.studies.estimates import compare, estimate, headline, resample, validate_choice
from dtrlib.workbench.studies.inputs import (
    Source,
    make_cohort,
    make_regimes,
    make_weights,
    read_source,
    require_rule_sources,
)
from dtrlib.workbench.studies.outcomes import secondary_outcomes
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params, relocate
from dtrlib.workbench.studies.preflight import check_settings
from dtrlib.workbench.studies.room import require_room_for_trials
from dtrlib.workbench.studies.study import Study
from dtrlib.workbench.studies.subgroups import by_stratum


def open_study(params: str | Path, overrides: Mapping[str, Any] | None = None, *, jobs: int | None = None) -> Study:
    """Run the analysis in a params file.

    Parameters
    ----------
    overrides
        Dotted keys and their values, like `--set`.
    jobs
        The cores for the bootstrap and for a large cohort; -1 for all. It changes no result.
    """
    memory = Memory(learns=True)
    with noting_warnings() as noted, single_threaded(), using(jobs), remembering(memory):
        study = _analyse(Path(params).resolve(), dict(overrides or {}), jobs)
    _warn(noted)
    return replace(study, warnings=tuple(map(study.disclosure.note, noted)), calls=tuple(memory.calls))


def _analyse(path: Path, overrides: dict[str, Any], jobs: int | None) -> Study:
    params = load_params(path, overrides)
    _warn(cautions.of_idle_keys(params))
    regimes = make_regimes(params)
    check_settings(params, regimes)
    source = read_source(params)
    if source.prepared and source.prepared.no_treatment:
        raise TooFewError(f"The data are too few: nobody is treated. {source.prepared.no_treatment}")
    require_room_for_trials(params, source)
    cohort = make_cohort(params, source)
    require_rule_sources(params, source, cohort)
    weights = make_weights(params, cohort, regimes)
    diagnostics = diagnose(weights)

    curves = estimate(params, weights)
    lead, treated = curves[params.lead], treated_proportion(weights)
    _warn(cautions.of_support(diagnostics, lead))
    outcomes = secondary_outcomes(params, weights, jobs)
    cv = validate_choice(params, curves[params.cv.estimator])
    selection = select(lead, seed=params.seed) if lead.best else None
    leading = headline(params, lead) if params.primary else selection
    if leading and not leading.is_usual:
        _warn(cautions.of_headline(diagnostics, (leading.best, leading.reference)))
    checks = leading.check_models() if leading else weights.check_models()
    disclosure = Disclosure(weights.cohort.style.min_count)
    strata = by_stratum(params, curves)
    fixed = None
    if params.robustness.fixed_competing and "competing" in weights.cohort.roles:
        fixed = fixed_competing_hazard(weights, level=params.confidence_level)
    within = [each for group in strata.curves.values() for each in group.values()] if strata else []
    resampled = resample(params, [*curves.values(), treated, fixed, *within], jobs)

    pair = {leading.best, leading.reference} if leading else set()
    featured = [name for name in weights.names[:-1] if name in pair.union(lead.featured())]
    details = _details(params, curves, featured) | {
        "contrasts": compare(params, curves, resampled, params.contrasts.times),
        "order": diagnostics.order(featured) if weights.cohort.steps_per_period == 1 else None,
        **(_confounding(leading, checks) if leading and params.robustness.leave_out else {}),
        "truth": _truth(params, source, weights.restricted(featured)),
    }
    _warn(cautions.of_models(checks, details["agreement"]))
    _warn(cautions.of_controls({name: each.changed_by for name, each in outcomes.items()}))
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
        selection=selection,
        headline=leading,
        strata=strata,
        fixed_competing=fixed,
        bootstrap=resampled,
        disclosure=disclosure,
        featured=featured,
        details={name: table for name, table in details.items() if table is not None},
        checks=checks,
        fitted_se=aalen_johansen(weights, level=lead.level, fitted_se=True) if params.weights.fitted_se else None,
        outcomes=outcomes,
        subgroups=leading.subgroups(params.subgroups, seed=params.seed) if leading and params.subgroups else None,
    )


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, AnalysisWarning, stacklevel=3)


def _details(params: Params, curves: Mapping[str, Curves], featured: list[str]) -> dict[str, pd.DataFrame | None]:
    aj, msm, dr, shown = curves["aj"], curves.get("msm"), curves.get("dr"), [*featured, OBSERVED]
    weights, percentiles = aj.weights, params.robustness.truncation_percentiles
    coefficients, ratios = [weights.coefficients(params.confidence_level).assign(regime="")], None
    if isinstance(msm, MarginalStructuralModel):
        table = msm.coefficients()
        coefficients.append(table.assign(model="msm_" + table.pop("outcome")))
        ratios = pd.concat(msm.hazard_ratios(name, featured) for name in params.references)
    return {
        "coefficients": pd.concat(coefficients)[["model", "regime", "term", "estimate", "se", "lower", "upper"]],
        "hazard_ratios": ratios,
        "agreement": dr.agreement() if isinstance(dr, DoublyRobust) else None,
        "balance": balance(weights, shown),
        "bands": pd.concat(confidence_band(aj, name, seed=params.seed) for name in shown),
        "truncation": truncation_effect(weights) if weights.truncation else None,
        "robustness": _under_truncation(weights.restricted(featured), percentiles) if percentiles else None,
    }


def _confounding(selection: Selection, checks: ModelChecks) -> dict[str, pd.DataFrame]:
    table = selection.confounding(checks.unused())
    if "added" not in table:
        return {"confounding": table}
    added = table["added"] != ""
    return {"confounding": table[~added].drop(columns="added"), "unused": table[added].drop(columns="left_out")}


def _under_truncation(weights: Weights, percentiles: Iterable[float]) -> pd.DataFrame:
    caps = {100.0: None} | {float(each): Truncation(percentile=each) for each in percentiles}
    risks = {percentile: final_risks(weights.truncated(cap)) for percentile, cap in caps.items()}
    table = pd.DataFrame(risks).assign(regime=weights.names)
    return table.melt("regime", var_name="percentile", value_name="estimate").astype({"percentile": float})


def _truth(params: Params, source: Source, weights: Weights) -> pd.DataFrame | None:
    """The simulator's own answer, unless the records were prepared into something that it does not know."""
    daily = source.simulated
    if daily is None or params.stops or len(daily) != len(source.table):
        return None
    shared = [column for column in daily.select_dtypes("number") if column in source.table and column != "stay"]
    if not np.allclose(daily[shared].sum(), source.table[shared].sum()):
        return None
    try:
        return true_risks(
            weights.regimes, days=params.horizon, seed=params.seed, rules_apply_when=params.rules_apply_when
        )
    except InputError:
        return None
