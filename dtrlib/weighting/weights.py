"""Inverse probability weights, equation (6)."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Bools, Floats, Ints, ratio
from dtrlib.base.errors import InputError, Problems, suggest
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.base.memory import remembered
from dtrlib.base.parallel import side_by_side
from dtrlib.base.results import OBSERVED, Result
from dtrlib.base.rubin import pool_tables, with_limits
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.display.words import Words
from dtrlib.expansion.adherence import Adherence
from dtrlib.expansion.regimes import Regime
from dtrlib.weighting.checks import ModelChecks, check_models
from dtrlib.weighting.fast_paths import StepWeights
from dtrlib.weighting.propensity import Propensity, fit_loss_model, fit_stop_models, fit_treatment_model
from dtrlib.weighting.usual_care import UsualCare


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

    def cap(self, weight: Floats, copies: Floats | None = None) -> float:
        """The cap for one regime, whose rows may each stand for this many people."""
        used = weight > 0
        if self.percentile is None or not used.any():
            return self.value or np.inf
        each = weight[used] if copies is None else np.repeat(weight[used] / copies[used], copies[used].astype(int))
        return float(np.percentile(each, self.percentile, overwrite_input=True))


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Result):
    """Each person's weight in each period under each regime, worked out on demand. Made by `fit_weights`."""

    cohort: Cohort
    regimes: tuple[Regime, ...]
    adherence: tuple[Adherence, ...]
    """To each regime, and last to usual care."""
    treatment: Propensity
    loss: Propensity | None
    truncation: Truncation | None
    multiplicity: Floats
    """How many times each person counts. A resample or a stratum differs from the cohort only in this."""
    everyone: Floats | None = None
    """For a stratum, the multiplicity in the whole cohort, whose weights set a percentile cap."""
    fits: tuple["Weights", ...] = ()
    """Where the cohort has imputations, the weights as they were fitted to each."""
    stop: Propensity | None = None
    restart: Propensity | None = None
    """These two are there where a regime governs that switch."""

    _inner = """adherence by_step chance_of_start clusters count_by counts everyone fits imputations models
        multiplicity of propensities refit resampled step_counts whole with_models"""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The regimes' names, then usual care's."""
        return (*(regime.name for regime in self.regimes), OBSERVED)

    @property
    def propensities(self) -> dict[str, Propensity]:
        return {each.name: each for each in (self.treatment, self.stop, self.restart, self.loss) if each}

    @property
    def models(self) -> list[Propensity]:
        """Those that were fitted. A switch that nobody makes needs none."""
        return [each for each in self.propensities.values() if each.model]

    @property
    def terms(self) -> str:
        """A formula with the terms of all the models of switches, which is the default for an outcome model."""
        formulas = [each.formula for each in self.models if each.name != "loss"] or [self.treatment.formula]
        return " + ".join(dict.fromkeys(each.strip().removeprefix("~") for each in formulas))

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"There is no regime '{name}'.{suggest(name, self.names)} Usual care is '{OBSERVED}'.")
        return self.names.index(name)

    def of(self, regime: int) -> Floats:
        """W on every row of the panel, at its last step, under the regime with this index."""
        weight = self._product(self._adherence(regime))
        return weight if self.truncation is None else np.minimum(weight, self._cap(regime, weight), out=weight)

    def _adherence(self, regime: int) -> Adherence:
        adherence = self.adherence[regime]
        return adherence.given(self._usual_care.as_decided) if self.cohort.panel.spells else adherence

    def _product(self, adherence: Adherence) -> Floats:
        """Equation (6): the running product of the regime's chance of what happened over usual care's."""
        panel = self.cohort.panel
        # One over usual care's chance, from which a decision that the regime leaves to usual care cancels.
        factor = np.where(adherence.usual, self._usual_care.staying.end, self._usual_care.following.end)
        factor[adherence.rows] *= adherence.chance
        factor[panel.periods[0]] *= self.multiplicity
        return panel.accumulate(np.multiply, factor)

    def by_step(self, regime: int) -> StepWeights:
        """W in every step."""
        adherence, paths = self._adherence(regime), (self._usual_care.staying, self._usual_care.following)
        weights = StepWeights.of(self.cohort.panel, adherence, self._product(adherence), self.multiplicity, *paths)
        return weights if self.truncation is None else weights.capped(self._cap(regime, weights.end))

    @cached_property
    def counts(self) -> Floats:
        """Counts at the weights that rows end with, of shape (regimes + 1, time, treated, outcome)."""
        return self._for_each(lambda regime: self.cohort.panel.tally(self.of(regime)))

    @cached_property
    def step_counts(self) -> Floats:
        """Weighted counts of those at risk, of shape (regimes + 1, steps to the horizon, outcome)."""
        if self.cohort.steps_per_period == 1:
            return self.counts.sum(axis=2)
        everyone = np.zeros(self.cohort.n_people, dtype=np.intp)
        return self._for_each(lambda regime: self.by_step(regime).count(everyone, 1)[0])

    def count_by(self, group: Ints, n_groups: int, gathering: Floats | None = None) -> Floats:
        """`step_counts` by each person's group, of shape (regimes + 1, group, step, outcome).

        With `gathering`, the steps of each period are multiplied by it and added up.
        """
        panel = self.cohort.panel
        shape = (n_groups, panel.horizon, panel.steps, 3)
        size = math.prod(shape) * len(self.names) / (1 if gathering is None else panel.steps)
        require_at_most(MAX_ARRAY_ENTRIES, max(size, math.prod(shape)), "The size of a table", "Use fewer groups.")

        def count(regime: int) -> Floats:
            counts = self.step_counts[[regime]] if n_groups == 1 else self.by_step(regime).count(group, n_groups)
            return counts if gathering is None else (counts.reshape(shape) * gathering[regime]).sum(axis=2)

        return self._for_each(count)

    def chance_of_start(self, rows: Ints | slice = slice(None), steps: Ints | None = None) -> Floats:
        """The fitted chance of a switch in these rows or in so many steps, at the values that each opens with."""
        panel = self.cohort.panel
        run = panel.runs.opening[rows]
        chance, within = self._usual_care.chance(run), panel.open_steps(run) if steps is None else steps
        return np.where(within == 1, chance, 1 - (1 - chance) ** within)

    def refit(self, multiplicity: Floats) -> Self:
        """The weights when each person counts this many times, in the models too."""
        refitted: dict[str, Any] = {name: each.refit(multiplicity) for name, each in self.propensities.items()}
        return replace(self, **refitted, multiplicity=multiplicity, everyone=None)

    def with_models(self, models: dict[str, Any]) -> Self:
        """With these in place of its own, by name."""
        other = replace(self, **models)
        if other.loss is self.loss:
            vars(other._usual_care)["staying"] = self._usual_care.staying
        return other

    def resampled(self, refitted: Self) -> Self:
        """These regimes, people and cap, with the models and multiplicities of a refit."""
        drawn, models = refitted.multiplicity, cast(dict[str, Any], refitted.propensities)
        everyone = None if self.everyone is None else self.everyone * drawn
        return replace(self, **models, multiplicity=self.multiplicity * drawn, everyone=everyone)

    def within(self, people: Bools) -> Self:
        """The same weights, counting only these people."""
        return self._with(multiplicity=self.multiplicity * people, everyone=self.whole.multiplicity)

    def restricted(self, names: Iterable[str]) -> Self:
        """The same models, for these regimes alone."""
        kept = [self.index(name) for name in names if name != OBSERVED]
        regimes, adherence = tuple(self.regimes[at] for at in kept), tuple(self.adherence[at] for at in (*kept, -1))
        return self._with(regimes=regimes, adherence=adherence)

    def truncated(self, truncation: Truncation | None) -> Self:
        """The same models, with another cap."""
        return self._with(truncation=truncation)

    def for_outcome(self, event: Literal["competing", "either"], label: str | None = None) -> Self:
        """The same weights, with the competing event as the event, or with either of the two as a composite."""
        return replace(self, cohort=self.cohort.for_outcome(event, label))

    def check_models(self) -> ModelChecks:
        """Calibration and balance of each model: by period, by fitted chance and by each column."""
        return check_models(self.cohort, self.models)

    @over_imputations(lambda tables, whole, level=0.95: pool_tables(tables, level, whole.clusters))
    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The log odds ratios of each model, with errors clustered by person."""
        tables = {each.name: each.model.coefficients(self.cohort.unit) for each in self.models if each.model}
        tables = tables or {"treatment": pd.DataFrame({"term": [], "estimate": [], "se": []})}
        return with_limits(
            pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True), level, self.clusters
        )

    def describe(self) -> Finding:
        """The models behind the weights, in words."""
        cohort = self.cohort
        features = Words.of_cohort(cohort), cohort.steps_per_period, len(cohort.imputations)
        return display.findings.weights(self.propensities, self.truncation, *features)

    def table(self, model: str = "treatment", level: float = 0.95) -> Table:
        """Every term of the treatment, stop, restart or loss model, with its odds ratio for a sensible step."""
        rows, cohort = self.coefficients(level), self.cohort
        rows = rows[rows["model"] == model]
        if rows.empty:
            raise InputError(f"These weights have no '{model}' model with coefficients.")
        columns = {term: cohort.values(term) for term in rows["term"] if term in cohort.names and term != "time"}
        return display.summaries.odds_ratios(rows, columns, Words.of_cohort(cohort, level))

    def to_frame(self) -> pd.DataFrame:
        """One row per regime, on the weights that people end with. See `clone_table` for each person's."""
        rows = []
        for regime, name in enumerate(self.names):
            final = self.of(regime)[self.cohort.panel.last_row]
            size = effective_size(self.cohort.by_individual(final))
            rows.append((name, np.count_nonzero(final), size, final.mean(), final.max()))
        return pd.DataFrame(rows, columns=["regime", "compatible", "effective_size", "mean_weight", "max_weight"])

    @cached_property
    def imputations(self) -> tuple["Weights", ...]:
        """These regimes, people and cap, with each imputation's cohort and models."""
        return tuple(
            replace(
                fit.restricted(self.names[:-1]),
                cohort=cohort,
                truncation=self.truncation,
                multiplicity=self.multiplicity[place],
                everyone=None if self.everyone is None else self.everyone[place],
            )
            for fit, cohort, place in zip(self.fits, self.cohort.imputations, self.cohort.places, strict=True)
        )

    @cached_property
    def clusters(self) -> float:
        """The effective number of clusters, which is lower where their sizes differ."""
        return (
            effective_size(np.bincount(self.cohort.unit, self.multiplicity).astype(float))
            if self.cohort.cluster
            else np.inf
        )

    @property
    def whole(self) -> Self:
        """For a stratum, the weights of the cohort that it is part of."""
        return self if self.everyone is None else self._with_everyone

    @cached_property
    def _with_everyone(self) -> Self:
        assert self.everyone is not None
        return self._with(multiplicity=self.everyone, everyone=None)

    @cached_property
    def _usual_care(self) -> UsualCare:
        switches = [each for each in (self.treatment, self.stop, self.restart) if each]
        return UsualCare(self.cohort.panel, switches, self.loss)

    def _with(self, **changes: Any) -> Self:
        """With the same models, and so with the chances that have been worked out from them."""
        other = replace(self, **changes)
        vars(other)["_usual_care"] = self._usual_care
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Without the paths, which are large, and quick to work out again."""
        return {name: value for name, value in vars(self).items() if name != "_usual_care"}

    def _for_each(self, work: Callable[[int], Floats]) -> Floats:
        return np.array(list(side_by_side(work, range(len(self.names)), len(self.cohort.panel.time))))

    def _cap(self, regime: int, uncapped: Floats) -> Floats:
        """On each row, whose weight stands for all the copies of its person."""
        assert self.truncation
        whole, person = self.whole, self.cohort.panel.person
        weight = uncapped if whole is self else whole._product(whole._adherence(regime))
        if (whole.multiplicity == 1).all():
            return np.broadcast_to(self.truncation.cap(weight), weight.shape)
        return self.truncation.cap(weight, whole.multiplicity[person]) * np.maximum(self.multiplicity, 1)[person]


def effective_size(weight: Floats) -> float:
    """Kish's: the number of equally weighted people who would be as precise."""
    return float(ratio(weight.sum() ** 2, weight @ weight))


