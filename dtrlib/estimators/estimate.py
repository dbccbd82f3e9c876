"""An estimate as a value: names, numbers and their covariance, with no people in it.

Contrasts, choosing and bands need no more, so they serve one cohort and a combination of several alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtrlib.base import rubin
from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.results import normal_quantile, widening

TIE = 1e-12
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Estimate:
    """Jointly normal estimates. The last is the reference of any contrast.

    Any axes before those of `names` hold further sets, such as one for each time, whose covariance is not kept.
    """

    names: tuple[Any, ...]
    values: Floats
    covariance: Floats
    shortfall: Floats | float = 0.0
    """What heavy weights would add to the variance of each difference from the last: see `heavy_weights`."""
    between: Floats | None = None
    """Deviations whose products are a part of `covariance`. There are few of them, so intervals take t's quantile."""
    clusters: float = np.inf
    """The effective number of clusters from which `covariance` was estimated, if people are clustered."""

    @property
    def se(self) -> Floats:
        return _root(self._variance)

    def among(self, names: Sequence[Any]) -> "Estimate":
        """These alone, in this order, with no shortfall."""
        kept = [self.names.index(name) for name in names]
        covariance, between = self.covariance[..., kept, :][..., kept], self.between
        between = None if between is None else between[..., kept]
        return Estimate(tuple(names), self.values[..., kept], covariance, between=between, clusters=self.clusters)

    def multiple(self, level: float) -> Floats:
        """How many standard errors make an interval for each value."""
        return self._multiple(level, self._variance, self.between)

    def differences(self, level: float) -> dict[str, Floats]:
        """The `estimate`, `se`, `lower` and `upper` of each other value minus the last."""
        difference = self.values[..., :-1] - self.values[..., -1:]
        se, margin = self._against_last(np.ones_like(self.values), level)
        return {"estimate": difference, "se": se, "lower": difference - margin, "upper": difference + margin}

    def ratios(self, level: float) -> dict[str, Floats]:
        """The same for each other value over the last. The interval is symmetric on the log scale."""
        quotient = ratio(self.values[..., :-1], self.values[..., -1:], empty=np.nan)
        log_se, margin = self._against_last(ratio(1, self.values, empty=np.nan), level)
        with np.errstate(over="ignore"):
            fold = np.exp(margin)
        return {"estimate": quotient, "se": quotient * log_se, "lower": quotient / fold, "upper": quotient * fold}

    @property
    def _variance(self) -> Floats:
        return self.covariance.diagonal(axis1=-2, axis2=-1)

    def _against_last(self, slope: Floats, level: float) -> tuple[Floats, Floats]:
        """The standard error and margin of f(value) - f(last), by the delta method. `slope` is f's at each value."""
        own, shared = self._variance * slope**2, self.covariance[..., -1] * slope * slope[..., -1:]
        variance = (own + own[..., -1:] - 2 * shared)[..., :-1]
        moves = None if self.between is None else (self.between * slope)[..., :-1] - (self.between * slope)[..., -1:]
        return _root(variance), _root(variance) * self._multiple(level, variance, moves)

    def _multiple(self, level: float, variance: Floats, between: Floats | None) -> Floats:
        quantile = normal_quantile(level) if between is None else rubin.t_quantile(level, between, variance)
        return np.broadcast_to(quantile * widening(level, self.clusters), variance.shape)


def lowest(risks: Floats) -> int | None:
    """The index of the lowest risk, ties going to the first, or None when all are missing."""
    if np.isnan(risks).all():
        return None
    return int(np.argmax(risks <= np.nanmin(risks) + TIE))


def stretched(errors: Floats, reference: Floats, shortfall: Floats) -> Floats:
    """Rows of errors, moved away from the reference's until the variance of each difference has grown by its shortfall.

    That keeps the correlations of the differences.
    """
    gaps = errors - reference
    variance = np.vecdot(gaps, gaps)
    gaps *= np.sqrt(1 + ratio(np.maximum(shortfall, 0), variance * (variance > _ROUNDING**2)))[:, None] - 1
    return np.add(errors, gaps, out=gaps)


def _root(variance: Floats) -> Floats:
    return np.sqrt(np.maximum(variance, 0))
