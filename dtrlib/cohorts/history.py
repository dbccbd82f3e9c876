"""The functions with which rules and formulas look back: `lag`, `held` and `ever`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dtrlib.base.arrays import Ints
from dtrlib.cohorts.panel import Panel

Truth = NDArray[Any]
"""1, 0, or NaN where it is undecided. For speed, one that is decided everywhere may be booleans."""

LOOKING_BACK = {"lag": (1, 2), "held": (2,), "ever": (1,)}
"""How many arguments each takes."""


@dataclass(frozen=True, eq=False)
class History:
    """Links rows to the same person's earlier ones."""

    time: Ints
    previous: Ints
    """The row of the period before; in period 0, the row itself."""
    earlier: Ints | None = None
    """Where a period has several rows, the one just before; for the first of all, itself."""

    @classmethod
    def of_runs(cls, panel: Panel) -> Self:
        runs = panel.runs
        time, before = panel.time[runs.row], panel.row_before[runs.row]
        at_opening = np.where(time > 0, runs.closing[before], runs.opening[before])
        return cls(time, runs.opening[before], np.where(runs.offset > 0, np.arange(len(time)) - 1, at_opening))

    def lag(self, values: Any, periods: int = 1) -> Any:
        """The value that many periods ago; before period 0, its value in period 0."""
        row: Ints = np.arange(len(self.time))
        jump = self.previous
        for bit in range(periods.bit_length()):
            row, jump = jump[row] if periods >> bit & 1 else row, jump[jump]
        return values[row] if np.ndim(values) else values

    def held(self, condition: Truth, periods: int) -> Truth:
        """True in this period and the `periods - 1` before it; false until there are that many."""
        return np.where(self.time < periods - 1, 0.0, 1 - self._within(1 - condition, periods))

    def ever(self, condition: Truth) -> Truth:
        if self.earlier is None:
            return self._within(condition, int(self.time.max()) + 1)
        found, jump = np.broadcast_to(condition, self.time.shape), self.earlier
        while ((further := jump[jump]) != jump).any():
            found, jump = either(found, found[jump]), further
        return either(found, found[jump])

    def _within(self, condition: Truth, periods: int) -> Truth:
        """True in any of the last so many periods. The span doubles in each pass."""
        found, span = np.broadcast_to(condition, self.time.shape), 1
        while span < periods:
            further = min(span, periods - span)
            found, span = either(found, self.lag(found, further)), span + further
        return found


def both(left: Truth, right: Truth) -> Truth:
    if left.dtype == right.dtype == bool:
        return np.logical_and(left, right)
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def either(left: Truth, right: Truth) -> Truth:
    if left.dtype == right.dtype == bool:
        return np.logical_or(left, right)
    return np.where((left == 1) | (right == 1), 1.0, left + right)
