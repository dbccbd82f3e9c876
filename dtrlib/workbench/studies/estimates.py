"""The estimators, the cross-validation and the bootstrap, as the params set them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.direct import direct
from dtrlib.estimators.doubly_robust import doubly_robust
from dtrlib.estimators.msm import fit_msm
from dtrlib.inference.comparison import contrasts
from dtrlib.inference.crossval import CrossValidation, cross_validate
from dtrlib.inference.resampling import Bootstrap, Resamplable, bootstrap
from dtrlib.inference.selection import Selection, select
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.studies.params import Params


def estimate(params: Params, weights: Weights) -> dict[str, Curves]:
    """The curves of each estimator that the params name, by its name."""
    level, msm, dr = params.confidence_level, params.msm, params.dr
    curves: dict[str, Curves] = {}
    if "msm" in params.estimators:
        stabilize = params.weights.stabilize
        curves["msm"] = fit_msm(weights, msm.formula, baseline=msm.baseline, stabilize=stabilize, level=level)
    if "dr" in params.estimators:
        formula = dr.outcome_model or weights.terms
        curves["dr"] = doubly_robust(
            weights, formula, learner=dr.learner, times=dr.times, seed=params.seed, level=level
        )
    if "direct" in params.estimators:
        curves["direct"] = direct(weights, level=level)
    return {"aj": aalen_johansen(weights, level=level), **curves}


def headline(params: Params, lead: Curves) -> Selection:
    """The contrast that leads the study."""
    return select(lead, seed=params.seed, **(params.primary.model_dump() if params.primary else {}))


def validate_choice(params: Params, chooser: Curves, strata: tuple[str, ...] = ()) -> CrossValidation:
    cv = params.cv
    by: dict[str, Any] = {} if chooser.estimator == "aj" else {chooser.estimator: chooser}
    folds = cv.fold_column or (5 if cv.folds is None else cv.folds)
    return cross_validate(
        chooser.weights,
        folds=folds,
        repeats=cv.repeats,
        seed=params.seed,
        strata=strata,
        refit_weights=cv.refit_weights,
        **by,
    )


def resample(params: Params, results: Iterable[Resamplable | None], jobs: int | None = -1) -> Bootstrap | None:
    if not (replicates := params.bootstrap.replicates):
        return None
    wanted = [each for each in results if each and (params.dr.bootstrap or getattr(each, "estimator", "") != "dr")]
    if not wanted:
        return None
    return bootstrap(*wanted, replicates=replicates, seed=params.seed, jobs=jobs, level=params.confidence_level)


def compare(
    params: Params, curves: Mapping[str, Curves], resampled: Bootstrap | None, times: tuple[int, ...] | None
) -> pd.DataFrame:
    return pd.concat(
        contrasts(each, reference, times=times, bootstrap=resampled if resampled and resampled.covers(each) else None)
        for reference in params.references
        for each in curves.values()
    )


def with_intervals(result: Resamplable, resampled: Bootstrap | None) -> pd.DataFrame:
    return resampled.intervals(result) if resampled and resampled.covers(result) else result.to_frame()


def stack(curves: Mapping[str, Curves], resampled: Bootstrap | None) -> pd.DataFrame:
    # An MSM repeats Aalen-Johansen's rows for usual care.
    table = pd.concat(with_intervals(each, resampled) for each in curves.values())
    return table.drop_duplicates(["regime", "estimator", "outcome", "time"])


def stack_means(curves: Mapping[str, Curves], resampled: Bootstrap | None) -> pd.DataFrame:
    tables = (resampled.means(it) if resampled and resampled.covers(it) else it.means() for it in curves.values())
    return pd.concat(tables).drop_duplicates(["regime", "estimator", "outcome"])
