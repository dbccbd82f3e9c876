"""Inverse probability weights, equation (6)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints, ratio
from dtrlib.base.errors import InputError, Problems, suggest
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.base.results import OBSERVED, Result, normal_quantile
from dtrlib.cohorts.cohort import Cohort
from dtrlib.expansion.adherence import Adherence
from dtrlib.expansion.regimes import Regime
from dtrlib.weighting.propensity import Propensity, fit_loss_model, fit_treatment_model


@dataclass(frozen=True, kw_only=True)
class Truncation:
    """A cap on the weights: either a `value`, or a `percentile` of each regime's positive weights."""

    percentile: float | None = None
    value: float | None = None

    def __post_init__(self) -> None:
        if (self.percentile is None) == (self.value is None):
            raise InputError("Truncation needs a percentile or a value, and not both.")
        if self.percentile is not None and not 50 <= self.percentile <= 100:
            raise InputError(f"The truncation percentile must be from 50 to 100, but was {self.percentile}.")
        if self.value is not None and not self.value > 1:
            raise InputError(f"The truncation value must be above 1, the smallest weight, but was {self.value}.")

    def cap(self, weight: Floats, copies: Floats) -> float:
        """The cap for one regime, whose rows each stand for this many people."""
        used = weight > 0
        if self.percentile is None or not used.any():
            return self.value or np.inf
        return float(np.percentile(np.repeat(weight[used] / copies[used], copies[used].astype(int)), self.percentile))


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Result):
    """Each person's weight in each period under each regime, worked out on demand. Made by `fit_weights`."""

    cohort: Cohort
    regimes: tuple[Regime, ...]
    adherence: Adherence
    treatment: Propensity
    loss: Propensity | None
    truncation: Truncation | None
    multiplicity: Floats
    """How many times each person counts. A resample or a stratum differs from the cohort only in this."""
    everyone: Floats | None = None
    """For a stratum, the multiplicity in the whole cohort, whose weights set a percentile cap."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The regimes' names, then usual care's."""
        return (*(regime.name for regime in self.regimes), OBSERVED)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"There is no regime '{name}'.{suggest(name, self.names)} Usual care is '{OBSERVED}'.")
        return self.names.index(name)

    def of(self, regime: int) -> Floats:
        """W on every row of the panel under the regime with this index."""
        if self.truncation and self.everyone is not None:
            return self._whole.of(regime) * (self.multiplicity > 0)[self.cohort.panel.person]
        if regime == len(self.regimes):
            weight = self._running_product(1.0)
        elif self.adherence.grace[regime]:
            factor = np.where(self.adherence.in_grace(regime), 1.0, self._treatment_factor)
            weight = self._running_product(factor) * self.adherence.compatible(regime)
        else:
            weight = self._shared_weight * self.adherence.compatible(regime)
        if self.truncation is None:
            return weight
        copies = self.multiplicity[self.cohort.panel.person]
        return np.minimum(weight, self.truncation.cap(weight, copies) * np.maximum(copies, 1))

    @cached_property
    def counts(self) -> Floats:
        """Weighted counts, of shape (regimes + 1, time, treated, outcome)."""
        return np.array([self.cohort.panel.tally(self.of(regime)) for regime in range(len(self.names))])

    def count_by(self, group: Ints, n_groups: int) -> Floats:
        """Weighted counts by each person's group, of shape (regimes, group, time, outcome), without usual care."""
        panel = self.cohort.panel
        shape = (len(self.regimes), n_groups, panel.horizon, 3)
        require_at_most(MAX_ARRAY_ENTRIES, math.prod(shape), "The size of a table of counts", "Use fewer groups.")
        cell = (group[panel.person] * panel.horizon + panel.time) * 3 + panel.outcome
        counts = [np.bincount(cell, self.of(regime), math.prod(shape[1:])) for regime in range(len(self.regimes))]
        return np.reshape(counts, shape)

    def refit(self, multiplicity: Floats) -> Self:
        """The weights when each person counts this many times, in the models too."""
        loss = self.loss.refit(multiplicity) if self.loss else None
        treatment = self.treatment.refit(multiplicity)
        return replace(self, treatment=treatment, loss=loss, multiplicity=multiplicity, everyone=None)

    def resampled(self, refitted: Self) -> Self:
        """These regimes, people and cap, with the models and multiplicities of a refit."""
        drawn, treatment, loss = refitted.multiplicity, refitted.treatment, refitted.loss
        everyone = None if self.everyone is None else self.everyone * drawn
        return replace(self, treatment=treatment, loss=loss, multiplicity=self.multiplicity * drawn, everyone=everyone)

    def within(self, people: Bools) -> Self:
        """The same weights, counting only these people."""
        return replace(self, multiplicity=self.multiplicity * people, everyone=self._whole.multiplicity)

    def restricted(self, names: Iterable[str]) -> Self:
        """The same models, for these regimes alone."""
        kept = [self.index(name) for name in names]
        return replace(self, regimes=tuple(self.regimes[index] for index in kept), adherence=self.adherence.under(kept))

    def truncated(self, truncation: Truncation | None) -> Self:
        """The same models, with another cap."""
        return replace(self, truncation=truncation)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The log odds ratios of the treatment and loss models, with errors clustered by person."""
        tables = {model.name: model.model.coefficients() for model in (self.treatment, self.loss) if model}
        table = pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)
        margin = normal_quantile(level) * table["se"]
        return table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)

    def to_frame(self) -> pd.DataFrame:
        """One row per regime, on the weights that people end with. See `clone_table` for each person's."""
        rows = []
        for regime, name in enumerate(self.names):
            final = self.of(regime)[self.cohort.panel.last_row]
            rows.append((name, np.count_nonzero(final), effective_size(final), final.mean(), final.max()))
        return pd.DataFrame(rows, columns=["regime", "compatible", "effective_size", "mean_weight", "max_weight"])

    @cached_property
    def _whole(self) -> Self:
        everyone = self.multiplicity if self.everyone is None else self.everyone
        return replace(self, multiplicity=everyone, everyone=None)

    @cached_property
    def _treatment_factor(self) -> Floats:
        panel, chance = self.cohort.panel, self.treatment.chance
        return 1 / np.where(panel.treated & panel.deciding, chance, 1 - chance)

    @cached_property
    def _shared_weight(self) -> Floats:
        """Without a grace period, a compatible person weighs the same under every regime."""
        return self._running_product(self._treatment_factor)

    def _running_product(self, treatment_factor: Floats | float) -> Floats:
        panel = self.cohort.panel
        factor = treatment_factor * (~panel.lost / (1 - self.loss.chance) if self.loss else np.ones(len(panel.time)))
        factor[panel.periods[0]] *= self.multiplicity
        return panel.accumulate(np.multiply, factor)


