"""Runs an estimator on each imputation, and pools the results into one that every later step takes as it is."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

import numpy as np

from dtrlib.base import rubin
from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.influence import ByRegime, Influence, Jackknife
from dtrlib.weighting.weights import Weights

Options = ParamSpec("Options")
Estimate = TypeVar("Estimate")

_FEWEST_DEGREES = 50
"""Above this, the normal law's 95% interval is within 2.5% of the width of t's."""


def pooled(
    estimator: Callable[Concatenate[Weights, Options], Estimate],
) -> Callable[Concatenate[Weights, Options], Estimate]:
    """Let an estimator take the weights of a cohort with several imputations."""

    @wraps(estimator)
    def estimate(weights: Weights, *arguments: Options.args, **options: Options.kwargs) -> Estimate:
        if not weights.imputations:
            return estimator(weights, *arguments, **options)
        return pool([estimator(each, *arguments, **options) for each in weights.imputations], weights)

    return cast(Any, estimate)


def pool(results: Sequence[Estimate], weights: Weights) -> Estimate:
    """The mean of the imputations' results. Where one of them has no estimate, neither has the mean."""
    each: Sequence[Any] = results
    fields: dict[str, Any] = {"estimate": np.mean([result.estimate for result in each], axis=0)}
    if isinstance(each[0], Curves):
        fields["time_lost"] = np.mean([result.time_lost for result in each], axis=0)
        fields["jackknife"] = _jackknife(each) if each[0].jackknife else None
    statistic = partial(_mean, [result.statistic for result in each])
    return replace(each[0], weights=weights, statistic=statistic, imputations=tuple(each), **fields)


def within_each(curves: Any, people: Bools) -> list[Any]:
    """Each imputation's curves `within` these people."""
    places = curves.weights.cohort.places
    return [each.within(people[place]) for each, place in zip(curves.imputations, places, strict=True)]


def _mean(statistics: Sequence[Callable[[Weights], Floats]], weights: Weights) -> Floats:
    return np.mean([statistic(each) for statistic, each in zip(statistics, weights.imputations, strict=True)], axis=0)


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
    _warn_of_few_imputations(values[:, :, 0, -2], at_horizon)
    stretched = [part.stretched for part in parts if part.stretched]
    return Jackknife(
        variance=np.mean([part.variance for part in parts], axis=0) + (deviations**2).sum(axis=0),
        with_usual_care=np.mean([part.with_usual_care for part in parts], axis=0)
        + (deviations * deviations[:, -1:]).sum(axis=0),
        at_horizon=at_horizon,
        shortfall=np.mean([part.shortfall for part in parts], axis=0),
        influence=partial(_PooledInfluence.of, [part.influence for part in parts], deviations),
        stretched=partial(_PooledInfluence.of, stretched, deviations) if stretched else None,
    )


def _warn_of_few_imputations(risks: Floats, covariance: Floats) -> None:
    variance = covariance.diagonal() + covariance[-1, -1] - 2 * covariance[-1]
    degrees = rubin.degrees_of_freedom(risks - risks[:, -1:], variance * (variance > 1e-14))
    if (degrees < _FEWEST_DEGREES).any():
        message = (
            f"The {len(risks)} imputations disagree too much for so few. Intervals for one regime allow for that, but "
            "those for the best regime and for all at once are too narrow. Make more imputations."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=5)
