"""For speed: sums of weights over the steps of a period, without a table of people by steps for each regime.

Within a row, most weights are a multiple of a path that all regimes share. Only the rows in which someone starts, or
should, need a path of their own.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from dtrlib.base.arrays import Floats, Ints
from dtrlib.cohorts.panel import NEITHER, Panel
from dtrlib.expansion.adherence import Adherence


class Path(NamedTuple):
    """The running product of a factor over the steps of each row."""

    through: Floats
    """Of shape (rows, steps). It is 0 in the step of an outcome, and once follow-up has ended."""
    end: Floats
    """At each row's last step."""

    @classmethod
    def of(cls, panel: Panel, factors: Floats) -> Self:
        """`factors` has the shape of `through`, and is overwritten."""
        if panel.steps == 1:
            return cls(np.empty((0, 1)), factors[:, 0])
        for earlier, later in pairwise(factors.T):
            later *= earlier
        end = factors[np.arange(len(factors)), panel.length - 1]
        factors[panel.ending, panel.length[panel.ending] - 1] = 0
        return cls(factors, end)


class _Scaled(NamedTuple):
    """The weights of these rows are `scale` times their paths."""

    rows: Ints
    scale: Floats
    paths: Floats


@dataclass(frozen=True, eq=False)
class StepWeights:
    """One regime's weights in every step."""

    panel: Panel
    end: Floats
    """At each row's last step."""
    through: tuple[_Scaled, ...] = ()
    """They add up to the weight in each step that a person came through. With one step a period, `end` says all."""

    @classmethod
    def of(
        cls, panel: Panel, adherence: Adherence, end: Floats, initial: Floats, staying: Path, following: Path
    ) -> Self:
        """`staying` serves the rows that are left to usual care, and `following` the others."""
        usual, own = adherence.usual, adherence.rows
        if panel.steps == 1:
            return cls(panel, end)
        entering, every_row = panel.previous(end, initial), np.arange(len(end))
        through = [_Scaled(own, entering[own], following.through.T.take(own, axis=1).T * adherence.chance_by_step)]
        entering[own] = 0
        if usual is not False:
            through.append(_Scaled(every_row, entering * usual, staying.through))
        if usual is not True:
            through.append(_Scaled(every_row, entering * np.logical_not(usual), following.through))
        return cls(panel, end, tuple(through))

    def capped(self, cap: Floats) -> Self:
        """With no weight above its row's cap."""
        through = []
        for rows, scale, paths in self.through:
            over = scale * paths.max(axis=1, initial=0) > cap[rows]
            lowered = np.minimum(scale[over, None] * paths[over], cap[rows[over], None])
            through += [_Scaled(rows, scale * ~over, paths), _Scaled(rows[over], np.ones(len(lowered)), lowered)]
        return replace(self, end=np.minimum(self.end, cap), through=tuple(through))

    def table(self) -> Floats:
        """Of shape (rows, steps)."""
        table = np.zeros((self.panel.steps, len(self.end))).T
        for rows, scale, paths in self.through:
            table[slice(None) if len(rows) == len(table) else rows] += scale[:, None] * paths
        table[np.arange(len(table)), self.panel.length - 1] = self.end
        return table

    def count(self, group: Ints, n_groups: int) -> Floats:
        """Weighted counts of those at risk by each person's group, of shape (group, steps to the horizon, outcome)."""
        panel = self.panel
        n_steps, last = panel.horizon * panel.steps, slice(None) if panel.steps == 1 else panel.ending
        cell = (group[panel.person[last]] * n_steps + panel.last_step[last]) * 3 + panel.outcome[last]
        counts = np.bincount(cell, self.end[last], n_groups * n_steps * 3).reshape(n_groups, n_steps, 3).astype(float)
        for rows, scale, paths in self.through:
            if n_groups == 1:
                sums = np.array([scale[period] @ paths[period] for period in self._periods(rows)])
            else:
                cell = group[panel.person[rows]] * panel.horizon + panel.time[rows]
                sums = np.column_stack([np.bincount(cell, scale * step, n_groups * panel.horizon) for step in paths.T])
            counts[..., NEITHER] += sums.reshape(n_groups, -1)
        return counts

    def collect(self, values: Floats) -> Floats:
        """Each row's sum over its steps of the weight times a value that depends on the step and on what it ends in.

        `values` has shape (terms, steps to the horizon, outcome), and the result (terms, rows).
        """
        panel = self.panel
        if panel.steps == 1:
            # A period's rows that end in nothing all share one value.
            sums, last = np.empty((len(values), len(self.end))), panel.ending
            for period, value in zip(panel.periods, values[..., NEITHER].T, strict=True):
                np.multiply(value[:, None], self.end[period], out=sums[:, period])
            for own, value in zip(sums, values.reshape(len(values), -1), strict=True):
                own[last] = self.end[last] * value[panel.ending_cell]
            return sums
        by_period = values[..., NEITHER].T.reshape(panel.horizon, panel.steps, -1)
        sums, last = np.zeros((len(self.end), len(values))), panel.ending
        for rows, scale, paths in self.through:
            products = [paths[period] @ each for period, each in zip(self._periods(rows), by_period, strict=True)]
            sums[rows] += scale[:, None] * np.concatenate(products)
        sums[last] += (self.end[last] * values.reshape(len(values), -1)[:, panel.ending_cell]).T
        return sums.T.copy()

    def _periods(self, rows: Ints) -> list[slice]:
        bounds = np.searchsorted(rows, [0, *(period.stop for period in self.panel.periods)])
        return [slice(*pair) for pair in pairwise(bounds)]
