"""Series of records in order of stay and time, and what they say about a window that ends at a given moment.

A moment is one integer that packs a stay's position with the seconds since its admission. Sorting moments sorts by
stay and then by time, and subtracting a duration goes back in the same stay, so one binary search serves all stays.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dtrlib.base.arrays import Bools, Floats, Ints

NEVER = 2**35
"""More seconds (1,088 years) than lie between any record and its admission."""

_STRIDE = 4 * NEVER


def moment(stay: ArrayLike, time: ArrayLike) -> Ints:
    return np.asarray(stay, np.int64) * _STRIDE + np.asarray(time, np.int64)


def stay_of(moments: Ints) -> Ints:
    return (moments + _STRIDE // 2) // _STRIDE


def time_of(moments: Ints) -> Ints:
    return moments - stay_of(moments) * _STRIDE


def as_decimal(values: Floats) -> Floats:
    """Remove the binary noise of arithmetic, so that 1.2 - 0.9 reaches a threshold of 0.3 as it does on paper."""
    return np.round(values, 9)


@dataclass(frozen=True)
class Series:
    """Records sorted by moment. A window `(after, until]` holds its last second and not its first."""

    moments: Ints
    values: Floats

    @classmethod
    def of(cls, moments: Ints, values: Floats) -> Self:
        # Simultaneous records are ordered by value, so that no result depends on the order of a file's rows.
        order = np.lexsort((values, moments))
        return cls(moments[order], values[order])

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0))

    def select(self, keep: Bools) -> "Series":
        return Series(self.moments[keep], self.values[keep])

    def running(self, above: float = -np.inf) -> "Series":
        """1 from when the value is above this, and 0 from when it is not. A value holds until the next record."""
        return Series(self.moments, (self.values > above).astype(float))

    def upto(self, moments: Ints) -> Ints:
        """The position that follows the last record at or before each moment."""
        return np.searchsorted(self.moments, moments, side="right")

    def last(self, after: Ints, until: Ints) -> Floats:
        """The latest value in each window; NaN if it is empty."""
        stop = self.upto(until)
        found = stop > self.upto(after)
        result = np.full(len(until), np.nan)
        result[found] = self.values[stop[found] - 1]
        return result

    def reduce(self, combine: np.ufunc, after: Ints, until: Ints) -> Floats:
        """The minimum, maximum or sum of each window; NaN if it is empty.

        A window is cut into runs of 1, 2, 4, ... records, which takes O(n log n) however the windows overlap.
        Unlike a difference of running totals, a sum then owes not even its rounding to records outside its window.
        """
        position = self.upto(after)
        length = self.upto(until) - position
        result = np.full(len(until), np.nan)
        runs, size = self.values, 1
        while size <= length.max(initial=0):
            takes = np.flatnonzero(length & size)
            run = runs[position[takes]]
            result[takes] = np.where(length[takes] & (size - 1), combine(result[takes], run), run)
            position[takes] += size
            runs, size = combine(runs[:-size], runs[size:]), 2 * size
        return result
