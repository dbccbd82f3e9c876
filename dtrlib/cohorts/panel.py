"""For speed: the rows at risk as arrays in the order of time, with steps that repeat each other held once."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.packed import blocks, is_long
from dtrlib.cohorts.spells import SWITCHES, Spells

NEVER = 20_000
"""A period after any horizon. It leaves room to add a grace period within 16 bits."""

NEITHER, EVENT, COMPETING = range(3)
"""What a row ends in, and the order of the last axis of a table of counts."""

Values = TypeVar("Values", bound=Any)

_ROWS_IN_CACHE = 2048
_CHANCE = 1e-4
"""A pattern that is less likely than this is no accident."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs of steps over which nothing changes, in the order of the panel's rows. The models are fitted to these.

    A switch of treatment or an ending has a run of one step to itself. With one step a period, the runs are the rows.
    """

    row: Ints
    offset: Ints
    """The first step, counted from the opening of the period."""
    length: Ints
    treated: Bools
    lost: Bools
    deciding: Bools
    recorded: Bools
    suspended: Bools
    """The rules do not apply, so usual care decides."""

    @cached_property
    def governed(self) -> Bools:
        """Treatment could start, and a regime has its say."""
        return self.deciding & ~self.suspended

    @cached_property
    def opening(self) -> Ints:
        """The first run of each row."""
        return self.row if self._are_rows else np.flatnonzero(self.offset == 0).astype(self.row.dtype, copy=False)

    @cached_property
    def closing(self) -> Ints:
        """The last run of each row."""
        return self.row if self._are_rows else np.append(self.opening[1:], len(self.row)).astype(self.row.dtype) - 1

    def at_opening(self, values: Values) -> Values:
        """A value for each run, on the first run of each row."""
        return values if self._are_rows else values[self.opening]

    def at_closing(self, values: Values) -> Values:
        return values if self._are_rows else values[self.closing]

    def of_rows(self, values: Values) -> Values:
        """A value for each row, on each of its runs."""
        return values if self._are_rows else values[self.row]

    @property
    def _are_rows(self) -> bool:
        return bool(self.row[-1] == len(self.row) - 1)


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each person and period, ordered by period. People are numbered from the longest follow-up down.

    The people at risk in any period are then 0, 1, ..., n - 1, so each period is one slice of the rows and a running
    product over time is a short loop over slices.
    """

    horizon: int
    steps: int
    """How many steps make a period."""
    runs: Runs
    person: Ints
    time: Ints
    outcome: Ints
    spells: Spells | None = None
    """Where treatment is read as on and off. Without them, the first start is the only switch."""

    @cached_property
    def treated(self) -> Bools:
        """Treatment has started in this period or an earlier one."""
        return self.runs.at_closing(self.runs.treated)

    @cached_property
    def lost(self) -> Bools:
        return self.runs.at_closing(self.runs.lost)

    @cached_property
    def deciding(self) -> Bools:
        """Treatment could start in this period: it has not started before, and the decision is on record."""
        return self.runs.at_opening(self.runs.deciding)

    @cached_property
    def governed(self) -> Bools:
        """A regime has its say in some step of this period."""
        return self.any_in_row(self.runs.governed) if self.decisions > 1 else self.opens_governed

    @cached_property
    def opens_governed(self) -> Bools:
        return self.runs.at_opening(self.runs.governed)

    @cached_property
    def ends_suspended(self) -> Bools:
        """The rules did not apply in the last step of this period in which treatment could switch."""
        runs = self.runs
        if self.steps == 1:
            return runs.suspended
        return runs.suspended[np.where(self.open_steps(runs.opening) == 1, runs.opening, runs.closing)]

    @property
    def can_switch(self) -> Bools:
        """The runs with a decision on record that a regime could be about."""
        return self.runs.recorded if self.spells else self.runs.deciding

    @cached_property
    def governs(self) -> Bools:
        """The runs in which a regime has its say on a switch."""
        return self.can_switch & ~self.runs.suspended

    @cached_property
    def switches(self) -> Bools:
        """The runs in which treatment switches."""
        return self.spells.switches if self.spells else self.runs.treated & self.runs.deciding

    @property
    def on(self) -> Bools:
        """The runs on treatment."""
        return self.spells.on if self.spells else self.runs.treated

    def open_to(self, switch: str) -> Bools:
        """The runs to which the model of one of `SWITCHES` is fitted."""
        inside = self.governs & self.spells.of_kind(SWITCHES[switch]) if self.spells else self.governs
        return inside & (self.runs.offset < self.open_steps(slice(None)))

    def open_steps(self, runs: Any) -> Any:
        """`decisions`, for the switch that could come in each of these runs."""
        if not self.spells or self._decisions.min() == self._decisions.max():
            return int(self._decisions[0])
        return self._decisions.take(self.spells.kind[runs])

    def any_in_row(self, runs: Bools) -> Bools:
        return runs if self.steps == 1 else np.logical_or.reduceat(runs, self.runs.opening)

    @cached_property
    def recorded(self) -> Bools:
        """False in the row that is added for someone whose rows just stop. They are lost on the way to it."""
        return self.runs.at_opening(self.runs.recorded)

    @cached_property
    def length(self) -> Ints:
        """The steps at risk in each row."""
        return self.runs.at_closing(self.runs.offset + self.runs.length)

    @cached_property
    def last_step(self) -> Ints:
        """Each row's last step at risk, counted from time zero."""
        return self.time if self.steps == 1 else self.time * self.steps + self.length - 1

    @cached_property
    def ending(self) -> Ints:
        """The rows that end in the event or the competing event."""
        return np.flatnonzero(self.outcome)

    @cached_property
    def ending_cell(self) -> Ints:
        """Their places in a flattened table of shape (steps to the horizon, outcome)."""
        return 3 * self.last_step[self.ending] + self.outcome[self.ending]

    @cached_property
    def start_offset(self) -> Ints:
        """The step of its period in which each person started treatment; 0 if they never did."""
        starts = np.flatnonzero(self.runs.treated & self.runs.deciding)
        offset = np.zeros(self.n_people, dtype=np.intp)
        offset[self.person[self.runs.row[starts]]] = self.runs.offset[starts]
        return offset

    @property
    def decisions(self) -> int:
        """In how many steps of a period treatment can start: in all, unless it only ever starts in the first."""
        return int(self._decisions[0])

    @cached_property
    def _decisions(self) -> Ints:
        """For each kind of spell."""
        steps = np.full(4, self.steps)
        for kinds in SWITCHES.values():
            offset = self.runs.offset[self.switches & self.spells.of_kind(kinds) if self.spells else self.switches]
            if float(self.steps) ** -len(offset) < _CHANCE and not offset.any():
                steps[list(kinds)] = 1
        return steps

    def __getstate__(self) -> dict[str, Any]:
        """What is cached is quicker to work out again than to send to another process."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def n_people(self) -> int:
        return self.periods[0].stop

    @cached_property
    def periods(self) -> list[slice]:
        """The rows of each period."""
        bounds = np.searchsorted(self.time, np.arange(self.horizon + 1, dtype=self.time.dtype)).tolist()
        return [slice(*pair) for pair in pairwise(bounds)]

    @cached_property
    def last_row(self) -> Ints:
        """Each person's last row at risk."""
        first_rows = np.array([rows.start for rows in self.periods])
        return first_rows[np.bincount(self.person) - 1] + np.arange(self.n_people)

    @cached_property
    def row_before(self) -> Ints:
        """The same person's row in the period before; in period 0, the row itself."""
        return self._before(slice(None))

    def _before(self, rows: Ints | slice) -> Ints:
        first_rows = np.array([each.start for each in self.periods], self.person.dtype)
        return first_rows[np.maximum(self.time[rows] - 1, 0)] + self.person[rows]

    @cached_property
    def start(self) -> Ints:
        """The period in which each person started treatment, or `NEVER`."""
        return self.first(np.flatnonzero(self.treated & self.deciding))

    def first(self, rows: Ints) -> Ints:
        """The period of each person's first among these rows, or `NEVER`."""
        first = np.full(self.n_people, NEVER, dtype=np.int16)
        np.minimum.at(first, self.person[rows], self.time[rows].astype(np.int16))
        return first

    def accumulate(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """A running sum or product within each person, along the last axis, in place."""
        for earlier, rows in pairwise(self.periods):
            now = values[..., rows]
            operation(now, values[..., earlier.start : earlier.start + now.shape[-1]], out=now)
        return values

    def sum_by_person(self, values: Floats) -> Floats:
        """Along the last axis."""
        sums = values[..., self.periods[0]].copy()
        for rows in self.periods[1:]:
            sums[..., : rows.stop - rows.start] += values[..., rows]
        return sums

    def previous(self, values: Floats, initial: Floats | float) -> Floats:
        """Each person's value one period earlier."""
        shifted = np.empty_like(values)
        shifted[self.periods[0]] = initial
        for earlier, rows in pairwise(self.periods):
            shifted[rows] = values[earlier][: rows.stop - rows.start]
        return shifted

    def opens(self, rows: Bools) -> Bools:
        """The first runs of these rows."""
        return rows if self.steps == 1 else rows[self.runs.row] & (self.runs.offset == 0)

    def run_before(self, run: Ints) -> Ints:
        """The same person's run before each of these, none of which may be their first."""
        row = self.runs.row[run]
        return np.where(self.runs.offset[run] > 0, run - 1, self.runs.closing[self._before(row)])

    def spread(self, values: Floats) -> Floats:
        """A value for each run as a table of shape (rows, steps), with 0 once follow-up has ended."""
        if self.steps == 1:
            return values[:, None]
        padded, table = np.append(values, 0), np.empty(self.run_at.shape[::-1])
        for first in range(0, len(self.time), _ROWS_IN_CACHE):
            rows = slice(first, first + _ROWS_IN_CACHE)
            table[:, rows] = padded.take(self.run_at[rows].T)
        return table.T

    def total(self, values: Any) -> Floats:
        """The sum over the people at risk in each period."""
        occupied = [rows.start for rows in self.periods if rows.stop > rows.start]
        totals = np.zeros(self.horizon)
        totals[: len(occupied)] = np.add.reduceat(values, occupied, dtype=float)
        return totals

    def tally(self, values: Floats) -> Floats:
        """The sums in a table of shape (time, treated, outcome)."""
        table = np.zeros(6 * self.horizon)
        # Several times faster than np.bincount, which stalls when row after row falls in the same cell.
        for rows, order, cells, starts in self._by_cell:
            table[cells] += np.add.reduceat(values[rows].take(order), starts)
        return table.reshape(self.horizon, 2, 3)

    @cached_property
    def run_at(self) -> Ints:
        """The run of each step, of shape (rows, steps); one past the last run once follow-up has ended.

        In this and every such table, one step's values lie together in memory.
        """
        if self.steps == 1:
            return self.runs.row[:, None]
        table = np.zeros((self.steps, len(self.time)), dtype=np.int32)
        table[self.runs.offset, self.runs.row] = np.arange(len(self.runs.row))
        short = np.flatnonzero(self.length < self.steps)
        table[self.length[short], short] = len(self.runs.row)
        for earlier, later in pairwise(table):
            np.maximum(earlier, later, out=later)
        return table.T

    @cached_property
    def came_through(self) -> Floats:
        """1 in each step that a person came through without an outcome, of shape (rows, steps)."""
        return (np.arange(self.steps)[:, None] < self.length - (self.outcome != NEITHER)).astype(float).T

    @cached_property
    def _by_cell(self) -> list[tuple[slice, Ints, Ints, Ints]]:
        """For each block of rows: their order by cell, the cells, and where each begins."""
        found: list[tuple[slice, Ints, Ints, Ints]] = []
        for rows in blocks(len(self.time)):
            cell = (6 * self.time[rows] + 3 * self.treated[rows] + self.outcome[rows]).astype(np.int16)
            order = np.argsort(cell, kind="stable")
            starts = np.flatnonzero(np.diff(cell[order], prepend=-1))
            small = np.min_scalar_type(len(order) - 1) if is_long(len(self.time)) else np.intp
            found.append((rows, order.astype(small), cell[order[starts]], starts))
        return found
