"""Models of the chance that something happens in a step, which can be refitted to a resample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints, expit
from dtrlib.base.packed import blocks, sum_of_blocks
from dtrlib.base.parallel import single_threaded
from dtrlib.models.learners import fit_predict
from dtrlib.models.logistic import STILL_MOVING, Design, information, sandwich, solve
from dtrlib.models.packed_design import PackedDesign

_LARGE, _SAMPLED, _SAMPLE = 200_000, 17, 1_000_000
_BLOCKS_OF_SCORES = 4
_NEARLY_NEVER = 1e-15
"""A separated model predicts exactly 0 or 1 for people whom it was not fitted on."""


@dataclass(frozen=True, eq=False)
class Observations:
    """What a model is fitted to: binomial observations, in all or none of whose `trials` it happened."""

    person: Ints
    happened: Bools
    trials: Ints
    n_people: int

    def __getitem__(self, rows: Any) -> "Observations":
        return Observations(self.person[rows], self.happened[rows], self.trials[rows], self.n_people)


@dataclass(frozen=True, eq=False)
class Predictions:
    """For memory: the chances of a packed design. Indexing works them out."""

    design: PackedDesign
    coefficients: Floats

    def __len__(self) -> int:
        return len(self.design)

    def __getitem__(self, rows: Ints | slice) -> Floats:
        if isinstance(rows, slice):
            log_odds = [self.design.log_odds(self.coefficients, each) for each in blocks(len(self))]
            return _chances(np.concatenate(log_odds)[rows])
        return _chances(self.design.log_odds(self.coefficients, rows.astype(np.intp, copy=False)))


Chances = Floats | Predictions


@dataclass(frozen=True, eq=False)
class PooledLogistic:
    """One logistic regression over the steps of everyone at risk."""

    observations: Observations
    design: Design | PackedDesign
    estimate: Floats
    """The coefficients of the design's basis."""
    last_step: Floats

    @classmethod
    def fit(cls, observations: Observations, design: Design | PackedDesign) -> Self:
        # Of many rows, most of Newton's steps are taken on a sample.
        apart = max(_SAMPLED, len(design) // _SAMPLE | 1) if len(design) > _LARGE else 1
        start, chosen = np.zeros((1, len(design.names))), observations.happened.copy()
        chosen[::apart] = True
        some = np.flatnonzero(chosen) if apart > 1 else slice(None)
        basis, few = design.at(some), observations[some]
        stands_for = np.where(few.happened, 1, apart)
        trials = (few.trials * stands_for).astype(float)
        if trials.max() > 1:
            # A chance per step is tiny, and from even odds Newton's method only creeps towards it.
            overall = (few.happened @ trials + 0.5) / (trials.sum() + 1)
            start += np.log(overall) * (basis @ stands_for) / stands_for.sum()
        if apart > 1:
            sample = solve(basis, (few.happened * trials)[None], trials[None], start, ridge=0.1 / trials.sum())
            start = sample.coefficients
        return cls(observations, design, *_fit(design, observations, None, start))

    @property
    def separated(self) -> bool:
        """Whether the maximum is at infinity: the likelihood has settled while the log-odds still move."""
        return bool(np.linalg.norm(self.last_step) * len(self.design) ** 0.5 > STILL_MOVING) and any(
            np.abs(self.last_step @ self.design.at(rows)).max() > STILL_MOVING for rows in blocks(len(self.design))
        )

    def chances(self, multiplicity: Floats | None = None) -> Chances:
        """The fitted chances, or those from a refit in which each person counts that many times."""
        if multiplicity is None:
            return self.predict(self.estimate)
        # People's influences give Newton's first step for next to nothing. Under separation they are no guide.
        step = (multiplicity - 1) @ self.influence
        start = self.estimate + step * (step @ step < 1)
        return self.predict(_fit(self.design, self.observations, multiplicity, start[None])[0])

    def predict(self, coefficients: Floats) -> Chances:
        if isinstance(self.design, PackedDesign):
            return Predictions(self.design, coefficients)
        return _chances(coefficients @ self.design.basis)

    def scores(self, unit: Ints) -> Floats:
        """The score of each independent unit, given each person's, of shape (units, coefficients)."""
        scores = np.zeros((len(self.estimate), unit.max() + 1))
        for rows in blocks(len(self.design), _BLOCKS_OF_SCORES):
            basis, seen = self.design.at(rows), self.observations[rows]
            residual, units = seen.trials * (seen.happened - _chances(self.estimate @ basis)), unit[seen.person]
            scores += [np.bincount(units, row * residual, scores.shape[1]) for row in basis]
        return scores.T

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients, if the model is right."""
        return np.linalg.pinv(self._curvature, rcond=1e-10, hermitian=True).astype(float)

    @cached_property
    def influence(self) -> Floats:
        """Each person's influence on the coefficients, of shape (people, coefficients)."""
        return self.scores(np.arange(self.observations.n_people)) @ self.covariance

    def coefficients(self, unit: Ints) -> pd.DataFrame:
        """Log odds ratios, with clustered standard errors."""
        se = sandwich(self.design.to_terms, self._curvature, self.scores(unit))
        return pd.DataFrame({"term": self.design.names, "estimate": self.design.to_terms @ self.estimate, "se": se})

    @cached_property
    def _curvature(self) -> Floats:
        def part(rows: slice) -> Any:
            chance = expit(self.estimate @ (basis := self.design.at(rows)))
            return information(basis, (self.observations.trials[rows] * chance * (1 - chance))[None])

        return sum_of_blocks(part, len(self.design))[0]


def _chances(log_odds: Floats) -> Floats:
    return expit(log_odds).clip(_NEARLY_NEVER, 1 - _NEARLY_NEVER)


def _fit(
    design: Design | PackedDesign, observations: Observations, multiplicity: Floats | None, start: Floats
) -> tuple[Floats, Floats]:
    """The coefficients, and Newton's last step."""

    def counts(rows: Ints | slice) -> tuple[Floats, Floats]:
        some = observations[rows]
        trials: Any = some.trials * (1.0 if multiplicity is None else multiplicity.take(some.person))
        return (some.happened * trials)[None], trials[None]

    if isinstance(design, PackedDesign):
        return design.fit(counts, start[0])
    if multiplicity is None:
        solution = design.fit(*counts(slice(None)), start)
    else:
        # Over a third of the people are absent from a resample.
        rows = np.flatnonzero((multiplicity > 0).take(observations.person))
        solution = design.on(rows).fit(*counts(rows), start)
    return solution.coefficients[0], solution.last_step[0]


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """A learner whose prediction for each person comes from other people's rows."""

    observations: Observations
    features: Floats
    learner: Any
    fold: Ints
    bound: float
    """A tree can call something impossible that then happens, which would give an infinite weight."""

    def chances(self, multiplicity: Floats | None = None) -> Floats:
        observations = self.observations
        copies = (
            np.ones_like(observations.person) if multiplicity is None else multiplicity.astype(int)[observations.person]
        )
        chances = np.empty(len(observations.person))
        for fold in np.unique(self.fold):
            held = self.fold == fold
            train = np.repeat(np.arange(len(held)), copies * ~held)
            trials = observations.trials[train].astype(float) if observations.trials.max() > 1 else None
            happened = observations.happened[train].astype(float)
            with single_threaded():
                chances[held] = fit_predict(self.learner, self.features[train], happened, self.features[held], trials)
        return chances.clip(self.bound, 1 - self.bound)

    def coefficients(self, unit: Ints) -> pd.DataFrame:
        return pd.DataFrame({"term": [], "estimate": [], "se": []})
