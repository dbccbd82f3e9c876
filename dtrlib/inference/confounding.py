"""How much unmeasured confounding would explain a result away, beside how much each measured covariate removes."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.errors import AnalysisWarning, FitError
from dtrlib.base.progress import progress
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
    treatment, loss = weights.treatment, weights.loss
    # With steps, the doubly robust estimator would take minutes over a long formula.
    estimator = "dr" if isinstance(curves, DoublyRobust) and weights.cohort.steps_per_period == 1 else "aj"

    def risks(weights: Weights, column: str | None) -> Floats:
        cohort = weights.cohort

        def reduced(text: str) -> str:
            return Formula(text, cohort.columns, ["time"]).without(column) if column else text

        refitted = replace(weights, treatment=fit_treatment_model(cohort, reduced(treatment.formula), None, 0))
        if loss:
            refitted = replace(refitted, loss=fit_loss_model(cohort, reduced(loss.formula), None, 0))
        if isinstance(curves, DoublyRobust) and estimator == "dr":
            return OutcomeModel.of(cohort, reduced(curves.model.formula), []).headline().values(refitted)[:, 0, -2]
        return aalen_johansen.estimate(refitted)[:, 0, -2]

    derived = weights.cohort.roles["time"], *weights.cohort.indicators.values()
    columns = [name for name in treatment.covariates if name not in derived]
    estimates = np.full((len(columns) + 1, 2), np.nan)
    # What a deliberately wrong model warns of says nothing about the study, and one that fails leaves its row empty.
    with (
        warnings.catch_warnings(action="ignore", category=AnalysisWarning),
        progress("Leaving out", len(estimates)) as advance,
    ):
        for row, column in zip(estimates, [None, *columns], strict=True):
            with suppress(FitError):
                row[:] = np.mean([risks(each, column) for each in weights.imputations or [weights]], axis=0)
            advance(1)
    ratios = ratio(estimates[:, 0], estimates[:, 1], empty=np.nan)
    table = {
        "regime": regime,
        "estimator": estimator,
        "left_out": ["", *columns],
        "difference": estimates[:, 0] - estimates[:, 1],
        "ratio": ratios,
        "e_value": e_value(ratio(ratios, ratios[0], empty=np.nan)),
    }
    return pd.DataFrame(table)
