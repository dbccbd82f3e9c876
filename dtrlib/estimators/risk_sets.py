"""The risk sets to which the doubly robust estimator fits its regressions: one for each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.matrices import Matrix, terms_on
from dtrlib.cohorts.spells import OFF, Spells
from dtrlib.expansion.adherence import Standing
from dtrlib.expansion.law import NOT_MET, USUAL_CARE
from dtrlib.weighting.propensity import Propensity
from dtrlib.weighting.weights import Weights

_PREDICTIONS_AT_ONCE = 600_000


class Factor(NamedTuple):
    """A model's part in one step's factor of the weight."""

    propensity: Propensity
    observation: Ints
    derivative: Floats
    """Of the factor's logarithm, with respect to the model's log-odds on those observations."""


@dataclass(frozen=True, eq=False)
class RiskSet:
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
class RiskSets:
    """Those of some regimes that share a design. Each is made on demand, since all together would be too large."""

    weights: Weights
    regimes: list[int]
    covariates: Matrix
    """Standardised, of shape (runs, covariates)."""

    @classmethod
    def every(cls, weights: Weights, covariates: Matrix, n_targets: int) -> Iterator[Self]:
        """A regime with a window, or with spells, has terms of its own, and so a design of its own."""
        panel = weights.cohort.panel
        own = [index for index, rule in enumerate(weights.regimes) if rule.grace or panel.decisions > 1]
        own = list(range(len(weights.names))) if panel.spells else own
        shared = sorted({*range(len(weights.names))} - {*own})
        size = max(_PREDICTIONS_AT_ONCE // (n_targets * panel.n_people * panel.steps), 1)
        groups = [[index] for index in own] + [shared[at : at + size] for at in range(0, len(shared), size)]
        return (cls(weights, group, covariates) for group in groups)

    @cached_property
    def places(self) -> list[tuple[int, bool]]:
        """Each one's step, and whether it comes after that step, in the order of time."""
        panel, loss = self.weights.cohort.panel, self.weights.loss
        last, recorded = panel.last_step[panel.last_row], panel.runs.recorded[panel.runs.closing[panel.last_row]]
        stops = set((last[~recorded] - 1).tolist())
        steps = range(max(last[recorded].max(initial=0), *stops, 0) + 1)
        kinds = [False, True] if loss and loss.after is not None else [False]
        return [(step, after) for step in steps for after in kinds if not after or step in stops]

    def at(self, step: int, after: bool) -> RiskSet:
        weights, panel, runs = self.weights, self.weights.cohort.panel, self.weights.cohort.panel.runs
        period, offset = divmod(step, panel.steps)
        span = panel.periods[period]
        run = panel.run_at[span, offset]
        present = (panel.length[span] > offset) & runs.recorded.take(run, mode="clip")
        if after:
            present &= panel.last_step[panel.last_row[: len(run)]] > step
        person, loss = np.flatnonzero(present), weights.loss
        rows, run, people = span.start + person, run[person], slice(len(person)) if present.all() else person
        treated, weight = panel.on.take(run), self._weight[..., offset].take(rows, axis=-1)
        basis = self._basis(rows, run, treated)
        usual = self._usual_weight[rows, offset] if loss else weights.multiplicity[people]

        if after:
            assert loss
            assert loss.after is not None
            last = panel.last_row[person]
            stays = (panel.last_step[last] > step + 1) | runs.recorded[runs.closing[last]]
            chance = loss.fitted[loss.after[run]]
            gain, factors = stays / (1 - chance), [Factor(loss, loss.after[run], chance)]
            nobody = person[:0], weight[..., :0], basis[:, :0]
            return RiskSet(step, people, 0 * person, stays, weight * gain, usual * gain, basis, *nobody, factors)

        here, steps, did = run if panel.spells else rows, panel.open_steps(run), panel.switches.take(run)
        governed = panel.governs[run] & (offset < steps) & ~self._usual.take(here, axis=-1)
        asked = self._standing.waited.take(here, axis=-1) != NOT_MET
        switching = np.flatnonzero((governed & (did | asked)).any(axis=(0, 1)))
        law, waited, permitted = self._standing.at(here[switching])
        g = law.chance(waited, permitted, step=offset, steps=panel.open_steps(run[switching]))
        switch = np.nan_to_num(np.abs(did[switching] - g))
        switched = self._basis(rows[switching], run[switching], ~treated[switching])
        factors = [
            Factor(each, each.during[run], (governed & (each.during[run] >= 0)) * (each.on(each.during[run]) - did))
            for each in weights.models
            if each is not loss
        ]
        factors += [Factor(loss, loss.during[run], loss.on(loss.during[run]))] if loss else []
        outcome = panel.outcome[rows] * (panel.length[rows] == offset + 1)
        followed = ~runs.lost[run]
        return RiskSet(step, people, outcome, followed, weight, usual, basis, switching, switch, switched, factors)

    def _basis(self, rows: Ints, run: Ints, treated: Bools) -> Floats:
        panel, covariates = self.weights.cohort.panel, terms_on(self.covariates, run)
        if panel.spells:
            flags = self._flags_of_spells(panel.spells, run, treated)
            return np.vstack([np.ones(len(rows)), covariates, *flags, covariates * treated])
        # One step holds too few starts to tell them from earlier ones.
        flags = [treated, ~panel.runs.deciding[run]] if panel.steps == 1 else [treated]
        about_to, law = np.zeros_like(treated), self._standing.law
        # What lies ahead of an untreated person depends on where they stand in the regime.
        if law.grace or (panel.decisions > 1 and law is not USUAL_CARE):
            waited = self._standing.waited[0, 0, rows]
            about_to = ~treated & (waited != NOT_MET) & ~panel.runs.suspended[run]
            flags += [about_to, about_to * waited / law.grace] if law.grace else [about_to]
            if law.may_when is not False and panel.decisions > 1:
                flags.append(~treated & ~about_to & self._usual[0, 0, rows] & ~panel.runs.suspended[run])
        if self.weights.cohort.rules_apply_when:
            flags.append(panel.runs.suspended[run])
        # A rule treats those whom it is thought to help, so the effect must be free to vary with the covariates.
        return np.vstack([np.ones(len(rows)), covariates, *flags, covariates * (treated | about_to)])

    def _flags_of_spells(self, spells: Spells, run: Ints, on: Bools) -> list[Any]:
        """What lies ahead depends on the spell, on how long it has lasted, and on whether its rule is met."""
        cohort, (law, waited, _) = self.weights.cohort, self._standing.at(run)
        before, suspended = spells.on[run] != spells.switches[run], cohort.panel.runs.suspended[run]
        about_to = (on == before) & (waited[0, 0] != NOT_MET) & ~suspended
        stopped = (spells.kind[run] >= OFF) | (before & ~on)
        flags = [
            on,
            *[before] * (cohort.panel.steps == 1),
            stopped,
            (on & before) * np.log1p(spells.periods[run] * 1.0),
        ]
        if self._has_window or cohort.panel.steps > 1:
            flags += [about_to & ~on, about_to & on, about_to * (2 * on - 1) * waited[0, 0] / np.maximum(law.grace, 1)]
        return flags + [suspended] * bool(cohort.rules_apply_when)

    @cached_property
    def _weight(self) -> Floats:
        by_step = np.array([self.weights.by_step(regime).table().T for regime in self.regimes])
        return by_step.swapaxes(1, 2)[:, None]

    @cached_property
    def _usual_weight(self) -> Floats:
        return self.weights.by_step(len(self.weights.regimes)).table()

    @cached_property
    def _standing(self) -> Standing:
        """Regimes that share a design have no window, so the first's law gives the chances of them all."""
        every = [*self.weights.regimes, None]
        laws, waited, permitted = zip(
            *(Standing.of(every[at], self.weights.cohort) for at in self.regimes), strict=True
        )
        return Standing(laws[0], np.array(waited)[:, None], np.array(permitted)[:, None])

    @cached_property
    def _usual(self) -> Bools:
        """The rows in which the treatment that was seen stands for the regime's."""
        return self._standing.usual

    @cached_property
    def _has_window(self) -> bool:
        return bool(np.any(self._standing.law.grace))
