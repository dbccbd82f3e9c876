"""Influences that allow for the weights' logistic models having been fitted to the same people."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.estimators.influence import DenseInfluence, Jackknife, at_all_times
from dtrlib.models.chances import PooledLogistic
from dtrlib.weighting.weights import Weights

_NUDGE = 1e-6


def through_models(known: Jackknife, statistic: Callable[[Weights], Floats], weights: Weights) -> Jackknife:
    """The sandwich of the stacked equations: each person also moves the coefficients, and they move the estimate."""
    cohort, values = weights.cohort, statistic(weights)
    if not weights.models:
        return known
    slopes, on_coefficients = [], []
    for propensity in weights.models:
        if not isinstance(model := propensity.model, PooledLogistic):
            raise InputError(f"Only a bootstrap can allow for the {propensity.name} model, which is a learner.")
        on_coefficients += [np.bincount(cohort.unit, column) for column in model.influence.T]
        for coefficients in model.estimate + _NUDGE * np.eye(len(model.design.names)):
            nudged: dict[str, Any] = {propensity.name: replace(propensity, fitted=model.predict(coefficients))}
            slopes.append(np.nan_to_num(statistic(replace(weights, **nudged)) - values) / _NUDGE)
    slope, moves = np.stack(slopes, axis=-1), np.array(on_coefficients, dtype=float)
    return Jackknife.of_units(partial(_influence, known, slope, moves, cohort.horizon), weights)


def _influence(known: Jackknife, slope: Floats, moves: Floats, horizon: int, regime: int) -> DenseInfluence:
    return DenseInfluence(at_all_times(known.influence(regime), horizon) + slope[regime] @ moves)
