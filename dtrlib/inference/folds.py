"""Every regime's estimate in the training and test parts of each fold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dtrlib.base import rubin
from dtrlib.base.arrays import Floats, Ints, ratio
from dtrlib.base.errors import FitError, InputError
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.cohorts.strata import stratify
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.doubly_robust import DoublyRobust
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.estimators.incidence import empirical_incidence
from dtrlib.estimators.influence import at_all_times
from dtrlib.estimators.msm import MarginalStructuralModel
from dtrlib.estimators.periods import gathering
from dtrlib.weighting.weights import Weights

_MOST_COHORTS = 100
"""A weight that stands for more than this many whole cohorts comes from separation."""


class Fold(NamedTuple):
    choose_by: Floats
    """The risks at the horizon in the training part, of shape (stratum, regime). NaN cannot be chosen."""
    curves: Floats
    """In the test part, of shape (stratum, regime, outcome, time)."""


def _mean(imputations: Sequence[Iterator[Fold]], *_: Any) -> Iterator[Fold]:
    """A person is in the same fold in each, and the choice comes after the mean."""
    return (Fold(*map(rubin.mean, zip(*folds, strict=True))) for folds in zip(*imputations, strict=True))


@over_imputations(_mean)
def estimate_by_fold(
    weights: Weights,
    deals: Ints,
    strata: Sequence[str],
    msm: MarginalStructuralModel | None,
    dr: DoublyRobust | None,
    refit: bool,
) -> Iterator[Fold]:
    """First with everyone in both parts, and then each fold in turn. `deals` has each person's fold in each repeat."""
    masks = np.array(list(stratify(weights.cohort, strata).values()))
    source: _FromCounts | _FromInfluences
    if dr:
        source = _FromInfluences([dr.within(people) for people in masks] if strata else [dr])
    elif msm:
        if not set(weights.cohort.baseline(strata, "strata")) <= msm.model.adjusts_for:
            raise InputError(
                "To choose a regime for each stratum by the MSM, its formula must use the strata's columns."
            )
        first = np.unique(msm.model.pattern, return_index=True)[1]
        source = _FromCounts(weights, msm.model, msm.model.pattern, masks[:, first].astype(float), refit)
    else:
        source = _FromCounts(weights, None, masks.argmax(axis=0), np.eye(len(masks)), refit)
    yield source.whole()
    for fold_of in deals:
        yield from source.by_fold(fold_of.astype(np.intp), int(deals.max()) + 1)


@dataclass(frozen=True, eq=False)
class _FromCounts:
    """Aalen-Johansen or the MSM, from counts by group. A stratum is a set of groups."""

    weights: Weights
    model: HazardModel | None
    group: Ints
    membership: Floats
    """Of shape (stratum, group)."""
    refit: bool

    def whole(self) -> Fold:
        n_groups = self.membership.shape[1]
        counts = self._count(self.weights, self.weights, self.group, n_groups)[:, 0]
        return self._estimate(counts, np.bincount(self.group, self.weights.multiplicity, n_groups).astype(float))

    def by_fold(self, fold_of: Ints, n_folds: int) -> Iterator[Fold]:
        weights, n_groups = self.weights, self.membership.shape[1]
        cell = fold_of * n_groups + self.group
        sizes = np.bincount(cell, weights.multiplicity, n_folds * n_groups).reshape(-1, n_groups).astype(float)
        counts = None if self.refit else self._count(weights, weights, cell, sizes.size)
        for fold in range(n_folds):
            others = np.arange(n_folds) != fold
            try:
                if counts is None or self.refit:
                    trained = weights.refit(weights.multiplicity * others[fold_of])
                    counts = self._count(replace(trained, multiplicity=weights.multiplicity), trained, cell, sizes.size)
                train = self._estimate(counts[:, others].sum(axis=1), sizes[others].sum(axis=0)).choose_by
                test = self._estimate(counts[:, fold], sizes[fold]).curves
                if self.refit:
                    # The training part called someone's decision impossible, so they alone would be the estimate.
                    swamped = counts[:, fold].max(axis=(1, 2, 3)) > _MOST_COHORTS * sizes.sum()
                    test[:, swamped | (swamped.any() and self.model is not None)] = np.nan
            except FitError:
                test = np.full((len(self.membership), len(weights.regimes), 2, weights.cohort.horizon), np.nan)
                train = test[..., 0, -1]
            yield Fold(train, test)

    def _count(self, weights: Weights, trained: Weights, cell: Ints, n_cells: int) -> Floats:
        """Of shape (regime, fold, group, time, outcome)."""
        counts = weights.count_by(cell, n_cells, gathering(weights) if self.model else None)[:-1]
        counts = counts.reshape(len(counts), -1, self.membership.shape[1], *counts.shape[2:])
        return counts * self.model.stabilizer(trained)[:, None, ..., None] if self.model else counts

    def _estimate(self, counts: Floats, sizes: Floats) -> Fold:
        by_stratum, steps = np.einsum("sg,rgko->srko", self.membership, counts), self.weights.cohort.steps_per_period
        empirical = empirical_incidence(by_stratum, 1 if self.model else steps)[0]
        curves = self.model.curves(counts, self.membership * sizes) if self.model else empirical
        return Fold(np.where(np.isnan(empirical), np.nan, curves)[..., 0, -1], curves)


@dataclass(frozen=True, eq=False)
class _FromInfluences:
    """To first order, what fitting every model to a part again would give."""

    strata: Sequence[Curves]

    def whole(self) -> Fold:
        return Fold(np.array([it.candidates for it in self.strata]), np.array([it.estimate[:-1] for it in self.strata]))

    def by_fold(self, fold_of: Ints, n_folds: int) -> Iterator[Fold]:
        train, test = zip(*(self._split(each, fold_of, n_folds) for each in self.strata), strict=True)
        return map(Fold, np.stack(train, axis=1), np.stack(test, axis=1))

    @staticmethod
    def _split(curves: Curves, fold_of: Ints, n_folds: int) -> tuple[Floats, Floats]:
        weights, cohort = curves.weights, curves.weights.cohort
        assert curves.jackknife
        in_fold = np.zeros((cohort.unit.max() + 1, n_folds))
        in_fold[cohort.unit, fold_of] = 1
        share = np.bincount(fold_of, weights.multiplicity, n_folds) / weights.multiplicity.sum()
        influences = (curves.jackknife.influence(regime) for regime in range(len(weights.regimes)))
        moves = np.array([at_all_times(each, cohort.horizon)[:, :-1] @ in_fold for each in influences])
        moves = np.moveaxis(moves, -1, 0)
        train = curves.candidates - ratio(moves[:, :, 0, -1], 1 - share[:, None], empty=np.nan)
        return train, curves.estimate[:-1] + ratio(moves, share[:, None, None, None], empty=np.nan)
