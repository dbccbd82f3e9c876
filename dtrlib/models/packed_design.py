"""For memory: logistic regression on a packed matrix, in which each of Newton's steps is one pass over its blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from dtrlib.base.arrays import Floats, Ints, expit
from dtrlib.base.matrices import PackedMatrix, extremes
from dtrlib.base.packed import blocks, sum_of_blocks
from dtrlib.base.parallel import side_by_side
from dtrlib.models import logistic
from dtrlib.models.logistic import (
    DAMPING,
    SAFE_MOVE,
    SETTLED,
    TOLERANCE,
    Design,
    information,
    most_moved,
    orthonormal,
    triangle,
)

_SAMPLE = 200_000
_CLEAR = 1e-5
"""A term of which this share lies outside the earlier ones is clearly not collinear with them."""

Counts = Callable[[slice], tuple[Floats, Floats]]
"""The successes and the trials of some rows, each of shape (1, rows)."""


@dataclass(frozen=True, eq=False)
class PackedDesign:
    """Like `Design`, but its basis is worked out for the rows that are asked for."""

    model: str
    names: list[str]
    matrix: PackedMatrix
    to_terms: Floats

    @classmethod
    def of(cls, matrix: PackedMatrix, names: list[str], model: str) -> Self:
        # A sample sets the scale as well as all the rows would, unless it misses a rare term.
        sample = matrix[:: len(matrix) // _SAMPLE | 1]
        factor = triangle(sample) * np.sqrt(len(matrix) / len(sample))
        if len(sample) < len(names) or (np.abs(factor.diagonal()) <= _CLEAR * np.linalg.norm(factor, axis=0)).any():
            parts = side_by_side(lambda rows: triangle(matrix[rows]), blocks(len(matrix)), len(matrix), light=True)
            factor = triangle(np.vstack(list(parts)))
        kept, to_terms = orthonormal(factor, len(matrix), names, model)
        return cls(model, [names[at] for at in kept], PackedMatrix([matrix.columns[at] for at in kept]), to_terms)

    def __len__(self) -> int:
        return len(self.matrix)

    def at(self, rows: Ints | slice) -> Floats:
        return self.to_terms.T @ self.matrix[rows].T

    def log_odds(self, coefficients: Floats, rows: Ints | slice) -> Floats:
        return self.matrix[rows] @ (self.to_terms @ coefficients)

    def on(self, rows: Ints) -> Design:
        return Design(self.model, self.names, self.at(rows), self.to_terms)

    def drifting(self, steps: Floats) -> str:
        return most_moved(self.names, np.abs(steps @ self.to_terms.T) * np.ptp(extremes(self.matrix), axis=0))

    def reach(self, step: Floats) -> float:
        """At least as far as it moves any row's log-odds."""
        ends = extremes(self.matrix) * (self.to_terms @ step)
        return max(ends.max(axis=0).sum(), -ends.min(axis=0).sum())

    def fit(self, counts: Counts, start: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the last step, by the same rules as `solve`."""
        coefficients, reach, curvature = start, np.inf, np.zeros(0)

        def loss(candidate: Floats) -> float:
            return sum_of_blocks(partial(self._loss, counts, candidate), len(self))[0] / total

        for _ in range(logistic.MAX_ITERATIONS):
            total, score, *anew = sum_of_blocks(partial(self._sums, counts, coefficients, reach > SETTLED), len(self))
            curvature = anew[0] / total + DAMPING * np.eye(len(start)) if anew else curvature
            step = np.linalg.solve(curvature, score / total)
            if step @ score / total < TOLERANCE:
                return coefficients + step, step
            if (reach := self.reach(step)) > SAFE_MOVE:
                current = loss(coefficients) + TOLERANCE / 10
                while loss(coefficients + step) > current:
                    step /= 2
            coefficients = coefficients + step
        raise logistic.not_converged(self.model, self.drifting(step[None]))

    def _sums(self, counts: Counts, coefficients: Floats, with_curvature: bool, rows: slice) -> list[Any]:
        (successes,), (trials,) = counts(rows)
        expected = trials * (chance := expit(coefficients @ (basis := self.at(rows))))
        sums = [trials.sum(), basis @ (successes - expected)]
        return [*sums, *information(basis, (expected * (1 - chance))[None])] if with_curvature else sums

    def _loss(self, counts: Counts, coefficients: Floats, rows: slice) -> list[float]:
        (successes,), (trials,) = counts(rows)
        log_odds = self.log_odds(coefficients, rows)
        return [trials @ np.logaddexp(0, log_odds) - successes @ log_odds]
