"""For speed: weighted logistic regression by Newton's method, quick enough to refit thousands of times."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints, expit, ratio
from dtrlib.base.errors import AnalysisWarning, FitError

MAX_ITERATIONS = 100
TOLERANCE = 1e-13
DAMPING = 1e-12
"""Keeps the Newton step finite in directions that the data do not determine."""
SAFE_MOVE = 1.5
"""A Newton step that moves no row's log-odds by more than this always raises the likelihood."""
SETTLED = 1e-3
"""After a step that moves no row's log-odds by more than this, the curvature is as good as it was."""
STILL_MOVING = 0.05
_IN_CACHE = 100_000
"""Products over more entries than this are faster in blocks."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A batch of fits to one design. Each array has one row per fit."""

    coefficients: Floats
    log_odds: Floats
    last_step: Floats
    converged: Bools


def solve(
    basis: Floats,
    successes: Floats,
    trials: Floats,
    start: Floats | None = None,
    offset: Floats | float = 0.0,
    ridge: Floats | float = 0.0,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Maximise the likelihood of each row of `successes` out of `trials`, which may be fractions.

    Parameters
    ----------
    basis
        The design, of shape (coefficients, rows), with columns of a similar scale.
    successes, trials
        Of shape (fits, rows). All fits may share one row of `trials`.
    start
        Coefficients to start from, of shape (fits, coefficients).
    offset
        Added to the log-odds.
    ridge
        The precision of a normal prior on each coefficient, per trial.
    """
    # Scaled to one trial in all, so that the tolerance means the same for any weights.
    scale = ratio(1, trials.sum(axis=1, keepdims=True))
    coefficients = np.zeros((len(successes), len(basis))) if start is None else start.copy()
    log_odds = coefficients @ basis + offset
    last_step = np.zeros_like(coefficients)
    converged = np.zeros(len(successes), dtype=bool)
    penalty = np.eye(len(basis)) * (ridge + DAMPING)

    def loss(fits: Ints, candidate: Floats, predictor: Floats) -> Floats:
        own = fits % len(trials)
        deviance = (trials[own] * np.logaddexp(0, predictor) - successes[fits] * predictor).sum(axis=1)
        return deviance * scale[own, 0] + (ridge * candidate**2).sum(axis=1) / 2

    reach = np.full(len(successes), np.inf)
    for _ in range(MAX_ITERATIONS):
        chance = expit(log_odds)
        expected = trials * chance
        score = (successes - expected) @ basis.T * scale - ridge * coefficients
        if reach.max() > SETTLED:
            expected *= np.subtract(1, chance, out=chance)
            curvature = information(basis, expected) * scale[:, :, None] + penalty
        step = np.linalg.solve(curvature, score[:, :, None])[:, :, 0]
        step[converged] = 0
        last_step[~converged] = step[~converged]
        converged |= (step * score).sum(axis=1) < tolerance

        move = step @ basis
        reach = np.maximum(move.max(axis=1), -move.min(axis=1))
        # Without a line search, Newton's method can cycle on a rare, strong predictor.
        if len(far := np.flatnonzero(reach > SAFE_MOVE)):
            current = loss(far, coefficients[far], log_odds[far]) + TOLERANCE / 10
            while (worse := loss(far, coefficients[far] + step[far], log_odds[far] + move[far]) > current).any():
                step[far[worse]] /= 2
                move[far[worse]] /= 2
        coefficients += step
        log_odds += move
        if converged.all():
            break
    return Solution(coefficients, log_odds, last_step, converged)


def information(basis: Floats, weight: Floats) -> Floats:
    """X'WX for each row of `weight`."""
    if len(basis) == 1:
        return (weight @ (basis**2).T)[..., None]
    if basis.size * len(weight) < _IN_CACHE:
        return (basis * weight[:, None, :]) @ basis.T
    if len(weight) >= len(basis) and len(basis) * basis.size < 20_000_000:
        # Many fits share the products of each pair of columns.
        pairs = np.concatenate([row * basis[: index + 1] for index, row in enumerate(basis)])
        low, high = np.sort(np.indices((len(basis), len(basis))), axis=0)
        return (weight @ pairs.T)[:, high * (high + 1) // 2 + low]
    blocks = _blocks(*basis.T.shape)
    return np.array([sum((basis[:, rows] * own[rows]) @ basis[:, rows].T for rows in blocks) for own in weight])


def _blocks(rows: int, width: int) -> list[slice]:
    size = max(_IN_CACHE // width, 4 * width)
    return [slice(first, first + size) for first in range(0, rows, size)]


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix in an orthonormal basis, which keeps Newton's method accurate whatever the units."""

    model: str
    """What messages call the model."""
    names: list[str]
    basis: Floats
    """Of shape (coefficients, rows)."""
    to_terms: Floats
    """Turns coefficients on `basis` into coefficients of `names`."""

    @classmethod
    def of(cls, matrix: Floats, names: list[str], model: str) -> Self:
        kept, to_terms = orthonormal(triangle(matrix), len(matrix), names, model)
        matrix = matrix if len(kept) == len(names) else matrix[:, kept]
        return cls(model, [names[column] for column in kept], to_terms.T @ matrix.T, to_terms)

    def fit(self, successes: Floats, trials: Floats, start: Floats | None = None) -> Solution:
        """Like `solve`, but a fit that has not converged is an error."""
        solution = solve(self.basis, successes, trials, start)
        if not solution.converged.all():
            raise not_converged(self.model, self.drifting(solution.last_step[~solution.converged]))
        return solution

    def __len__(self) -> int:
        return self.basis.shape[1]

    def at(self, rows: Ints | slice) -> Floats:
        """`basis` on these rows."""
        return self.basis[:, rows] if isinstance(rows, slice) else self.basis.take(rows, axis=1)

    def on(self, rows: Ints) -> Self:
        return replace(self, basis=self.at(rows))

    def separated(self, solution: Solution, trials: Floats) -> Bools:
        """Which fits have their maximum at infinity: the likelihood has settled while the log-odds still move."""
        return (np.abs(solution.last_step @ self.basis) * (trials > 0)).max(axis=1) > STILL_MOVING

    def drifting(self, steps: Floats) -> str:
        """Names the terms that these steps move most."""
        spread = np.array([np.ptp(column @ self.basis) for column in np.linalg.inv(self.to_terms).T])
        return most_moved(self.names, np.abs(steps @ self.to_terms.T) * spread)

    def undetermined(self, trials: Floats) -> Bools:
        """The rows whose prediction the rows with trials say nothing about, for each fit."""
        unknown = np.zeros(trials.shape, dtype=bool)
        gaps = (trials == 0).any(axis=1)
        if gaps.any():
            sizes, directions = np.linalg.eigh(information(self.basis, (trials[gaps] > 0) / trials.shape[1]))
            for fit, size, direction in zip(np.flatnonzero(gaps), sizes, directions, strict=True):
                if size[0] < 1e-12:
                    unknown[fit] = np.abs(direction[:, size < 1e-12].T @ self.basis).max(axis=0) > 1e-4
        return unknown & (trials == 0)

    def clustered_errors(self, log_odds: Floats, trials: Floats, scores: Floats) -> Floats:
        """Sandwich standard errors of the named coefficients, from scores of shape (people, coefficients)."""
        chance = expit(log_odds)
        return sandwich(self.to_terms, information(self.basis, (trials * chance * (1 - chance))[None])[0], scores)


def sandwich(to_terms: Floats, curvature: Floats, scores: Floats) -> Floats:
    bread = to_terms @ np.linalg.pinv(curvature)
    return np.sqrt(np.maximum(np.diag(bread @ (scores.T @ scores) @ bread.T), 0))


def orthonormal(factor: Floats, n_rows: int, names: list[str], model: str) -> tuple[list[int], Floats]:
    """From a matrix's `triangle`, the columns to keep and `Design.to_terms`.

    Each column that the earlier ones already span is left out, with a warning.
    """
    kept = _independent_columns(factor)
    if not kept:
        raise FitError(f"{model} has no term that is ever different from zero. Give it an intercept.")
    if len(kept) < len(names):
        aliased = _listing([name for column, name in enumerate(names) if column not in kept])
        message = f"{model} leaves out {aliased}: constant, or collinear with the terms before."
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    return kept, np.linalg.inv(triangle(factor[:, kept])) * np.sqrt(n_rows)


def not_converged(model: str, terms: str) -> FitError:
    return FitError(
        f"{model} did not converge in {MAX_ITERATIONS} iterations: the coefficient of {terms} was still moving. Drop "
        "or regroup it."
    )


def most_moved(names: list[str], moves: Floats) -> str:
    main = (moves > np.maximum(0.2 * moves.max(axis=1, keepdims=True), 1e-4)).any(axis=0)
    return _listing([name for name, moved in zip(names, main, strict=True) if moved] or names[:1])


def triangle(matrix: Floats) -> Floats:
    """The R of its QR decomposition."""
    parts = [np.linalg.qr(matrix[rows], mode="r") for rows in _blocks(*matrix.shape)]
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r") if len(parts) > 1 else parts[0])


def _independent_columns(factor: Floats) -> list[int]:
    """Gram-Schmidt in the formula's order, so that the later of two collinear terms is the one at fault."""
    kept: list[int] = []
    span = np.zeros(factor.shape[::-1])
    for index, column in enumerate(factor.T):
        rest: Any = column
        for _ in range(2):
            rest = rest - (span[: len(kept)] @ rest) @ span[: len(kept)]
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
            span[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(index)
    return kept


def _listing(names: list[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more
