"""Intervals that allow for a choice: of the best regime, or of a time along a curve. They need only an `Estimate`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, ratio
from dtrlib.base.results import normal_quantile, risk_interval, widening
from dtrlib.estimators.estimate import Estimate, lowest, stretched
from dtrlib.inference.hybrid import PROJECTION_SHARE, hybrid_bounds, winning_range

_DRAWS = 20_000
_DRAWS_FOR_PAIRS = 4_000
_NEGLIGIBLE = 1e-10
"""A variance this much smaller than the risks' is rounding error: the two regimes are the same in these data."""


class Interval(NamedTuple):
    """An estimate for the chosen regime, with the interval that allows for the choice and the one that does not."""

    estimate: float
    adjusted: float
    """The estimate with the winner's curse taken out: as likely to be too high as too low."""
    lower: float
    upper: float
    naive_lower: float
    naive_upper: float


def choose(
    estimate: Estimate, *, sign: int, level: float, simultaneous: bool, seed: int
) -> tuple[str, Interval, Interval, pd.DataFrame]:
    """The best of some risks, its intervals alone and against the last, and every one's simultaneous intervals.

    Less of `sign` times a risk is better. The winner's intervals are the hybrid ones unless `simultaneous`.
    """
    names, estimates, wider = estimate.names[:-1], estimate.values, widening(level, estimate.clusters) ** 2
    covariance = wider * estimate.covariance
    best = lowest(sign * estimates[:-1])
    assert best is not None
    # Each estimate's error is its row of `factor` times independent standard normals.
    plain_factor = _factor(covariance)
    floor = _NEGLIGIBLE * covariance.diagonal().max()
    differ = ((plain_factor[:-1] - plain_factor[best]) ** 2).sum(axis=1) > floor
    factor = stretched(plain_factor, plain_factor[-1], wider * estimate.shortfall * differ.any())
    covariance = factor @ factor.T
    noise: Any = np.random.default_rng(seed).standard_normal((len(factor), _DRAWS), dtype=np.float32)
    errors: Any = factor.astype(np.float32) @ noise
    risks, rivals = estimates[:-1], sign * (factor[:-1] - factor[best]) * differ[:, None]

    def infer(values: Floats, loadings: Floats, draws: Floats, naive: Floats) -> tuple[Interval, Floats, float]:
        variance = (loadings**2).sum(axis=1)
        se = np.sqrt(np.where(variance > floor, variance, 0))
        largest = _largest(draws, se)
        below, above = winning_range(sign * (risks - risks[best]), ratio(rivals @ loadings[best], se[best]))
        projection, multiple = _critical(largest, 1 - PROJECTION_SHARE * (1 - level)), _critical(largest, level)
        lower, adjusted, upper = hybrid_bounds(below, above, projection, level)
        if simultaneous:
            lower, adjusted, upper = -multiple, np.clip(adjusted, -multiple, multiple), multiple
        # After a very narrow win both limits crowd at one end. Reaching back to the estimate only adds coverage.
        shifts = se[best] * np.array([0, adjusted, min(lower, 0), max(upper, 0)])
        plain = normal_quantile(level) * np.linalg.norm(naive) * (se[best] > 0)
        return Interval(*(values[best] + np.append(shifts, [-plain, plain])).tolist()), se, multiple

    risk, risk_se, risk_multiple = infer(risks, factor[:-1], errors[:-1], plain_factor[best])
    differences = risks - estimates[-1]
    difference, difference_se, multiple = infer(
        differences, factor[:-1] - factor[-1], errors[:-1] - errors[-1], plain_factor[best] - plain_factor[-1]
    )
    lower, upper = risk_interval(risks, risk_se, risk_multiple)
    table = pd.DataFrame(
        {
            "regime": names,
            "risk": risks,
            "lower": lower,
            "upper": upper,
            "difference": differences,
            "difference_lower": differences - multiple * difference_se,
            "difference_upper": differences + multiple * difference_se,
            "contender": _contenders(sign * risks, covariance[:-1, :-1], errors[:-1, :_DRAWS_FOR_PAIRS], level, floor),
        }
    )
    return names[best], _on_logit_scale(risk), difference, table


def contrast(pair: Estimate, level: float, chosen: Interval | None = None) -> pd.DataFrame:
    """The difference and the ratio of two risks. If the first was `chosen`, that is the interval of the difference."""
    rows = pd.DataFrame(
        [{key: it.item() for key, it in each(level).items()} for each in (pair.differences, pair.ratios)]
    )
    if chosen:
        # The ratio's limits lie as many plain margins from it as the difference's do.
        margins = ratio(np.array([chosen.lower, chosen.upper]) - chosen.estimate, chosen.naive_upper - chosen.estimate)
        estimate, upper = rows.loc[1, ["estimate", "upper"]]
        limits = estimate * ratio(upper, estimate, empty=np.nan) ** margins
        rows[["lower", "upper"]] = [[chosen.lower, chosen.upper], limits]
    return rows.assign(measure=["difference", "ratio"])[["measure", "estimate", "lower", "upper"]]


def band(curve: Estimate, *, level: float, seed: int) -> tuple[Floats, Floats]:
    """Lower and upper limits that hold all these risks at once."""
    factor, se = _factor(curve.covariance), curve.se
    draws = factor @ np.random.default_rng(seed).standard_normal((factor.shape[1], _DRAWS))
    return risk_interval(
        curve.values, se * widening(level, curve.clusters), _critical(_largest(draws, se * (se > 1e-8)), level)
    )


def _on_logit_scale(risk: Interval) -> Interval:
    """The same numbers of standard errors from the estimate, on the scale of every other interval for a risk."""
    values = np.array(risk)
    if 0 < risk.estimate < 1 - 1e-9:
        values[1:] = risk_interval(values[:1], values[1:] - risk.estimate, 1)[1]
    return Interval(*values.clip(0, 1).tolist())


def _factor(covariance: Floats) -> Floats:
    """A square root that, unlike Cholesky's, exists when neighbouring regimes are identical."""
    sizes, directions = np.linalg.eigh(covariance)
    # The symmetric root, because the signs of eigenvectors flip with rounding, and the draws would too.
    return (directions * np.sqrt(np.where(sizes > 1e-14 * sizes.max(initial=0), sizes, 0))) @ directions.T


def _largest(draws: Floats, se: Floats) -> Floats:
    """The largest standardised error in each draw."""
    return (np.abs(draws) * ratio(1, se).astype(draws.dtype)[:, None]).max(axis=0, initial=0)


def _critical(largest: Floats, level: float) -> float:
    return max(float(np.quantile(largest, level)), normal_quantile(level))


def _contenders(risks: Floats, covariance: Floats, errors: Floats, level: float, floor: float) -> Bools:
    """Multiple comparisons with the best: keep a regime unless some other is significantly lower."""
    variance = covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance
    precision = np.sqrt(ratio(1, variance * (variance > floor)))
    excess = ((risks[:, None] - risks) * precision).max(axis=1)
    # The critical value lies between that of one comparison and Bonferroni's, which settles most regimes.
    one, bonferroni = (normal_quantile(max(1 - 2 * (1 - level) / count, 1e-9)) for count in (1, max(len(risks) - 1, 1)))
    contender = excess <= one
    for regime in np.flatnonzero(~contender & (excess <= bonferroni)):
        null = ((errors[regime] - errors) * precision[regime, :, None].astype(errors.dtype)).max(axis=0)
        contender[regime] = excess[regime] <= np.quantile(null, level)
    return contender
