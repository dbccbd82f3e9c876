"""The dynamic-regime marginal structural model, section 4.4 of the paper."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Bools, Floats, expit
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.memory import remembered
from dtrlib.base.parallel import side_by_side
from dtrlib.base.results import OBSERVED, OUTCOMES, tidy
from dtrlib.base.rubin import pool_tables, with_limits
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.estimators import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.estimators.hazard_ratios import log_hazard_ratios
from dtrlib.estimators.periods import with_time_lost
from dtrlib.estimators.pooling import pooled
from dtrlib.weighting.weights import Weights

Model = TypeVar("Model", bound="MarginalStructuralModel")
_pooled_table = over_imputations(lambda tables, msm, level, *_: pool_tables(tables, level, msm.population.clusters))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarginalStructuralModel(Curves):
    """An MSM's curves and coefficients. It does not model usual care, whose curve here is Aalen-Johansen's."""

    model: HazardModel
    people: Bools | None = None

    @property
    def population(self) -> Weights:
        return self.weights if self.people is None else self.weights.within(self.people)

    def within(self, people: Bools) -> Self:
        """The same fit, averaged over the baseline covariates of these people."""
        return _within(self.weights, self, np.asarray(people))

    def tidy(self, **columns: Floats) -> pd.DataFrame:
        frame = super().tidy(**columns)
        frame.loc[frame["regime"] == OBSERVED, "estimator"] = "aj"
        return frame

    def means(self) -> pd.DataFrame:
        frame = super().means()
        frame.loc[frame["regime"] == OBSERVED, "estimator"] = "aj"
        return frame

    def hazard_ratios(self, reference: str = OBSERVED, regimes: Sequence[str] | None = None) -> pd.DataFrame:
        """Each regime's cause-specific hazard ratios to a reference, averaged over follow-up.

        The two arms get this model's terms in time and baseline columns, and one coefficient for the regime. As in any
        pooled logistic model, that is a ratio of odds in a step: it lies a little further from 1 than the ratio of
        the hazards, by more where `reference_hazard` is large. The weights are unstabilised, and taken as known.
        """
        table = self._log_hazard_ratios(self.level, reference, regimes or self.weights.names[:-1])
        table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]].astype(float))
        return table.assign(se=table["se"] * table["estimate"])[
            [*table.columns.drop("reference_hazard"), "reference_hazard"]
        ]

    def coefficients(self) -> pd.DataFrame:
        """Log odds ratios, with errors clustered by person and the weights taken as known.

        Where every term is crossed with `regime`, each regime has its own coefficients.
        """
        return self._coefficients(self.level)

    def describe(self) -> Finding:
        """The modelled risks beside Aalen-Johansen's, and the model in words."""
        plain, model = aalen_johansen.aalen_johansen(self.population, level=self.level).standings(), self.model
        said = display.findings.model(self.standings(), plain, model.formula, list(model.patterns), self.words())
        return said + Finding.of("", model.numerator and "Its weights are stabilised.")

    def table_hazard_ratios(self, ratios: pd.DataFrame) -> Table:
        """A table from `hazard_ratios`."""
        return display.summaries.hazard_ratios(ratios, self.words())

    def table_coefficients(self, regime: str | None = None) -> Table:
        """Where each regime has coefficients of its own, those of this one, or else of the best."""
        return display.summaries.hazard_terms(self.coefficients(), self.words(), regime or self.best)

    @_pooled_table
    def _log_hazard_ratios(self, level: float, reference: str, regimes: Sequence[str]) -> pd.DataFrame:
        return with_limits(
            log_hazard_ratios(self.model, self.population, regimes, reference), level, self.population.clusters
        )

    @_pooled_table
    def _coefficients(self, level: float) -> pd.DataFrame:
        model, weights = self.model, self.weights
        counts = model.count(weights)
        solution, trials = model.fit(counts), model.responses(counts)[1]
        hazards = expit(solution.log_odds).reshape(model.n_outcomes, len(weights.regimes), -1)
        stabilizer = np.broadcast_to(model.stabilizer(weights), counts.shape[:-1]).reshape(hazards.shape[1:])
        n_cells, tally = hazards.shape[-1], model.tallies(weights, by_period=True)
        basis = model.design.basis.T.reshape(-1, n_cells, len(model.design.names))

        def scores(outcome: int, regime: int) -> Floats:
            own_basis = stabilizer[regime, :, None] * basis[0 if model.per_regime else regime]
            events, at_risk = tally(regime, outcome)
            return events @ own_basis - at_risk @ (hazards[outcome, regime, :, None] * own_basis)

        everyone = range(len(weights.regimes))
        groups = {weights.names[regime]: [regime] for regime in everyone} if model.per_regime else {"": list(everyone)}
        fits = [(outcome, name) for outcome in range(model.n_outcomes) for name in groups]

        def errors(fit: int) -> Floats:
            outcome, name = fits[fit]
            total = np.asarray(sum(scores(outcome, regime) for regime in groups[name]))
            return model.design.clustered_errors(solution.log_odds[fit], trials[fit], total)

        se = list(side_by_side(errors, range(len(fits)), len(weights.cohort.panel.time)))
        table = tidy(
            {"outcome": OUTCOMES[: model.n_outcomes], "regime": groups, "term": model.design.names},
            estimate=solution.coefficients @ model.design.to_terms.T,
            se=se,
        )
        return with_limits(table, level, weights.clusters)


@remembered
@pooled
def fit_msm(
    weights: Weights,
    formula: str = "regime * time",
    *,
    baseline: Sequence[str] = (),
    stabilize: bool | str = False,
    level: float = 0.95,
) -> MarginalStructuralModel:
    """Model both hazards by weighted pooled logistic regression, and turn them into curves.

    Parameters
    ----------
    formula
        May use `regime`, `time`, the keys of the regimes' grid and the `baseline` columns.
    baseline
        Columns that do not change within a person. Curves are averaged over everyone's values.
    stabilize
        Multiply the weights by the chance of still being followed under the regime, given time and the formula's
        baseline columns; or give that model's formula. No other estimator is stabilised: without baseline columns the
        numerator would cancel, and with them it would change the population.
    """
    model = HazardModel.of(weights.cohort, weights.regimes, formula, baseline, stabilize)
    counts = model.count(weights)
    solution = model.fit(counts)
    separated = model.design.separated(solution, model.responses(counts)[1])
    if separated.any():
        message = (
            f"The MSM has separation on {model.design.drifting(solution.last_step[separated])}: in some regimes, "
            "periods or groups an outcome never or always happens. Its curves stand; those coefficients are infinite."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    model = replace(model, start=solution.coefficients)
    statistic = partial(_estimate, model, None)
    return MarginalStructuralModel.of(
        statistic(weights),
        estimator="msm",
        weights=weights,
        level=level,
        jackknife=None,
        statistic=statistic,
        model=model,
    )


@pooled
def _within(weights: Weights, whole: Model, people: Bools) -> Model:
    statistic = partial(_estimate, whole.model, people)
    values = statistic(weights)
    return replace(whole, people=people, estimate=values[..., :-1], time_lost=values[..., -1], statistic=statistic)


def _estimate(model: HazardModel, people: Bools | None, weights: Weights) -> Floats:
    population = weights if people is None else weights.within(people)
    sizes = np.bincount(model.pattern, population.multiplicity, len(model.patterns))
    curves = model.curves(model.count(weights), np.array([sizes], dtype=float))[0]
    return np.concatenate([with_time_lost(curves, weights), aalen_johansen.estimate(population)[-1:]])
