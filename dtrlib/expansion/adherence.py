"""For speed: cloning and censoring without the clones.

On most rows a regime asks for what happened anyway, or leaves the decision to usual care. Only the others are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import Problems
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import NEVER, Panel
from dtrlib.cohorts.spells import SWITCHES, Spells
from dtrlib.expansion.law import NOT_MET, USUAL_CARE, Law
from dtrlib.expansion.regimes import Regime, check_regimes

_MOST_TABLES_KEPT = 10
"""Every resample asks for the chances by step again. For a long list of regimes they would take too much memory."""


class Standing(NamedTuple):
    """Where every row stands under a regime, or under usual care, in the terms of its `Law`.

    Where the panel has spells, a switch changes that within a period, so it is given for every run.
    """

    law: Law
    waited: Ints
    permitted: Bools

    @classmethod
    def of(cls, regime: Regime | None, cohort: Cohort) -> Self:
        panel, problems = cohort.panel, Problems()
        if regime is None:
            size = len(panel.runs.row if panel.spells else panel.time)
            return cls(USUAL_CARE, np.full(size, NOT_MET, dtype=np.int16), np.ones(size, dtype=bool))
        if panel.spells:
            return cls._of_spells(regime, cohort, panel.spells)
        with problems.collect():
            holds = regime.holds(regime.start_when, cohort) & panel.opens_governed
        with problems.collect():
            permitted = regime.holds(regime.may_start_when, cohort) & panel.deciding
        problems.raise_any()
        return cls(regime.start, _waited(panel, regime.start, holds, None), permitted)

    @classmethod
    def _of_spells(cls, regime: Regime, cohort: Cohort, spells: Spells) -> Self:
        """Each spell is the problem of a first start over again, under its own law."""
        panel, runs, laws, problems = cohort.panel, cohort.panel.runs, regime.laws, Problems()
        holds, permitted, applies = np.zeros_like(panel.deciding), np.zeros_like(spells.on), panel.governs[runs.opening]
        for law in {id(each): each for each in laws}.values():
            inside = spells.of_kind(tuple(kind for kind, each in enumerate(laws) if each is law))
            with problems.collect():
                opens = inside[runs.opening] & applies
                holds |= opens & regime.holds(law.when, cohort, opens)
            with problems.collect():
                # A permission holds for its whole period, also in a spell that begins there.
                permitted |= inside & regime.holds(law.may_when, cohort, panel.any_in_row(inside) & applies)[runs.row]
        problems.raise_any()
        grace = np.array([law.grace for law in laws], dtype=np.int16).take(spells.kind)
        law = replace(regime.start, grace=grace)
        waited = _waited(panel, _on(law, runs.opening), holds, panel.any_in_row(spells.switches))
        return cls(law, np.where(spells.fresh, NOT_MET, waited[runs.row]), permitted)

    def at(self, places: Any) -> "Standing":
        return Standing(_on(self.law, places), self.waited[..., places], self.permitted[..., places])

    @property
    def usual(self) -> Bools:
        return self.law.is_usual(self.waited, self.permitted)


def _on(law: Law, places: Any) -> Law:
    return replace(law, grace=law.grace[places]) if np.ndim(law.grace) else law


def _waited(panel: Panel, law: Law, holds: Bools, switched: Bools | None) -> Ints:
    """As each row opens. After a row in which treatment `switched`, the next rule is yet to be met."""
    waited = holds.astype(np.int16) - 1
    for earlier, rows in pairwise(panel.periods):
        before = slice(earlier.start, earlier.start + rows.stop - rows.start)
        so_far = waited[before] if switched is None else np.where(switched[before], NOT_MET, waited[before])
        waited[rows] = _on(law, rows).wait(so_far, holds[rows], panel.ends_suspended[before])
    return waited


@dataclass(frozen=True, eq=False)
class Adherence:
    """Who follows one regime, and its chance of deciding as was decided: the numerator of equation (6)."""

    panel: Panel
    law: Law
    rows: Ints
    """Where that chance is not 1: someone who has followed the regime is asked to switch, or does so unasked."""
    waited: Ints
    chance: Floats
    """On those rows."""
    deviates: Ints
    """The first period in which each person's treatment is one that the regime would never give, or `NEVER`."""
    _usual: Ints | bool
    _by_step: Floats | None
    _left_to_usual_care: Ints | None = None
    """Of shape (`rows`, steps): the run of each step that is, where a switch parts a period; otherwise -1."""

    @classmethod
    def of_each(cls, cohort: Cohort, regimes: Sequence[Regime]) -> tuple[Self, ...]:
        """One for each regime, and last one for usual care."""
        check_regimes(regimes)
        require_at_most(MAX_ARRAY_ENTRIES, len(regimes) * cohort.n_people, "People times regimes", "Use fewer regimes.")
        each, problems = [], Problems()
        for regime in (*regimes, None):
            with problems.collect():
                standing, panel = Standing.of(regime, cohort), cohort.panel
                few = len(regimes) <= _MOST_TABLES_KEPT
                each.append(cls._of_spells(panel, standing) if panel.spells else cls.of(panel, standing, few))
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
        kept = by_step if keep_steps else None
        return cls(panel, law, rows, waited[rows], by_step[:, -1].copy(), deviates, _packed(usual), kept)

    @classmethod
    def _of_spells(cls, panel: Panel, standing: Standing) -> Self:
        runs, step, free = panel.runs, np.arange(panel.steps)[:, None], standing.usual
        governed = panel.governs & (runs.offset < panel.open_steps(slice(None)))
        usual = ~panel.any_in_row(governed & ~free)
        # Whoever switches unasked has left the regime, so their later rows need no looking at.
        unasked = governed & ~free & panel.switches & (standing.waited == NOT_MET)
        followed = panel.time <= panel.first(runs.row[unasked])[panel.person]
        asked = panel.any_in_row(governed & (free | panel.switches | (standing.waited != NOT_MET)))
        rows = np.flatnonzero(asked & ~usual & followed).astype(np.int32)

        run = panel.run_at.T.take(rows, axis=1).clip(max=len(runs.row) - 1)
        steps = panel.open_steps(run)
        applies, here = governed[run] & (step < np.minimum(panel.length[rows], steps)), standing.at(run)
        g = here.law.chance(here.waited, here.permitted, applies=applies, step=step, steps=steps)
        by_step = np.nan_to_num(np.where(panel.switches[run], g, 1 - g), nan=1).cumprod(axis=0).T
        deviates = panel.first(rows[by_step[:, -1] == 0])
        kept = panel.time[rows] <= deviates[panel.person[rows]]
        left = np.where(applies & free[run], run, -1).T[kept] if panel.steps > 1 else None
        waited, by_step = np.where(free[run[0]], NOT_MET, here.waited[0])[kept], by_step[kept]
        law = _on(standing.law, run[0, kept])
        return cls(panel, law, rows[kept], waited, by_step[:, -1], deviates, _packed(usual), by_step, left)

    def given(self, usual_care: Floats) -> Self:
        """With usual care's chance of what happened on each run, for the steps of `rows` that are left to it."""
        if self._left_to_usual_care is None or not len(self.rows):
            return self
        by_step = self.chance_by_step * np.append(usual_care, 1).take(self._left_to_usual_care).cumprod(axis=1)
        return replace(self, chance=by_step[:, -1], _by_step=by_step, _left_to_usual_care=None)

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
        """The rows in which the regime begins to call for the first start."""
        return self.calls("treatment")[0]

    def calls(self, switch: str) -> tuple[Ints, Bools, Ints]:
        """The rows in which it begins to call for one of `SWITCHES`, whether that came, and the steps given for it."""
        panel, spells = self.panel, self.panel.spells
        place = np.flatnonzero(self.waited != NOT_MET)
        spell, ends = panel.person[self.rows[place]], panel.start
        if spells:
            place = place[spells.of_kind(SWITCHES[switch])[panel.runs.opening[self.rows[place]]]]
            spell, ends = spells.number[panel.runs.opening[self.rows[place]]], np.full(spells.number.max() + 1, NEVER)
            ends[spells.number[spells.switches]] = panel.time[panel.runs.row[spells.switches]]
        first = np.sort(np.unique(spell, return_index=True)[1])
        rows, law = self.rows[place[first]], _on(self.law, place[first])
        steps = (law.grace + 1 - law.usual_periods) * panel.open_steps(panel.runs.opening[rows])
        # A switch that is asked for is no deviation, though one may follow it in the same period.
        came = ends[spell[first]] <= np.minimum(self.deviates[panel.person[rows]], NEVER - 1)
        return rows, came, np.broadcast_to(steps, rows.shape)

    @property
    def chance_by_step(self) -> Floats:
        """`chance` as it stands after each step, of shape (`rows`, steps)."""
        return _chance_by_step(self.panel, self.law, self.rows, self.waited) if self._by_step is None else self._by_step


def _packed(usual: Any) -> Ints | bool:
    return bool(usual.any()) if usual.all() or not usual.any() else np.packbits(usual)


def _chance_by_step(panel: Panel, law: Law, rows: Ints, waited: Ints) -> Floats:
    run, step = panel.run_at.T.take(rows, axis=1), np.arange(panel.steps)[:, None]
    could_start = panel.runs.governed.take(run, mode="clip") & (step < np.minimum(panel.length[rows], panel.decisions))
    g = law.chance(waited, applies=could_start, step=step, steps=panel.decisions)
    return np.nan_to_num(np.where(panel.runs.treated.take(run, mode="clip"), g, 1 - g), nan=1).cumprod(axis=0).T
