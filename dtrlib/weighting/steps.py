"""Weights within a period, kept in a form that spares a table of people by steps for each regime."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from dtrlib.base.arrays import Floats, Ints
from dtrlib.cohorts.panel import Panel


@dataclass(frozen=True, eq=False)
class Path:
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


@dataclass(frozen=True, eq=False)
class Part:
    """The weights of some rows are `scale` times their paths."""

    rows: Ints
    scale: Floats
    paths: Floats


@dataclass(frozen=True, eq=False)
class StepWeights:
    """One regime's weight in each step that a person came through without an outcome. It is the sum of its parts.

    On most rows it is a multiple of a path that all regimes share. Only the rows in which someone starts, or should,
    need a path of their own.
    """

    panel: Panel
    parts: list[Part]

    def total(self, cell: Ints, n_cells: int) -> Floats:
        """The sums by step, of shape (cell, steps), given each row's cell."""
        total = np.zeros((n_cells, self.panel.steps))
        for part in self.parts:
            cells = cell[part.rows]
            total += np.column_stack([np.bincount(cells, part.scale * step, n_cells) for step in part.paths.T])
        return total

    def by_period(self) -> Floats:
        """`total` where the cells are the periods, which is several times faster."""
        total = np.zeros((self.panel.horizon, self.panel.steps))
        for part in self.parts:
            total += [part.scale[rows] @ part.paths[rows] for rows in self._periods(part)]
        return total

    def dot(self, values: Floats) -> Floats:
        """Each row's sum of weights times `values`, which have shape (time, steps, terms). Of shape (rows, terms)."""
        result = np.zeros((len(self.panel.time), values.shape[-1]))
        for part in self.parts:
            sums = [part.paths[rows] @ each for rows, each in zip(self._periods(part), values, strict=True)]
            result[part.rows] += part.scale[:, None] * np.concatenate(sums)
        return result

    def capped(self, cap: Floats) -> Self:
        """With no weight above its row's cap."""
        parts = []
        for part in self.parts:
            over = part.scale * part.paths.max(axis=1, initial=0) > cap[part.rows]
            paths = np.minimum(part.scale[over, None] * part.paths[over], cap[part.rows[over], None])
            parts += [
                Part(part.rows, part.scale * ~over, part.paths),
                Part(part.rows[over], np.ones(len(paths)), paths),
            ]
        return type(self)(self.panel, parts)

    def _periods(self, part: Part) -> list[slice]:
        bounds = np.searchsorted(part.rows, [0, *(rows.stop for rows in self.panel.periods)])
        return [slice(*pair) for pair in pairwise(bounds)]
