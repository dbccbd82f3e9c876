"""Cloning and censoring without the clones: two integers for each person under each regime."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import Problems
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import NEVER, Panel
from dtrlib.expansion.regimes import Regime, check_regimes


@dataclass(frozen=True, eq=False)
class Adherence:
    """Arrays have shape (regimes + 1, people). The last row is usual care, from which nobody deviates."""

    panel: Panel
    grace: Ints
    met: Ints
    """The period in which the rule is first true, or `NEVER`."""
    deviates: Ints
    """The first period in which the person's treatment is not the regime's, or `NEVER`."""

    @classmethod
    def of(cls, cohort: Cohort, regimes: Sequence[Regime]) -> Self:
        check_regimes(regimes)
        panel = cohort.panel
        require_at_most(MAX_ARRAY_ENTRIES, len(regimes) * panel.n_people, "People times regimes", "Use fewer regimes.")
        met = np.full((len(regimes) + 1, panel.n_people), NEVER, dtype=np.int16)
        problems = Problems()
        for index, regime in enumerate(regimes):
            with problems.collect():
                met[index] = panel.first(regime.fires(cohort))
        problems.raise_any()

        grace = np.array([*(regime.grace for regime in regimes), 0], dtype=np.int16)
        due = met + grace[:, None]
        too_early, too_late = panel.start < met, panel.start > due
        deviates = np.where(too_early, panel.start, np.where(too_late, due, np.int16(NEVER)))
        deviates[-1] = NEVER
        return cls(panel, grace, met, deviates)

    def under(self, regimes: Sequence[int]) -> Self:
        rows = [*regimes, -1]
        return replace(self, grace=self.grace[rows], met=self.met[rows], deviates=self.deviates[rows])

    def compatible(self, regime: int) -> Bools:
        """C in equation (6): the rows of people whose treatment has so far been the regime's."""
        return self.panel.time < self.deviates[regime].take(self.panel.person)

    def in_grace(self, regime: int) -> Bools:
        """The rows in which either decision follows the regime."""
        waited = self._waited(regime)
        return (waited >= 0) & (waited < self.grace[regime])

    def due(self, regime: int) -> Bools:
        """The rows in which the regime demands a start."""
        return (self._waited(regime) == self.grace[regime]) & self.panel.deciding

    def _waited(self, regime: int) -> Ints:
        return self.panel.time - self.met[regime].take(self.panel.person)
