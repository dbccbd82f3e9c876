"""Counts by step, gathered into the paper's: who had each outcome in a period, and who came through it.

An MSM models those. A hazard that it took to be the same in every step would miss an outcome assessed at a visit.
"""

import numpy as np

from dtrlib.base.arrays import Floats, ratio
from dtrlib.cohorts.panel import COMPETING, EVENT, NEITHER
from dtrlib.weighting.weights import Weights


def gathering(weights: Weights) -> Floats:
    """How much each count adds to its period's, of shape (regimes + 1, period, step, outcome).

    Each step is scaled so that it begins with the weight that the one before ended with. The scale depends on the
    regime and time alone, so it is a stabilising numerator, and a saturated MSM equals Aalen-Johansen.
    """
    counts = _by_period(weights)
    at_risk, scale = counts.sum(axis=-1), np.ones(counts.shape)
    scale[:, :, 1:] = ratio(counts[:, :, :-1, NEITHER], at_risk[:, :, 1:]).cumprod(axis=2)[..., None]
    scale[:, :, :-1, NEITHER] *= at_risk[:, :, 1:] == 0
    return scale


def with_time_lost(curves: Floats, weights: Weights) -> Floats:
    """The regimes' curves, and last their restricted means. Within a period, outcomes fall as the weighted ones did."""
    steps = weights.cohort.steps_per_period
    counts = (gathering(weights) * _by_period(weights))[:-1, ..., [EVENT, COMPETING]].transpose(0, 3, 1, 2)
    rest = ratio(counts @ np.arange(steps)[::-1], counts.sum(axis=-1), empty=(steps - 1) / 2) / steps
    lost = curves[..., :-1].sum(axis=-1) + np.vecdot(np.diff(curves, prepend=0), rest)
    return np.concatenate([curves, lost[..., None]], axis=-1)


def _by_period(weights: Weights) -> Floats:
    return weights.step_counts.reshape(len(weights.names), weights.cohort.horizon, -1, 3)
