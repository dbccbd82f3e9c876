"""The layout of the rows at risk, on which every estimator works."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtrlib.base.arrays import Bools, Floats, Ints

NEVER = 20_000
"""A period after any horizon. It leaves room to add a grace period within 16 bits."""

NEITHER, EVENT, COMPETING = range(3)
"""What a row ends in, and the order of the last axis of a table of counts."""


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows ordered by period, and people numbered from the longest follow-up to the shortest.

    The people at risk in any period are then 0, 1, ..., n - 1, so each period is one slice of the rows and a running
    product over time is a short loop over slices.
    """

    horizon: int
    person: Ints
    time: Ints
    outcome: Ints
    treated: Bools
    """Treatment has started in this period or an earlier one."""
    lost: Bools
    deciding: Bools
    """Treatment could start in this period: it has not started before, and the decision is on record."""
    recorded: Bools
    """False in the row that is added for someone whose rows just stop. They are lost on the way to it."""

    @property
    def n_people(self) -> int:
        return self.periods[0].stop

    @cached_property
    def periods(self) -> list[slice]:
        """The rows of each period."""
        bounds = np.searchsorted(self.time, np.arange(self.horizon + 1)).tolist()
        return [slice(*pair) for pair in pairwise(bounds)]

    @cached_property
    def last_row(self) -> Ints:
        """Each person's last row at risk."""
        first_rows = np.array([rows.start for rows in self.periods])
        return first_rows[np.bincount(self.person) - 1] + np.arange(self.n_people)

    @cached_property
    def start(self) -> Ints:
        """The period in which each person started treatment, or `NEVER`."""
        return self.first(self.treated & self.deciding)

    def first(self, condition: Bools) -> Ints:
        """The first period in which each person meets a condition on rows, or `NEVER`."""
        first = np.full(self.n_people, NEVER, dtype=np.int16)
        rows = np.flatnonzero(condition)
        np.minimum.at(first, self.person[rows], self.time[rows].astype(np.int16))
        return first

    def accumulate(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """A running sum or product within each person, along the last axis, in place."""
        for earlier, rows in pairwise(self.periods):
            now = values[..., rows]
            operation(now, values[..., earlier.start : earlier.start + now.shape[-1]], out=now)
        return values

    def previous(self, values: Floats, initial: float) -> Floats:
        """Each person's value one period earlier."""
        shifted = np.full_like(values, initial)
        for earlier, rows in pairwise(self.periods):
            shifted[rows] = values[earlier][: rows.stop - rows.start]
        return shifted

    def total(self, values: Any) -> Floats:
        """The sum over the people at risk in each period."""
        occupied = [rows.start for rows in self.periods if rows.stop > rows.start]
        totals = np.zeros(self.horizon)
        totals[: len(occupied)] = np.add.reduceat(values, occupied, dtype=float)
        return totals

    def tally(self, values: Floats) -> Floats:
        """The sums in a table of shape (time, treated, outcome)."""
        order, cells, starts = self._by_cell
        table = np.zeros(6 * self.horizon)
        # Several times faster than np.bincount, which stalls when row after row falls in the same cell.
        table[cells] = np.add.reduceat(values.take(order), starts)
        return table.reshape(self.horizon, 2, 3)

    @cached_property
    def _by_cell(self) -> tuple[Ints, Ints, Ints]:
        cell = 6 * self.time + 3 * self.treated + self.outcome
        order = np.argsort(cell, kind="stable")
        return order, *np.unique(cell[order], return_index=True)