@remembered
def fit_weights(
    cohort: Cohort,
    regimes: Iterable[Regime],
    *,
    treatment_model: str,
    loss_model: str | None = None,
    stop_model: str | None = None,
    restart_model: str | None = None,
    truncate: Truncation | None = None,
    treatment_learner: Any = None,
    loss_learner: Any = None,
    seed: int = 0,
) -> Weights:
    """Censor each person when they leave a regime, and weight those who stay to stand in for them.

    A person's weight is the product, over their steps so far, of the regime's chance of the decision that was taken
    over usual care's, and of one over the chance of not being lost. It is zero from the first decision that the regime
    would never take.

    Parameters
    ----------
    treatment_model
        A formula for the chance of starting, fitted on the rows of people not treated before. `time` is the period.
    loss_model
        A formula for the chance of being lost, fitted on all rows at risk. It may use the treatment.
    stop_model, restart_model
        For regimes with `stop_when`: formulas for the chance of stopping, fitted on the rows of those on treatment,
        and of starting again, which by default has the treatment model's terms. Both take `treatment_learner`.
    truncate
        An optional cap on the weights.
    treatment_learner, loss_learner
        'gradient_boosting', 'random_forest' or any scikit-learn classifier, in place of logistic regression. It is
        given the formula's columns, and cross-fitted by person.
    seed
        For the learners and their folds.
    """
    regimes, fits = tuple(regimes), []
    if any(regime.stop_when is not None for regime in regimes):
        cohort = cohort.with_stops()
    elif cohort.on_at_entry.all():
        raise InputError("Everyone is on treatment at entry, so every regime is usual care. Give them stop_when.")
    for each in cohort.imputations or [cohort]:
        each.style, problems = cohort.style, Problems()
        with problems.collect():
            adherence = Adherence.of_each(each, regimes)
        with problems.collect():
            treatment = fit_treatment_model(each, treatment_model, treatment_learner, seed)
        with problems.collect():
            loss = fit_loss_model(each, loss_model, loss_learner, seed)
        with problems.collect():
            again = restart_model or treatment_model
            stop, restart = fit_stop_models(each, regimes, stop_model, again, treatment_learner, seed)
        problems.raise_any()
        everyone = np.ones(each.n_people)
        fits.append(Weights(each, regimes, adherence, treatment, loss, truncate, everyone, stop=stop, restart=restart))
    return replace(fits[0], cohort=cohort, fits=tuple(fits)) if cohort.imputations else fits[0]
