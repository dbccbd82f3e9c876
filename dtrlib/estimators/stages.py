"""Follow-up under some regimes as a chain of regressions, one for each step, for the doubly robust estimator."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.weighting.propensity import Propensity
from dtrlib.weighting.weights import Weights

_PREDICTIONS_AT_ONCE = 600_000


class Factor(NamedTuple):
    """A model's part in one stage's factor of the weight."""

    propensity: Propensity
    run: Ints
    derivative: Floats
    """Of the factor's logarithm, with respect to the model's log-odds on those runs."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The people at risk in one step, or those who came through it and may be lost before the next.

    What differs between regimes has shape (regime, 1, people), so that it spreads over the targets.
    """

    step: int
    people: Ints | slice
    outcome: Ints
    followed: Bools
    """Not lost here."""
    weight: Floats
    usual_weight: Floats
    """Usual care's, of shape (people,)."""
    basis: Floats
    """The outcome model's design under the treatment that was seen, of shape (coefficients, people)."""
    switching: Ints
    """The places of the people whom a regime might have treated otherwise."""
    switch: Floats
    """Each regime's chance of doing so."""
    switched_basis: Floats
    factors: list[Factor]

    @property
    def excess_weight(self) -> Floats:
        return np.maximum(self.weight - self.usual_weight, 0)


