"""Cloning and censoring without the clones: two integers for each person under each regime."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar, cast

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import Problems
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import NEVER, Panel
from dtrlib.expansion.regimes import Regime, check_regimes

T = TypeVar("T")

_MOST_REMEMBERED = 10


@dataclass(frozen=True, eq=False)
class Adherence:
    """Who follows each regime, and the regime's own chance of doing as they did. The last regime is usual care.

    An untreated person's period is of one of three kinds: the regime forbids a start, leaves it to usual care, or
    spreads it evenly over the steps that are left of the window.
    """

    panel: Panel
    met: Ints
    """The period in which the rule is first true, or `NEVER`. Of shape (regimes + 1, people)."""
    deviates: Ints
    """The first period in which the person's treatment is not the regime's, or `NEVER`. Of the same shape."""
    usual_periods: Ints
    """For each regime, how many periods of the window are left to usual care."""
    even_steps: Ints
    """For each regime, over how many steps it then spreads the start."""
    permitted: tuple[Ints | None, ...]
    """For each regime that has a `may_start_when`, the rows on which that is true, packed into bits."""

    @classmethod
    def of(cls, cohort: Cohort, regimes: Sequence[Regime]) -> Self:
        check_regimes(regimes)
        panel = cohort.panel
        require_at_most(MAX_ARRAY_ENTRIES, len(regimes) * panel.n_people, "People times regimes", "Use fewer regimes.")
        met = np.full((len(regimes) + 1, panel.n_people), NEVER, dtype=np.int16)
        allowed = np.zeros(met.shape, dtype=bool)
        permitted: list[Ints | None] = [None] * len(met)
        problems = Problems()
        for index, regime in enumerate(regimes):
            with problems.collect():
                met[index] = panel.first(regime.holds(regime.start_when, cohort))
            if regime.may_start_when is not False:
                with problems.collect():
                    may = regime.holds(regime.may_start_when, cohort)
                    permitted[index], allowed[index] = np.packbits(may), panel.first(may & panel.treated) < NEVER
        problems.raise_any()

        grace = np.array([*(regime.grace for regime in regimes), 0], dtype=np.int16)
        usual_periods = grace * np.array([*(regime.timing == "usual" for regime in regimes), True])
        last = met + grace[:, None]
        # Someone whose follow-up ends inside the window's last period has not yet failed to start.
        cut_short = (last == panel.time[panel.last_row]) & (panel.length[panel.last_row] < panel.decisions)
        too_early, too_late = (panel.start < met) & ~allowed, (panel.start > last) & ~cut_short
        deviates = np.where(too_early, panel.start, np.where(too_late, last, np.int16(NEVER)))
        deviates[-1] = NEVER
        even_steps = (grace - usual_periods + 1).astype(np.intp) * panel.decisions
        return cls(panel, met, deviates, usual_periods, even_steps, tuple(permitted))

    def under(self, regimes: Sequence[int]) -> Self:
        kept = [*regimes, -1]
        return replace(
            self,
            met=self.met[kept],
            deviates=self.deviates[kept],
            usual_periods=self.usual_periods[kept],
            even_steps=self.even_steps[kept],
            permitted=tuple(self.permitted[regime] for regime in kept),
        )

    def compatible(self, regime: int) -> Bools:
        """C in equation (6): the rows of people whose treatment has so far been the regime's."""
        return self.panel.time < self.deviates[regime].take(self.panel.person)

    def left_to_usual_care(self, regime: int) -> Bools | None:
        """The rows in which the chance of starting is usual care's own, or None if the regime has none."""
        if regime == len(self.met) - 1:
            return np.ones_like(self.panel.deciding)
        if not self.usual_periods[regime] and self.permitted[regime] is None:
            return None
        waited = self.panel.time - self.met[regime].take(self.panel.person)
        bits = self.permitted[regime]
        permitted = bits is not None and np.unpackbits(bits.astype(np.uint8), count=len(waited)).view(bool)
        return np.where(waited < 0, permitted, waited < self.usual_periods[regime])

    def since_due(self, regime: int, rows: Ints | slice = slice(None)) -> Ints:
        """The periods since the regime began to spread the start over its steps; negative before then."""
        return self.panel.time[rows] - self.met[regime].take(self.panel.person[rows]) - self.usual_periods[regime]

    def due(self, regime: int) -> Bools:
        """The rows in which the regime begins to call for a start."""
        return (self.since_due(regime) == 0) & self.panel.deciding

    def chance_of_history(self, regime: int) -> Floats | Bools:
        """The regime's chance of the person's decisions up to the end of each row, leaving out usual care's own."""
        if self.even_steps[regime] == 1 or regime == len(self.met) - 1:
            return self.compatible(regime)
        return self._remember(self._chance_with_steps_to_choose, regime)

    def chance_by_step(self, regime: int) -> tuple[Ints, Floats]:
        """The rows within which that chance changes, and its value after each step, of shape (those rows, steps)."""
        return self._remember(self._chance_by_step, regime)

    def _remember(self, work: Callable[[int], T], regime: int) -> T:
        """Every resample asks again. For a long list of regimes, the answers would take too much memory."""
        if len(self.met) > _MOST_REMEMBERED:
            return work(regime)
        if (key := (work.__name__, regime)) not in self._remembered:
            self._remembered[key] = work(regime)
        return cast(T, self._remembered[key])

    @cached_property
    def _remembered(self) -> dict[tuple[str, int], object]:
        return {}

    def _chance_by_step(self, regime: int) -> tuple[Ints, Floats]:
        panel, usual = self.panel, self.left_to_usual_care(regime)
        changing = panel.deciding & (panel.treated | (self.since_due(regime) >= 0))
        changing &= panel.time <= self.deviates[regime].take(panel.person)
        rows, step = np.flatnonzero(changing if usual is None else changing & ~usual), np.arange(panel.steps)[:, None]
        started = panel.treated[rows] & (step >= panel.start_offset[panel.person[rows]])
        waiting = self._chance_of_waiting(regime, rows, step + 1)
        return rows, np.where(started, self.chance_of_history(regime)[rows], waiting).T

    def _chance_with_steps_to_choose(self, regime: int) -> Floats:
        panel, steps = self.panel, self.even_steps[regime]
        due = self.met[regime] + self.usual_periods[regime]
        chance = self.compatible(regime).astype(float)
        rows = np.flatnonzero(panel.time >= due.take(panel.person))
        waiting = self._chance_of_waiting(regime, rows, np.minimum(panel.length[rows], panel.decisions))
        started = np.where((panel.start >= due)[panel.person[rows]], 1 / steps, 1)
        chance[rows] *= np.where(panel.treated[rows], started, waiting)
        return chance

    def _chance_of_waiting(self, regime: int, rows: Ints, steps: Ints) -> Floats:
        """The regime's chance of no start by the end of so many steps of these rows. The rows are the last axis."""
        gone = self.since_due(regime, rows) * self.panel.decisions + steps
        return np.clip(1 - gone / self.even_steps[regime], 0, 1)
