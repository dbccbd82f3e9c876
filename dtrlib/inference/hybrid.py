"""The hybrid interval of Andrews, Kitagawa and McCloskey, "Inference on winners".

The estimates are taken to be jointly normal with a known covariance. Given which one came out lowest, the quantity of
interest is a normal variable confined to an interval. Inverting that law alone gives huge intervals when the winner
only just won, so it is also confined to a simultaneous interval, at the cost of a tenth of the error rate.
"""

import numpy as np
from scipy.special import log_ndtr

from dtrlib.base.arrays import Floats
from dtrlib.estimators.estimate import TIE

PROJECTION_SHARE = 0.1


def winning_range(lead: Floats, slope: Floats) -> tuple[float, float]:
    """How far the target could move, in standard errors, before another regime would win.

    `lead` is how much lower the winner is than each rival, and `slope` how much that grows per standard error.
    """
    # An exact tie, as between regimes without events, is settled by their order and says nothing of the target.
    lead, slope = lead[lead > TIE], slope[lead > TIE]
    below = np.max(-lead[slope > 0] / slope[slope > 0], initial=-np.inf)
    above = np.min(-lead[slope < 0] / slope[slope < 0], initial=np.inf)
    return float(below), float(above)


def hybrid_bounds(below: float, above: float, projection: float, level: float) -> tuple[float, float, float]:
    """The lower limit, median-unbiased estimate and upper limit, in standard errors from the plain estimate.

    `projection` is the simultaneous critical value at an error rate of `PROJECTION_SHARE * (1 - level)`.
    """
    spent = PROJECTION_SHARE * (1 - level)
    tail = (1 - level - spent) / (1 - spent) / 2
    chances = np.array([1 - tail, 0.5, tail])
    # The chance of an estimate as low as the one seen falls as the truth rises, so bisection finds each limit.
    low, high = np.full(3, -projection), np.full(3, projection)
    for _ in range(50):
        truth = (low + high) / 2
        start, stop = np.maximum(below - truth, -projection), np.minimum(above - truth, projection)
        too_low = _truncated_normal_cdf(-truth, start, stop) > chances
        low, high = np.where(too_low, truth, low), np.where(too_low, high, truth)
    return float(low[0]), float(low[1]), float(high[2])


def _truncated_normal_cdf(value: Floats, start: Floats, stop: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.expm1(log_ndtr(value) - log_ndtr(start)) / np.expm1(log_ndtr(stop) - log_ndtr(start))
    return np.where(stop - start > 1e-9, share, 0.5)