@dataclass(frozen=True, eq=False)
class Chain:
    """Regimes that share a design. Each stage is made when it is asked for, since all together would be too large."""

    weights: Weights
    regimes: list[int]
    covariates: Floats
    """Standardised, of shape (covariates, spells)."""

    @classmethod
    def every(cls, weights: Weights, covariates: Floats, n_targets: int) -> Iterator[Self]:
        """A regime with a window has terms of its own, and so a chain of its own."""
        panel = weights.cohort.panel
        own = [index for index, rule in enumerate(weights.regimes) if rule.grace or panel.decisions > 1]
        shared = sorted({*range(len(weights.names))} - {*own})
        size = max(_PREDICTIONS_AT_ONCE // (n_targets * panel.n_people * panel.steps), 1)
        groups = [[index] for index in own] + [shared[at : at + size] for at in range(0, len(shared), size)]
        return (cls(weights, group, covariates) for group in groups)

    @cached_property
    def places(self) -> list[tuple[int, bool]]:
        """Each stage's step, and whether it comes after that step, in the order of time."""
        panel, loss = self.weights.cohort.panel, self.weights.loss
        last, recorded = panel.last_step[panel.last_row], panel.spells.recorded[panel.spells.closing[panel.last_row]]
        stops = set((last[~recorded] - 1).tolist())
        steps = range(max(last[recorded].max(initial=0), *stops, 0) + 1)
        kinds = [False, True] if loss and loss.after is not None else [False]
        return [(step, after) for step in steps for after in kinds if not after or step in stops]

    def stage(self, step: int, after: bool) -> Stage:
        weights, panel, spells = self.weights, self.weights.cohort.panel, self.weights.cohort.panel.spells
        period, offset = divmod(step, panel.steps)
        span = panel.periods[period]
        rows = span.start + np.flatnonzero(panel.length[span] > offset)
        rows = rows[spells.recorded[panel.spell_at[rows, offset]]]
        if after:
            rows = rows[panel.last_step[panel.last_row[rows - span.start]] > step]
        person, spell, loss = rows - span.start, panel.spell_at[rows, offset], weights.loss
        people = slice(len(person)) if len(person) == span.stop - span.start else person
        treated, weight = spells.treated[spell], self._weight[..., offset].take(rows, axis=-1)
        basis = self._basis(rows, spell, treated)
        usual = self._usual_weight[rows, offset] if loss else weights.multiplicity[people]

        if after:
            assert loss
            assert loss.after is not None
            last = panel.last_row[person]
            stays = (panel.last_step[last] > step + 1) | spells.recorded[spells.closing[last]]
            chance = loss.fitted[loss.after[spell]]
            gain, factors = stays / (1 - chance), [Factor(loss, loss.after[spell], chance)]
            nobody = person[:0], weight[..., :0], basis[:, :0]
            return Stage(step, people, 0 * person, stays, weight * gain, usual * gain, basis, *nobody, factors)

        waited, treatment = self._waited.take(rows, axis=-1), weights.treatment
        governed = spells.deciding[spell] & ~self._usual.take(rows, axis=-1) & (offset < panel.decisions)
        gone = (waited - weights.adherence.usual_periods[self.regimes, None, None]) * panel.decisions + offset
        start = (waited >= 0) / np.maximum(weights.adherence.even_steps[self.regimes, None, None] - gone, 1)
        switch = governed * np.abs(treated - start)
        switching = np.flatnonzero(switch.any(axis=(0, 1)))
        switched = self._basis(rows[switching], spell[switching], ~treated[switching])
        factors = [Factor(treatment, treatment.during[spell], governed * (treatment.chance[spell] - treated))]
        factors += [Factor(loss, loss.during[spell], loss.chance[spell])] if loss else []
        outcome = panel.outcome[rows] * (panel.length[rows] == offset + 1)
        followed, switch = ~spells.lost[spell], switch[..., switching]
        return Stage(step, people, outcome, followed, weight, usual, basis, switching, switch, switched, factors)

    def _basis(self, rows: Ints, spell: Ints, treated: Bools) -> Floats:
        panel, covariates = self.weights.cohort.panel, self.covariates.take(spell, axis=1)
        # One step holds too few starts to tell them from earlier ones.
        flags: list[Any] = [treated, ~panel.spells.deciding[spell]] if panel.steps == 1 else [treated]
        about_to = np.zeros_like(treated)
        if self.regimes[0] < len(self.weights.regimes):
            # What lies ahead of an untreated person depends on where they stand in the regime.
            rule, waited = self.weights.regimes[self.regimes[0]], self._waited[0, 0, rows]
            if rule.grace or panel.decisions > 1:
                about_to = ~treated & (waited >= 0)
                flags += [about_to, about_to * waited / rule.grace] if rule.grace else [about_to]
            if rule.may_start_when is not False and panel.decisions > 1:
                flags.append(~treated & ~about_to & self._usual[0, 0, rows])
        # A rule treats those whom it is thought to help, so the effect must be free to vary with the covariates.
        return np.vstack([np.ones(len(rows)), covariates, *flags, covariates * (treated | about_to)])

    @cached_property
    def _weight(self) -> Floats:
        by_step = np.array([self.weights.in_steps(regime).T for regime in self.regimes])
        return by_step.swapaxes(1, 2)[:, None]

    @cached_property
    def _usual_weight(self) -> Floats:
        return self.weights.in_steps(len(self.weights.regimes))

    @cached_property
    def _waited(self) -> Ints:
        """The periods since the rule was met, or -1. Those who let a window pass inform the regressions afresh."""
        cohort, panel = self.weights.cohort, self.weights.cohort.panel
        waited = np.full((len(self.regimes), len(panel.time)), -1, dtype=np.int32)
        for own, regime in zip(waited, self.regimes, strict=True):
            for rule in self.weights.regimes[regime : regime + 1]:
                own += rule.holds(rule.start_when, cohort)
                for rows in panel.periods[1:] if rule.grace else ():
                    before = own[panel.row_before[rows]]
                    own[rows] = np.where((before >= 0) & (before < rule.grace), before + 1, own[rows])
        return waited[:, None]

    @cached_property
    def _usual(self) -> Bools:
        """The rows in which the treatment that was seen stands for the regime's."""
        usual = np.ones(self._waited.shape, dtype=bool)
        for own, waited, regime in zip(usual, self._waited, self.regimes, strict=True):
            for rule in self.weights.regimes[regime : regime + 1]:
                permitted = rule.may_start_when is not False and rule.holds(rule.may_start_when, self.weights.cohort)
                own[:] = np.where(waited < 0, permitted, waited < self.weights.adherence.usual_periods[regime])
        return usual
