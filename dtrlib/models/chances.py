"""Models of the chance that something happens in a step, which can be refitted to a resample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints, expit
from dtrlib.base.parallel import single_threaded
from dtrlib.models.learners import fit_predict
from dtrlib.models.logistic import Design, Solution, information, solve

_LARGE, _SAMPLED = 200_000, 17
_NEARLY_NEVER = 1e-15
"""A separated model predicts exactly 0 or 1 for people whom it was not fitted on."""


@dataclass(frozen=True, eq=False)
class Observations:
    """What a model is fitted to: binomial observations, in all or none of whose `trials` it happened."""

    person: Ints
    happened: Floats
    trials: Floats
    n_people: int


@dataclass(frozen=True, eq=False)
class PooledLogistic:
    """One logistic regression over the steps of everyone at risk."""

    observations: Observations
    design: Design
    solution: Solution

    @classmethod
    def fit(cls, observations: Observations, design: Design) -> Self:
        start = np.zeros((1, len(design.names)))
        if observations.trials.max() > 1:
            # A chance per step is tiny, and from even odds Newton's method only creeps towards it.
            overall = (observations.happened @ observations.trials + 0.5) / (observations.trials.sum() + 1)
            start += np.log(overall) * design.basis.mean(axis=1)
        if len(observations.trials) > _LARGE:
            # Most of Newton's steps are then taken on a sample.
            some = np.flatnonzero((np.arange(len(observations.trials)) % _SAMPLED == 0) | (observations.happened > 0))
            happened, trials = observations.happened[some], observations.trials[some]
            trials = trials * np.where(happened > 0, 1, _SAMPLED)
            start = solve(
                design.on(some).basis, (happened * trials)[None], trials[None], start, ridge=1e-7
            ).coefficients
        return cls(
            observations,
            design,
            design.fit((observations.happened * observations.trials)[None], observations.trials[None], start),
        )

    def chances(self, multiplicity: Floats | None = None) -> Floats:
        """The fitted chances, or those from a refit in which each person counts that many times."""
        if multiplicity is None:
            return self.predict(self.solution.coefficients[0])
        # Over a third of the people are absent from a resample.
        rows = np.flatnonzero((multiplicity > 0).take(self.observations.person))
        trials = (multiplicity.take(self.observations.person.take(rows)) * self.observations.trials.take(rows))[None]
        # People's influences give Newton's first step for next to nothing. Under separation they are no guide.
        step = (multiplicity - 1) @ self.influence
        start = self.solution.coefficients + step * (step @ step < 1)
        refitted = self.design.on(rows).fit(trials * self.observations.happened.take(rows), trials, start)
        return self.predict(refitted.coefficients[0])

    def predict(self, coefficients: Floats) -> Floats:
        return expit(coefficients @ self.design.basis).clip(_NEARLY_NEVER, 1 - _NEARLY_NEVER)

    def scores(self, unit: Ints) -> Floats:
        """The score of each independent unit, given each person's, of shape (units, coefficients)."""
        residual, units = (
            self.observations.trials * (self.observations.happened - self.chances()),
            unit[self.observations.person],
        )
        return np.column_stack([np.bincount(units, row * residual, unit.max() + 1) for row in self.design.basis])

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients, if the model is right."""
        chance = self.chances()
        curvature = information(self.design.basis, (self.observations.trials * chance * (1 - chance))[None])[0]
        return np.linalg.pinv(curvature, rcond=1e-10, hermitian=True)

    @cached_property
    def influence(self) -> Floats:
        """Each person's influence on the coefficients, of shape (people, coefficients)."""
        return self.scores(np.arange(self.observations.n_people)) @ self.covariance

    def coefficients(self, unit: Ints) -> pd.DataFrame:
        """Log odds ratios, with clustered standard errors."""
        se = self.design.clustered_errors(self.solution.log_odds[0], self.observations.trials, self.scores(unit))
        estimate = self.design.to_terms @ self.solution.coefficients[0]
        return pd.DataFrame({"term": self.design.names, "estimate": estimate, "se": se})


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
            trials = observations.trials[train] if observations.trials.max() > 1 else None
            with single_threaded():
                chances[held] = fit_predict(
                    self.learner, self.features[train], observations.happened[train], self.features[held], trials
                )
        return chances.clip(self.bound, 1 - self.bound)

    def coefficients(self, unit: Ints) -> pd.DataFrame:
        return pd.DataFrame({"term": [], "estimate": [], "se": []})
