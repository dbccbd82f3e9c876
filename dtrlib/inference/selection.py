"""Inference that allows for the best regime having been chosen from the same data."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.parallel import single_threaded
from dtrlib.base.results import OBSERVED, Result, normal_quantile, risk_interval
from dtrlib.cohorts.panel import EVENT
from dtrlib.display.methods import ShowsSelection
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.heavy_weights import HeavyWeights, stretch
from dtrlib.inference.confounding import e_value, leave_out_each
from dtrlib.inference.hybrid import PROJECTION_SHARE, hybrid_bounds, winning_range
from dtrlib.weighting.weights import effective_size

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


@dataclass(frozen=True, eq=False, repr=False)
class Selection(ShowsSelection, Result):
    """The best regime and what can honestly be said of it. Made by `select`."""

    best: str
    risk: Interval
    difference: Interval
    """The best regime's risk minus usual care's. Below zero is a gain, unless the event is wished for."""
    regimes: pd.DataFrame
    curves: Curves

    @property
    def method(self) -> Literal["simultaneous", "hybrid"]:
        """The kind of interval in `risk` and `difference`."""
        return _method(self.curves)

    @property
    def contenders(self) -> list[str]:
        """The regimes that cannot be told from the best. The truly best is among them, at the confidence level."""
        return list(self.regimes.loc[self.regimes["contender"], "regime"])

    def to_frame(self) -> pd.DataFrame:
        """Each regime's risk and difference from usual care, with intervals that hold for all regimes at once."""
        return self.regimes.copy()

    def e_values(self) -> pd.DataFrame:
        """The best regime's risk ratio to usual care and its limit nearer to 1, each with its E-value.

        The limit is that of `difference`, so it allows for the choice. It is 1 if that interval holds no difference.
        """
        gap, usual = self.difference, self.curves.estimate[-1, 0, -1]
        ratios = 1 + ratio(np.array([gap.estimate, np.clip(0, gap.lower, gap.upper)]), usual, empty=np.nan)
        table = {"regime": self.best, "measure": ["estimate", "limit"], "ratio": ratios, "e_value": e_value(ratios)}
        return pd.DataFrame(table)

    def confounding(self) -> pd.DataFrame:
        """The best regime against usual care with nothing `left_out` of the models, and then each covariate in turn.

        `e_value` is that of the shift in the ratio: how strong a confounder the covariate is, on the scale of
        `e_values`. These refits are logistic, even where the study uses a learner, and with steps Aalen-Johansen's.
        """
        return leave_out_each(self.curves, self.best)

    def summary(self) -> pd.DataFrame:
        table = pd.DataFrame([self.risk, self.difference])
        table.insert(0, "measure", ["risk", "difference"])
        table.insert(0, "regime", self.best)
        return table


def select(curves: Curves, *, seed: int = 0) -> Selection:
    """Choose the regime with the best risk at the horizon, and allow for that choice.

    The doubly robust estimator's winner gets the interval that holds for all regimes at once, which finds a gain more
    often where rivals are alike. Any other's gets the hybrid interval. Critical values are simulated from the joint
    normal law of the estimates, and `seed` fixes them.
    """
    with single_threaded():
        return _select(curves, seed)


def _select(curves: Curves, seed: int) -> Selection:
    jackknife, best_name = curves.require_jackknife(), curves.best
    if best_name is None:
        raise InputError("No regime can be chosen: under each, people run out before the horizon. Shorten the horizon.")
    kept = np.append(np.flatnonzero(np.isfinite(curves.candidates)), len(curves.candidates))
    names = [curves.weights.names[index] for index in kept[:-1]]
    best, level = names.index(best_name), curves.level
    sign = curves.weights.cohort.sign
    estimates, covariance = curves.estimate[kept, 0, -1], jackknife.at_horizon[np.ix_(kept, kept)]
    covariance = covariance + np.diag([_variance_without_events(curves, index) for index in kept])
    # Each estimate's error is its row of `factor` times independent standard normals.
    plain_factor = _factor(covariance)
    floor = _NEGLIGIBLE * covariance.diagonal().max()
    differ = ((plain_factor[:-1] - plain_factor[best]) ** 2).sum(axis=1) > floor
    factor = _stretched(plain_factor, plain_factor[-1], jackknife.shortfall[kept] * differ.any())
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
        if _method(curves) == "simultaneous":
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
    return Selection(best_name, _on_logit_scale(risk), difference, table, curves)


def confidence_band(curves: Curves, regime: str, *, seed: int = 0) -> pd.DataFrame:
    """A band that holds a regime's whole curve for the event, and not just one time of it."""
    index, jackknife = curves.weights.index(regime), curves.require_jackknife()
    times = np.flatnonzero(np.isfinite(curves.estimate[index, 0])) + 1
    values = _on_event(curves, regime)
    if not jackknife.stretched and regime != OBSERVED:
        usual = _on_event(curves, OBSERVED)
        gaps: list[Any] = [(it, _on_event(it, regime) - _on_event(it, OBSERVED)) for it in curves.imputations]
        each = [HeavyWeights.of(it.weights).by_time(index, gap) for it, gap in gaps or [(curves, values - usual)]]
        values = _stretched(values, usual, np.mean(each, axis=0))
    values = values[times - 1]
    factor = _factor(values @ values.T)
    draws = factor @ np.random.default_rng(seed).standard_normal((factor.shape[1], _DRAWS))
    risk, se = curves.estimate[index, 0, times - 1], np.linalg.norm(values, axis=1)
    lower, upper = risk_interval(risk, se, _critical(_largest(draws, se * (se > 1e-8)), curves.level))
    return pd.DataFrame({"regime": regime, "time": times, "estimate": risk, "lower": lower, "upper": upper})


def _method(curves: Curves) -> Literal["simultaneous", "hybrid"]:
    return "simultaneous" if curves.estimator == "dr" else "hybrid"


def _on_event(curves: Curves, regime: str) -> Floats:
    """The influences on the event's risk, of shape (time, people)."""
    influence = curves.require_jackknife().errors(curves.weights.index(regime))
    return np.array([influence.at(time)[0] for time in range(1, curves.weights.cohort.horizon + 1)])


def _stretched(errors: Floats, usual: Floats, shortfall: Floats) -> Floats:
    """Rows of loadings, with their differences from usual care's made large enough."""
    gaps = errors - usual
    return errors + (stretch((gaps**2).sum(axis=1), shortfall)[:, None] - 1) * gaps


def _on_logit_scale(risk: Interval) -> Interval:
    """The same numbers of standard errors from the estimate, on the scale of every other interval for a risk."""
    values = np.array(risk)
    if 0 < risk.estimate < 1 - 1e-9:
        values[1:] = risk_interval(values[:1], values[1:] - risk.estimate, 1)[1]
    return Interval(*values.clip(0, 1).tolist())


def _variance_without_events(curves: Curves, regime: int) -> float:
    """The jackknife is sure of a risk of zero, however few people it rests on, and such a regime always wins.

    It gets the variance whose plain interval reaches the exact binomial limit for its effective sample size.
    """
    weights = curves.population
    if weights.counts[regime, ..., EVENT].any():
        return 0.0
    size = effective_size(weights.of(regime)[weights.cohort.panel.last_row])
    limit = 1 - ((1 - curves.level) / 2) ** (1 / max(size, 1))
    return (limit / normal_quantile(curves.level)) ** 2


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
