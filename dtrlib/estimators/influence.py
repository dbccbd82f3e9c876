"""Each person's influence on an estimate: its derivative with respect to how much that person counts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from dtrlib.base.arrays import Floats
from dtrlib.base.parallel import side_by_side
from dtrlib.base.progress import progress
from dtrlib.cohorts.panel import Panel
from dtrlib.estimators.heavy_weights import HeavyWeights
from dtrlib.weighting.weights import Weights


class Influence(Protocol):
    """The influences on one regime's curves, and on its restricted means, which follow the last time."""

    def at(self, time: int) -> Floats:
        """Of shape (outcome, people)."""

    def covariance(self, other: Self) -> Floats:
        """The infinitesimal jackknife covariance with another regime's, of shape (outcome, time + 1)."""


ByRegime = Callable[[int], Influence]


@dataclass(frozen=True, eq=False)
class RunningInfluence:
    """For speed: influences of the form loadings(t) · state(t), where a state stops changing at its last row.

    Variances at all times then take one pass over the rows.
    """

    panel: Panel
    state: Floats
    """Of shape (terms, rows)."""
    loadings: Floats
    """Of shape (outcome, time, terms)."""
    on_means: Floats
    """Of shape (outcome, people)."""

    def at(self, time: int) -> Floats:
        if time > self.panel.horizon:
            return self.on_means
        rows = self.panel.periods[time - 1]
        finished = self._final[:, rows.stop - rows.start :]
        return np.hstack([self.loadings[:, time - 1] @ state for state in (self.state[:, rows], finished)])

    @cached_property
    def _final(self) -> Floats:
        return self.state.take(self.panel.last_row, axis=1)

    def covariance(self, other: Self) -> Floats:
        products = []
        finished = np.zeros((len(self.state), len(other.state)))
        for rows, following in pairwise([*self.panel.periods, slice(0, 0)]):
            split = rows.start + following.stop - following.start
            finished = finished + self.state[:, split : rows.stop] @ other.state[:, split : rows.stop].T
            products.append(finished + self.state[:, rows.start : split] @ other.state[:, rows.start : split].T)
        curves = np.einsum("oka,kab,okb->ok", self.loadings, np.array(products), other.loadings)
        return np.column_stack([curves, np.einsum("oi,oi->o", self.on_means, other.on_means)])


@dataclass(frozen=True, eq=False)
class DenseInfluence:
    values: Floats
    """Of shape (outcome, time + 1, people)."""

    def at(self, time: int) -> Floats:
        return self.values[:, time - 1]

    def covariance(self, other: Self) -> Floats:
        return np.einsum("oki,oki->ok", self.values, other.values)


@dataclass(frozen=True, eq=False)
class Jackknife:
    """What intervals need from the influences, which are too large to keep for every regime."""

    variance: Floats
    """Of shape (regimes + 1, outcome, time + 1)."""
    with_usual_care: Floats
    """The covariance with usual care, of the same shape."""
    at_horizon: Floats
    """The covariance matrix of all the risks at the horizon."""
    shortfall: Floats
    """What heavy weights would add to the variance of each difference from usual care at the horizon."""
    influence: ByRegime
    """Works one regime's influences out again. Where people are clustered, they are those of the clusters."""
    stretched: ByRegime | None
    """Where the variances already make up their shortfall, the influences that they come from."""
    between: Floats | None = None
    """As in `Estimate`, with a first axis before those of `variance`."""

    @classmethod
    def of_people(cls, influence: ByRegime, weights: Weights, stretched: ByRegime | None = None) -> Self:
        if weights.cohort.cluster:
            influence = _ByCluster(influence, weights)
            stretched = stretched and _ByCluster(stretched, weights)
        return cls.of_units(influence, weights, stretched)

    @classmethod
    def of_units(cls, influence: ByRegime, weights: Weights, stretched: ByRegime | None = None) -> Self:
        n_regimes, horizon, errors = len(weights.regimes), weights.cohort.horizon, stretched or influence
        usual_care = errors(n_regimes)
        variance, with_usual_care = np.empty((2, n_regimes + 1, 2, horizon + 1))
        final = np.empty((n_regimes + 1, usual_care.at(horizon).shape[1]))
        shortfall, heavy = np.zeros(n_regimes + 1), None if stretched else HeavyWeights.of(weights)
        final[-1] = usual_care.at(horizon)[0]

        def measure(regime: int) -> None:
            each = errors(regime) if regime < n_regimes else usual_care
            variance[regime], with_usual_care[regime] = each.covariance(each), each.covariance(usual_care)
            if regime < n_regimes:
                final[regime] = each.at(horizon)[0]
                shortfall[regime] = heavy.shortfall(regime)(horizon, final[regime] - final[-1]) if heavy else 0

        with progress("Standard errors", n_regimes + 1) as advance:
            for _ in side_by_side(measure, range(n_regimes + 1), len(weights.cohort.panel.time)):
                advance(1)
        return cls(np.maximum(variance, 0), with_usual_care, final @ final.T, shortfall, influence, stretched)

    @property
    def errors(self) -> ByRegime:
        """The influences that give `variance`."""
        return self.stretched or self.influence

    def covariance_with(self, reference: int) -> Floats:
        if reference == len(self.variance) - 1:
            return self.with_usual_care
        other = self.errors(reference)
        return np.array([self.errors(regime).covariance(other) for regime in range(len(self.variance))])


def at_all_times(influence: Influence, horizon: int) -> Floats:
    """Of shape (outcome, time + 1, people)."""
    return np.stack([influence.at(time) for time in range(1, horizon + 2)], axis=1)


@dataclass(frozen=True, eq=False)
class _ByCluster:
    """Where clusters are large, as people are in their trials, theirs are slow to work out and small to keep."""

    of_people: ByRegime
    weights: Weights
    _kept: dict[int, DenseInfluence] = field(default_factory=dict)

    def __call__(self, regime: int) -> DenseInfluence:
        if regime in self._kept:
            return self._kept[regime]
        people, cohort = self.of_people(regime), self.weights.cohort
        sums = [[np.bincount(cohort.unit, each) for each in people.at(time)] for time in range(1, cohort.horizon + 2)]
        made = DenseInfluence(np.array(sums, dtype=float).swapaxes(0, 1))
        if made.values.size * len(self.weights.names) <= len(cohort.panel.time):
            self._kept[regime] = made
        return made
