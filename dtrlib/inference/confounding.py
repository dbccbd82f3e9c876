"""How much unmeasured confounding would explain a result away, beside how much each measured covariate removes."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dtrlib.base import rubin
from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.errors import AnalysisWarning, FitError
from dtrlib.base.progress import progress
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.estimators import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.doubly_robust import DoublyRobust, OutcomeModel
from dtrlib.models.formulas import Formula
from dtrlib.weighting.propensity import fit_loss_model, fit_treatment_model
from dtrlib.weighting.weights import Weights


def e_value(risk_ratio: Floats) -> Floats:
    """VanderWeele and Ding's: the risk ratio with both treatment and outcome that could account for this one."""
    with np.errstate(divide="ignore"):
        size = np.maximum(risk_ratio, 1 / risk_ratio)
    return size + np.sqrt(size * (size - 1))


def leave_out_each(curves: Curves, regime: str) -> pd.DataFrame:
    """The regime against usual care, with each covariate of the treatment model left out of every model in turn."""
    weights = curves.population.restricted([regime])
    # With steps, the doubly robust estimator would take minutes over a long formula.
    formula = (
        curves.model.formula if isinstance(curves, DoublyRobust) and weights.cohort.steps_per_period == 1 else None
    )
    derived = weights.cohort.roles["time"], *weights.cohort.indicators.values()
    columns = [name for name in weights.treatment.covariates if name not in derived]
    estimates = np.full((len(columns) + 1, 2), np.nan)
    # What a deliberately wrong model warns of says nothing about the study, and one that fails leaves its row empty.
    with (
        warnings.catch_warnings(action="ignore", category=AnalysisWarning),
        progress("Leaving out", len(estimates)) as advance,
    ):
        for row, column in zip(estimates, [None, *columns], strict=True):
            with suppress(FitError):
                row[:] = _risks_without(weights, column, formula)
            advance(1)
    ratios = ratio(estimates[:, 0], estimates[:, 1], empty=np.nan)
    table = {
        "regime": regime,
        "estimator": "dr" if formula else "aj",
        "left_out": ["", *columns],
        "difference": estimates[:, 0] - estimates[:, 1],
        "ratio": ratios,
        "e_value": e_value(ratio(ratios, ratios[0], empty=np.nan)),
    }
    return pd.DataFrame(table)


@over_imputations(rubin.mean)
def _risks_without(weights: Weights, column: str | None, outcome_model: str | None) -> Floats:
    """At the horizon: doubly robust if there is an outcome model, and otherwise Aalen-Johansen's."""
    cohort = weights.cohort

    def reduced(text: str) -> str:
        return Formula(text, cohort.columns, ["time"]).without(column) if column else text

    refitted = replace(weights, treatment=fit_treatment_model(cohort, reduced(weights.treatment.formula), None, 0))
    if weights.loss:
        refitted = replace(refitted, loss=fit_loss_model(cohort, reduced(weights.loss.formula), None, 0))
    if outcome_model:
        return OutcomeModel.of(cohort, reduced(outcome_model), []).headline().values(refitted)[:, 0, -2]
    return aalen_johansen.estimate(refitted)[:, 0, -2]