def effective_size(weight: Floats) -> float:
    """Kish's: the number of equally weighted people who would be as precise."""
    return float(ratio(weight.sum() ** 2, weight @ weight))


def fit_weights(
    cohort: Cohort,
    regimes: Iterable[Regime],
    *,
    treatment_model: str,
    loss_model: str | None = None,
    truncate: Truncation | None = None,
    treatment_learner: Any = None,
    loss_learner: Any = None,
    seed: int = 0,
) -> Weights:
    """Censor each person when they leave a regime, and weight those who stay to stand in for them.

    A row's weight is the product over the person's rows so far of one over the chance of the decision that was taken,
    and of not being lost. It is zero from the first decision that is not the regime's.

    Parameters
    ----------
    treatment_model
        A formula for the chance of starting, fitted on the rows of people not treated before. `time` is the period.
    loss_model
        A formula for the chance of being lost, fitted on all rows at risk. It may use the treatment.
    truncate
        An optional cap on the weights.
    treatment_learner, loss_learner
        'gradient_boosting', 'random_forest' or any scikit-learn classifier, in place of logistic regression. It is
        given the formula's columns, and cross-fitted by person.
    seed
        For the learners and their folds.
    """
    regimes = tuple(regimes)
    problems = Problems()
    with problems.collect():
        adherence = Adherence.of(cohort, regimes)
    with problems.collect():
        treatment = fit_treatment_model(cohort, treatment_model, treatment_learner, seed)
    with problems.collect():
        loss = fit_loss_model(cohort, loss_model, loss_learner, seed)
    problems.raise_any()
    return Weights(cohort, regimes, adherence, treatment, loss, truncate, np.ones(cohort.n_people))
