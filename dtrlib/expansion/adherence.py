"""For speed: cloning and censoring without the clones.

On most rows a regime asks for what happened anyway, or leaves the decision to usual care. Only the others are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import Problems
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import Panel
from dtrlib.expansion.law import NOT_MET, USUAL_CARE, Law
from dtrlib.expansion.regimes import Regime, check_regimes

_MOST_TABLES_KEPT = 10
"""Every resample asks for the chances by step again. For a long list of regimes they would take too much memory."""


class Standing(NamedTuple):
    """Where every row stands under a regime, or under usual care, in the terms of its `Law`."""

    law: Law
    waited: Ints
    permitted: Bools

    @classmethod
    def of(cls, regime: Regime | None, cohort: Cohort) -> Self:
        panel = cohort.panel
        waited = np.full(len(panel.time), NOT_MET, dtype=np.int16)
        if regime is None:
            return cls(USUAL_CARE, waited, np.ones(len(waited), dtype=bool))
        law, problems = regime.start, Problems()
        with problems.collect():
            holds = regime.holds(law.when, cohort)
        with problems.collect():
            permitted = (
                np.zeros(len(waited), dtype=bool) if law.may_when is False else regime.holds(law.may_when, cohort)
            )
        problems.raise_any()
        holds &= panel.opens_governed
        waited[panel.periods[0]] = law.wait(waited[panel.periods[0]], holds[panel.periods[0]])
        for earlier, rows in pairwise(panel.periods):
            before = slice(earlier.start, earlier.start + rows.stop - rows.start)
            waited[rows] = law.wait(waited[before], holds[rows], panel.ends_suspended[before])
        return cls(law, waited, permitted)


@dataclass(frozen=True, eq=False)
class Adherence:
    """Who follows one regime, and its chance of deciding as was decided: the numerator of equation (6)."""

    panel: Panel
    law: Law
    rows: Ints
    """Where that chance is not 1: someone who has followed the regime so far is asked to start, or starts unasked."""
    waited: Ints
    chance: Floats
    """On those rows."""
    deviates: Ints
    """The first period in which each person's treatment is one that the regime would never give, or `NEVER`."""
    _usual: Ints | bool
    _by_step: Floats | None

    @classmethod
    def of_each(cls, cohort: Cohort, regimes: Sequence[Regime]) -> tuple[Self, ...]:
        """One for each regime, and last one for usual care."""
        check_regimes(regimes)
        require_at_most(MAX_ARRAY_ENTRIES, len(regimes) * cohort.n_people, "People times regimes", "Use fewer regimes.")
        each, problems = [], Problems()
        for regime in (*regimes, None):
            with problems.collect():
                each.append(cls.of(cohort.panel, Standing.of(regime, cohort), len(regimes) <= _MOST_TABLES_KEPT))
        problems.raise_any()
        return tuple(each)

    @classmethod
    def of(cls, panel: Panel, standing: Standing, keep_steps: bool) -> Self:
        law, waited, permitted = standing
        usual = law.is_usual(waited, permitted) if law.usual_periods or law.may_when else np.False_
        rows = np.flatnonzero(panel.governed & ~usual & (panel.treated | (waited != NOT_MET)))
        # By the end of their first window, everyone has started or left the regime.
        closing = rows[(waited[rows] == law.grace) & ~panel.ends_suspended[rows]]
        rows = rows[panel.time[rows] <= panel.first(closing)[panel.person[rows]]]
        rows = rows.astype(np.int32)
        by_step = _chance_by_step(panel, law, rows, waited[rows])
        deviates = panel.first(rows[by_step[:, -1] == 0])
        packed = bool(usual.any()) if usual.all() or not usual.any() else np.packbits(usual)
        return cls(
            panel, law, rows, waited[rows], by_step[:, -1].copy(), deviates, packed, by_step if keep_steps else None
        )

    @property
    def usual(self) -> Bools | bool:
        """The rows that the regime leaves to usual care: True for all, False for none."""
        if isinstance(self._usual, bool):
            return self._usual
        return np.unpackbits(self._usual.view(np.uint8), count=len(self.panel.time)).view(bool)

    @property
    def compatible(self) -> Bools:
        """C in equation (6): the rows of people whose treatment has so far been the regime's."""
        return self.panel.time < self.deviates.take(self.panel.person)

    @property
    def due(self) -> Ints:
        """The rows in which the regime begins to call for a start."""
        asked = self.rows[self.waited != NOT_MET]
        return asked[self.panel.time[asked] == self.panel.first(asked)[self.panel.person[asked]]]

    @property
    def chance_by_step(self) -> Floats:
        """`chance` as it stands after each step, of shape (`rows`, steps)."""
        return _chance_by_step(self.panel, self.law, self.rows, self.waited) if self._by_step is None else self._by_step


def _chance_by_step(panel: Panel, law: Law, rows: Ints, waited: Ints) -> Floats:
    run, step = panel.run_at.T.take(rows, axis=1), np.arange(panel.steps)[:, None]
    could_start = panel.runs.governed.take(run, mode="clip") & (step < np.minimum(panel.length[rows], panel.decisions))
    g = law.chance(waited, applies=could_start, step=step, steps=panel.decisions)
    return np.nan_to_num(np.where(panel.runs.treated.take(run, mode="clip"), g, 1 - g), nan=1).cumprod(axis=0).T
