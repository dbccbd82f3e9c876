"""A regime's follow-up as a chain of regressions, one for each step, for the doubly robust estimator."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.weighting.propensity import Propensity
from dtrlib.weighting.weights import Weights


@dataclass(frozen=True, eq=False)
class Stage:
    """The people at risk in one step, or those who came through it and may be lost before the next."""

    step: int
    people: Ints
    outcome: Ints
    followed: Bools
    """Not lost here."""
    weight: Floats
    basis: Floats
    """The outcome model's design under the treatment that was seen, of shape (coefficients, people)."""
    switching: Ints
    """The places of the people whom the regime might have treated otherwise."""
    switch: Floats
    """The regime's chance of doing so."""
    switched_basis: Floats
    factors: list[tuple[Propensity, Ints, Floats]]
    """For each model behind this stage's factor of the weight: its runs, and d log factor / d log-odds on them."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Makes each stage when it is asked for, since all of them together would be too large."""

    weights: Weights
    regime: int
    covariates: Floats
    """Standardised, of shape (covariates, spells)."""

    @cached_property
    def places(self) -> list[tuple[int, bool]]:
        """Each stage's step, and whether it comes after that step, in the order of time."""
        panel, loss = self.weights.cohort.panel, self.weights.loss
        last = panel.last_step[panel.last_row]
        stops = set((last[~panel.spells.recorded[panel.spells.closing[panel.last_row]]] - 1).tolist())
        steps = range(
            max(last[panel.spells.recorded[panel.spells.closing[panel.last_row]]].max(initial=0), *stops, 0) + 1
        )
        kinds = [False, True] if loss and loss.after is not None else [False]
        return [(step, after) for step in steps for after in kinds if not after or step in stops]

    def stage(self, step: int, after: bool) -> Stage:
        weights, panel, spells = self.weights, self.weights.cohort.panel, self.weights.cohort.panel.spells
        period, offset = divmod(step, panel.steps)
        span = panel.periods[period]
        rows = span.start + np.flatnonzero(panel.length[span] > offset)
        rows = rows[spells.recorded[self._spell[rows, offset]]]
        if after:
            rows = rows[panel.last_step[panel.last_row[rows - span.start]] > step]
        people, spell = rows - span.start, self._spell[rows, offset]
        treated, weight = spells.treated[spell], self._weight[rows, offset]
        basis = self._basis(rows, spell, treated)
        nobody, loss = people[:0], weights.loss

        if after:
            assert loss
            assert loss.after is not None
            last = panel.last_row[people]
            stays = (panel.last_step[last] > step + 1) | spells.recorded[spells.closing[last]]
            chance = loss.fitted[loss.after[spell]]
            weight, factors = weight * stays / (1 - chance), [(loss, loss.after[spell], chance)]
            return Stage(step, people, 0 * people, stays, weight, basis, nobody, weight[:0], basis[:, :0], factors)

        waited, usual = self._waited[rows], self._usual[rows]
        governed = spells.deciding[spell] & ~usual & (offset < panel.decisions)
        gone = (waited - weights.adherence.usual_periods[self.regime]) * panel.decisions + offset
        start = np.where(waited < 0, 0, 1 / np.maximum(weights.adherence.even_steps[self.regime] - gone, 1))
        switch = governed * np.where(treated, 1 - start, start)
        switching = np.flatnonzero(switch)
        switched = self._basis(rows[switching], spell[switching], ~treated[switching])
        factors = [
            (weights.treatment, weights.treatment.during[spell], governed * (weights.treatment.chance[spell] - treated))
        ]
        factors += [(loss, loss.during[spell], loss.chance[spell])] if loss else []
        outcome = panel.outcome[rows] * (panel.length[rows] == offset + 1)
        followed = ~spells.lost[spell]
        return Stage(step, people, outcome, followed, weight, basis, switching, switch[switching], switched, factors)

    def _basis(self, rows: Ints, spell: Ints, treated: Bools) -> Floats:
        panel, covariates = self.weights.cohort.panel, self.covariates.take(spell, axis=1)
        # One step holds too few starts to tell them from earlier ones.
        flags: list[Any] = [treated, ~panel.spells.deciding[spell]] if panel.steps == 1 else [treated]
        about_to = np.zeros_like(treated)
        if self.regime < len(self.weights.regimes):
            # What lies ahead of an untreated person depends on where they stand in the regime.
            rule = self.weights.regimes[self.regime]
            if rule.grace or panel.decisions > 1:
                about_to = ~treated & (self._waited[rows] >= 0)
                flags += [about_to, about_to * self._waited[rows] / rule.grace] if rule.grace else [about_to]
            if rule.may_start_when is not False and panel.decisions > 1:
                flags.append(~treated & ~about_to & self._usual[rows])
        # A rule treats those whom it is thought to help, so the effect must be free to vary with the covariates.
        return np.vstack([np.ones(len(rows)), covariates, *flags, covariates * (treated | about_to)])

    @cached_property
    def _spell(self) -> Ints:
        panel = self.weights.cohort.panel
        return panel.spread(np.arange(len(panel.spells.row), dtype=float)).astype(np.int32)

    @cached_property
    def _weight(self) -> Floats:
        return self.weights.in_steps(self.regime)

    @cached_property
    def _waited(self) -> Ints:
        """The periods since the rule was met, or -1. Those who let a window pass inform the regressions afresh."""
        cohort, panel = self.weights.cohort, self.weights.cohort.panel
        if self.regime == len(self.weights.regimes):
            return np.full(len(panel.time), -1)
        rule = self.weights.regimes[self.regime]
        waited = rule.holds(rule.start_when, cohort) - 1
        for rows in panel.periods[1:] if rule.grace else ():
            before = waited[panel.row_before[rows]]
            waited[rows] = np.where((before >= 0) & (before < rule.grace), before + 1, waited[rows])
        return waited

    @cached_property
    def _usual(self) -> Bools:
        """The rows in which the treatment that was seen stands for the regime's."""
        if self.regime == len(self.weights.regimes):
            return np.ones(len(self._waited), dtype=bool)
        rule = self.weights.regimes[self.regime]
        permitted = rule.may_start_when is not False and rule.holds(rule.may_start_when, self.weights.cohort)
        return np.where(self._waited < 0, permitted, self._waited < self.weights.adherence.usual_periods[self.regime])
