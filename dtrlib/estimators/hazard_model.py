"""The pooled logistic hazard models of an MSM, equations (15) to (17), fitted to tables of weighted counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints, expit, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.levels import without_rare_levels
from dtrlib.cohorts.panel import COMPETING, EVENT
from dtrlib.cohorts.strata import distinct_rows
from dtrlib.estimators.incidence import cumulative_incidence, hazard_counts, withhold
from dtrlib.estimators.periods import gathering
from dtrlib.expansion.regimes import Regime
from dtrlib.models.formulas import Formula
from dtrlib.models.logistic import Design, Solution
from dtrlib.weighting.weights import Weights

_ONLY_BASELINE = (
    "{model} may use only {names} and the columns listed in msm.baseline: "
    "a column that changes over time would block part of the regime's effect."
)


@dataclass(frozen=True, eq=False)
class HazardModel:
    """The hazards of both outcomes in each (regime, pattern, time) cell. A pattern is a set of baseline values."""

    formula: str
    pattern: Ints
    """Each person's."""
    patterns: pd.DataFrame
    adjusts_for: set[str]
    """The baseline columns that the formula uses."""
    design: Design
    per_regime: bool
    """The formula shares no coefficient between regimes, so each gets one small fit to the same design."""
    n_outcomes: int
    numerator: Design | None
    start: Floats | None = None

    @classmethod
    def of(
        cls, cohort: Cohort, regimes: Sequence[Regime], formula: str, baseline: Sequence[str], stabilize: bool | str
    ) -> Self:
        pattern, patterns = distinct_rows(cohort.baseline(baseline, "msm.baseline"))
        require_at_most(
            MAX_ARRAY_ENTRIES // 20,
            len(regimes) * len(patterns) * cohort.horizon,
            "The MSM's number of cells (regimes times distinct baseline values times periods)",
            "Round its continuous covariates, or use fewer regimes.",
        )
        keys = dict.fromkeys(key for regime in regimes for key in regime.thresholds)
        hint = _ONLY_BASELINE.format(model="The MSM", names="regime, time, the grid's keys")
        parsed = Formula(formula, patterns.columns, ["regime", "time", *keys], hint)

        names = [regime.name for regime in regimes]
        by_regime: dict[str, Any] = {"regime": pd.Categorical(names, categories=names)}
        for key in keys.keys() & parsed.constants:
            for regime in regimes:
                if key not in regime.thresholds:
                    raise InputError(f"The MSM uses the grid key '{key}', which '{regime.name}' lacks. Use `regime`.")
            values = pd.Series([regime.thresholds[key] for regime in regimes])
            by_regime[key] = values.to_numpy(float) if pd.api.types.is_numeric_dtype(values) else pd.Categorical(values)
        reduced = parsed.within_each("regime") if len(by_regime) == 1 else None
        design = _design("The MSM", reduced or parsed, cohort, pattern, patterns, {} if reduced else by_regime)

        numerator = None
        if stabilize:
            text = " + ".join(["time", *(f"`{name}`" for name in parsed.columns)]) if stabilize is True else stabilize
            hint = _ONLY_BASELINE.format(model="The numerator, fitted within each regime,", names="time")
            numerator_formula = Formula(text, patterns.columns, ["time"], hint)
            for name in set(numerator_formula.columns) - set(parsed.columns):
                raise InputError(f"The numerator uses '{name}', so the MSM's formula must adjust for it. Add it there.")
            numerator = _design("The numerator of the weights", numerator_formula, cohort, pattern, patterns, {})
        n_outcomes = 1 + ("competing" in cohort.roles)
        return cls(formula, pattern, patterns, set(parsed.columns), design, reduced is not None, n_outcomes, numerator)

    def count(self, weights: Weights) -> Floats:
        """Weighted counts of periods, of shape (regime, pattern, time, outcome)."""
        counts = weights.count_by(self.pattern, len(self.patterns), gathering(weights))[:-1]
        return counts * self.stabilizer(weights)[..., None]

    def stabilizer(self, weights: Weights) -> Floats:
        """f(d, V) of equations (18) and (19): the modelled chance of still being followed under the regime."""
        panel = weights.cohort.panel
        if self.numerator is None:
            return np.ones((len(weights.regimes), 1, 1))
        cell, n_cells = self.cell(weights), len(self.patterns) * panel.horizon
        copies = weights.multiplicity[panel.person]
        stayed, entered = np.empty((2, len(weights.regimes), n_cells))
        for regime in range(len(weights.regimes)):
            followed = (weights.adherence[regime].compatible & ~panel.lost).astype(float)
            stayed[regime] = np.bincount(cell, copies * followed, n_cells)
            entered[regime] = np.bincount(cell, copies * panel.previous(followed, 1), n_cells)
        chance = expit(self.numerator.fit(stayed, entered).log_odds)
        return chance.reshape(len(weights.regimes), -1, panel.horizon).cumprod(axis=-1)

    def cell(self, weights: Weights) -> Ints:
        """Each row's place in a flattened (pattern, time) table."""
        panel = weights.cohort.panel
        return self.pattern[panel.person] * panel.horizon + panel.time

    def tallies(self, weights: Weights, *, by_period: bool) -> Callable[[int, int], tuple[Any, Any]]:
        """For a regime and an outcome: its weighted count and the time at risk, in sparse tables of units by cells."""
        from scipy.sparse import csc_array

        cohort, panel = weights.cohort, weights.cohort.panel
        shape = cohort.unit.max() + 1, len(self.patterns) * panel.horizon
        # Those of one unit and pattern are added up. Numbered in order, the pairs at risk in a period are the first.
        pair, pairs = pd.factorize(self.pattern * shape[0] + cohort.unit)
        at_risk = [pair[: rows.stop - rows.start] for rows in panel.periods]
        counts = [each.max(initial=-1) + 1 for each in at_risk]
        pattern, unit = np.divmod(np.concatenate([pairs[:count] for count in counts]), shape[0])
        cell = pattern * panel.horizon + np.repeat(np.arange(panel.horizon), counts)
        order = np.argsort(cell, kind="stable") if len(self.patterns) > 1 else slice(None)
        layout = unit[order], np.searchsorted(cell[order], np.arange(shape[1] + 1))

        def table(values: Floats) -> Any:
            if len(pairs) < len(pair):
                by_period = zip(at_risk, panel.periods, strict=True)
                values = np.concatenate([np.bincount(own, values[rows]) for own, rows in by_period])
            return csc_array((values[order], *layout), shape)

        scale = gathering(weights) if by_period else np.ones_like(weights.step_counts)

        def tally(regime: int, outcome: int) -> tuple[Any, Any]:
            # The event's hazard is that among those without the competing event.
            kinds = np.array([np.arange(3) == (EVENT, COMPETING)[outcome], (np.arange(3) != COMPETING) | bool(outcome)])
            events, trials = weights.by_step(regime).collect(kinds[:, None] * scale[regime].reshape(-1, 3))
            return table(events), table(trials)

        return tally

    def responses(self, counts: Floats) -> tuple[Floats, Floats]:
        """The successes and trials of each fit: the event's, then the competing event's."""
        events, at_risk = hazard_counts(counts)
        n_cells = self.design.basis.shape[1]
        return events[: self.n_outcomes].reshape(-1, n_cells), at_risk[: self.n_outcomes].reshape(-1, n_cells)

    def fit(self, counts: Floats) -> Solution:
        return self.design.fit(*self.responses(counts), self.start)

    def curves(self, counts: Floats, sizes: Floats) -> Floats:
        """Equation (17), averaged over populations with `sizes` (population, pattern) people of each pattern.

        The result has shape (population, regime, outcome, time).
        """
        shape = (self.n_outcomes, *counts.shape[:-1])
        hazards, unknown = np.zeros((2, *shape[1:])), np.zeros((2, *shape[1:]), dtype=bool)
        hazards[: self.n_outcomes] = expit(self.fit(counts).log_odds).reshape(shape)
        unknown[: self.n_outcomes] = self.design.undetermined(self.responses(counts)[1]).reshape(shape)
        shares = ratio(sizes, sizes.sum(axis=1, keepdims=True), empty=np.nan)
        curves, mass = cumulative_incidence(hazards, unknown)
        return withhold(np.einsum("sp,rpok->srok", shares, curves), np.einsum("sp,rpk->srk", shares, mass))


def _design(
    model: str, formula: Formula, cohort: Cohort, of_person: Ints, patterns: pd.DataFrame, by_regime: dict[str, Any]
) -> Design:
    for call in formula.history:
        raise InputError(f"{model} cannot use '{call}': it may use only what is known at time zero.")
    regime, pattern, time = np.indices((len(by_regime.get("regime", [0])), len(patterns), cohort.horizon)).reshape(
        3, -1
    )
    constants = {name: values[regime] for name, values in by_regime.items()} | {"time": time.astype(float)}
    made, names = formula.matrix(len(time), lambda name, rows: patterns[name].values[pattern[rows]], constants)
    matrix = made[:]
    names = without_rare_levels(names, matrix, pattern, cohort.style.fewest_named, sizes=np.bincount(of_person))
    for name, finite in zip(names, np.isfinite(matrix).T, strict=True):
        if not finite.all():
            raise InputError(f"{model}'s term '{name}' is not always a finite number. Note that `time` starts at 0.")
    return Design.of(matrix, names, model)
