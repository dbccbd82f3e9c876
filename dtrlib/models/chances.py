"""Models of the chance that something happens in a step, which can be refitted to a resample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints, expit
from dtrlib.base.parallel import single_threaded
from dtrlib.models.learners import fit_predict
from dtrlib.models.logistic import Design, Solution, information

_NEARLY_NEVER = 1e-15
"""A separated model predicts exactly 0 or 1 for people whom it was not fitted on."""


@dataclass(frozen=True, eq=False)
class Runs:
    """What a model is fitted to: runs of steps in all or none of which it happened."""

    person: Ints
    happened: Floats
    trials: Floats
    n_people: int


@dataclass(frozen=True, eq=False)
class PooledLogistic:
    """One logistic regression over the steps of everyone at risk."""

    runs: Runs
    design: Design
    solution: Solution

    @classmethod
    def fit(cls, runs: Runs, design: Design) -> Self:
        start = np.zeros((1, len(design.names)))
        if runs.trials.max() > 1:
            # A chance per step is tiny, and from even odds Newton's method only creeps towards it.
            overall = (runs.happened @ runs.trials + 0.5) / (runs.trials.sum() + 1)
            start += np.log(overall) * design.basis.mean(axis=1)
        return cls(runs, design, design.fit((runs.happened * runs.trials)[None], runs.trials[None], start))

    def chances(self, multiplicity: Floats | None = None) -> Floats:
        """The fitted chances, or those from a refit in which each person counts that many times."""
        if multiplicity is None:
            return self.predict(self.solution.coefficients[0])
        # Over a third of the people are absent from a resample.
        rows = np.flatnonzero((multiplicity > 0).take(self.runs.person))
        trials = (multiplicity.take(self.runs.person.take(rows)) * self.runs.trials.take(rows))[None]
        refitted = self.design.on(rows).fit(trials * self.runs.happened.take(rows), trials, self.solution.coefficients)
        return self.predict(refitted.coefficients[0])

    def predict(self, coefficients: Floats) -> Floats:
        return expit(coefficients @ self.design.basis).clip(_NEARLY_NEVER, 1 - _NEARLY_NEVER)

    def scores(self, unit: Ints) -> Floats:
        """The score of each independent unit, given each person's, of shape (units, coefficients)."""
        residual, of_run = self.runs.trials * (self.runs.happened - self.chances()), unit[self.runs.person]
        return np.column_stack([np.bincount(of_run, row * residual, unit.max() + 1) for row in self.design.basis])

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients, if the model is right."""
        chance = self.chances()
        curvature = information(self.design.basis, (self.runs.trials * chance * (1 - chance))[None])[0]
        return np.linalg.pinv(curvature, rcond=1e-10, hermitian=True)

    @cached_property
    def influence(self) -> Floats:
        """Each person's influence on the coefficients, of shape (people, coefficients)."""
        return self.scores(np.arange(self.runs.n_people)) @ self.covariance

    def coefficients(self, unit: Ints) -> pd.DataFrame:
        """Log odds ratios, with clustered standard errors."""
        se = self.design.clustered_errors(self.solution.log_odds[0], self.runs.trials, self.scores(unit))
        estimate = self.design.to_terms @ self.solution.coefficients[0]
        return pd.DataFrame({"term": self.design.names, "estimate": estimate, "se": se})


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """A learner whose prediction for each person comes from other people's rows."""

    runs: Runs
    features: Floats
    learner: Any
    fold: Ints
    bound: float
    """A tree can call something impossible that then happens, which would give an infinite weight."""

    def chances(self, multiplicity: Floats | None = None) -> Floats:
        runs = self.runs
        copies = np.ones_like(runs.person) if multiplicity is None else multiplicity.astype(int)[runs.person]
        chances = np.empty(len(runs.person))
        for fold in np.unique(self.fold):
            held = self.fold == fold
            train = np.repeat(np.arange(len(held)), copies * ~held)
            trials = runs.trials[train] if runs.trials.max() > 1 else None
            with single_threaded():
                chances[held] = fit_predict(
                    self.learner, self.features[train], runs.happened[train], self.features[held], trials
                )
        return chances.clip(self.bound, 1 - self.bound)

    def coefficients(self, unit: Ints) -> pd.DataFrame:
        return pd.DataFrame({"term": [], "estimate": [], "se": []})
