"""Pools an estimator's results over imputations, into one that every later step takes as it is."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from dtrlib.base import rubin
from dtrlib.base.arrays import Floats
from dtrlib.base.errors import AnalysisWarning
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.influence import ByRegime, Influence, Jackknife
from dtrlib.weighting.weights import Weights

_FEWEST_DEGREES = 50
"""Above this, the normal law's 95% interval is within 2.5% of the width of t's."""


def _pool(results: Sequence[Any], weights: Weights, *_: Any) -> Any:
    """The mean of the imputations' results. Where one of them has no estimate, neither has the mean."""
    fields: dict[str, Any] = {"estimate": rubin.mean([each.estimate for each in results])}
    if isinstance(results[0], Curves):
        fields["time_lost"] = rubin.mean([each.time_lost for each in results])
        fields["jackknife"] = _jackknife(results) if results[0].jackknife else None
    elif getattr(results[0], "on_treatment", None) is not None:
        fields["on_treatment"] = rubin.mean([each.on_treatment for each in results])
    return replace(results[0], weights=weights, imputations=tuple(results), **fields)


pooled = over_imputations(_pool)
"""Marks an estimator, whose first argument is the weights."""


@dataclass(frozen=True, eq=False)
class _PooledInfluence:
    """The imputations' influences side by side, and then their deviations: the products sum to Rubin's covariance."""

    parts: Sequence[Influence]
    deviations: Floats
    """Of shape (imputation, outcome, time + 1)."""

    @classmethod
    def of(cls, parts: Sequence[ByRegime], deviations: Floats, regime: int) -> Self:
        return cls([part(regime) for part in parts], deviations[:, regime])

    def at(self, time: int) -> Floats:
        within = [part.at(time) / np.sqrt(len(self.parts)) for part in self.parts]
        return np.hstack([*within, self.deviations[..., time - 1].T])

    def covariance(self, other: Self) -> Floats:
        within = [ours.covariance(theirs) for ours, theirs in zip(self.parts, other.parts, strict=True)]
        return np.mean(within, axis=0) + (self.deviations * other.deviations).sum(axis=0)


def _jackknife(curves: Sequence[Curves]) -> Jackknife:
    parts = [each.jackknife for each in curves if each.jackknife]
    values = np.array([each.values for each in curves])
    deviations = np.nan_to_num(rubin.deviations(values))
    last = deviations[:, :, 0, -2]
    at_horizon = np.mean([part.at_horizon for part in parts], axis=0) + last.T @ last
    _warn_of_few_imputations(last, at_horizon)
    stretched = [part.stretched for part in parts if part.stretched]
    return Jackknife(
        variance=np.mean([part.variance for part in parts], axis=0) + (deviations**2).sum(axis=0),
        with_usual_care=np.mean([part.with_usual_care for part in parts], axis=0)
        + (deviations * deviations[:, -1:]).sum(axis=0),
        at_horizon=at_horizon,
        shortfall=np.mean([part.shortfall for part in parts], axis=0),
        influence=partial(_PooledInfluence.of, [part.influence for part in parts], deviations),
        stretched=partial(_PooledInfluence.of, stretched, deviations) if stretched else None,
        between=deviations,
    )


def _warn_of_few_imputations(between: Floats, covariance: Floats) -> None:
    variance = covariance.diagonal() + covariance[-1, -1] - 2 * covariance[-1]
    degrees = rubin.degrees_of_freedom(between - between[:, -1:], variance * (variance > 1e-14))
    if (degrees < _FEWEST_DEGREES).any():
        message = (
            f"The {len(between)} imputations disagree too much for so few. Intervals for one regime allow for that, "
            "but those for the best regime and for all at once are too narrow. Make more imputations."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=5)
