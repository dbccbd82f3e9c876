"""Array types, and division that knows about empty cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def ratio(numerator: Any, denominator: Any, empty: float = 0.0) -> Floats:
    """Divide, giving `empty` where the denominator is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator > 0, np.divide(numerator, denominator), empty)


def expit(log_odds: Any) -> Floats:
    """The inverse of the logit. Several times faster than SciPy's, and refitting spends its time here."""
    odds = np.asarray(np.negative(log_odds, dtype=float))
    with np.errstate(over="ignore"):
        np.exp(odds, out=odds)
    odds += 1
    return np.divide(1, odds, out=odds)[()]


def logit(chance: Any) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(chance) - np.log1p(-chance)
