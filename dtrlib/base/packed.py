"""For memory: long columns of numbers, held as codes of their distinct values, and read a block at a time.

Stacked trials have tens of millions of rows, but few distinct values in a column. Packing changes no value.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.parallel import side_by_side

LONG = 2_000_000
"""Up to this many rows, whole arrays are quicker, and small enough."""
BLOCK = 2**16
_MOST_LEVELS = 2**16
_NUMBERS = "packed numbers"


def is_long(rows: int) -> bool:
    return rows > LONG


def blocks(rows: int, at_once: int = 1) -> list[slice]:
    size = at_once * BLOCK
    return [slice(first, min(first + size, rows)) for first in range(0, max(rows, 1), size)]


def index_type(rows: int) -> Any:
    """For places among so many rows. NumPy indexes quickest with its own type, which is twice the size."""
    return np.int32 if is_long(rows) and rows < 2**30 else np.intp


def sum_of_blocks(work: Callable[[slice], Iterable[Any]], rows: int) -> list[Any]:
    """Each of the values that `work` gives, added up over the blocks."""
    return [sum(parts) for parts in zip(*side_by_side(work, blocks(rows), rows, light=True), strict=True)]


@dataclass(eq=False)
class Packed:
    """A column. Indexing gives its numbers."""

    codes: Any
    levels: pd.Index | None
    """None where there are too many, and `codes` are the numbers themselves."""

    @staticmethod
    def of(values: Floats) -> "Packed":
        return pack(len(values), lambda rows: [values[rows]], at_once=4)[0]

    def __getitem__(self, rows: Any) -> Floats:
        return self.codes[rows] if self.levels is None else self.distinct.take(self.codes[rows])

    @property
    def distinct(self) -> Floats:
        """Every value that it holds, perhaps more than once."""
        return self.codes if self.levels is None else self.levels.to_numpy()

    @property
    def is_constant(self) -> bool:
        return self.levels is not None and len(self.levels) == 1

    def stacked(self, chosen: Sequence[Any]) -> "Packed":
        """The rows of each of these masks in turn. A constant takes no room."""
        codes = np.concatenate([self.codes[each] for each in chosen])
        return Packed(np.broadcast_to(codes[:1].copy(), codes.shape) if self.is_constant else codes, self.levels)

    def as_column(self) -> Any:
        """For a data frame: a categorical that is known by the name of its categories to hold numbers."""
        if self.levels is None:
            return self.codes
        levels = self.levels.dropna().sort_values().rename(_NUMBERS)
        return pd.Categorical.from_codes(levels.get_indexer(self.levels).astype(np.int32)[self.codes], levels)

    def _write(self, rows: slice, codes: Any, distinct: Floats) -> None:
        if self.levels is not None and (new := self.levels.get_indexer(distinct) < 0).any():
            self.levels = self.levels.append(pd.Index(distinct[new])) if len(self.levels) else pd.Index(distinct)
            if len(self.levels) > _MOST_LEVELS:
                self.codes, self.levels = self[:], None
            else:
                self.codes = self.codes.astype(np.min_scalar_type(len(self.levels) - 1), copy=False)
        own = distinct if self.levels is None else self.levels.get_indexer(distinct).astype(self.codes.dtype)
        self.codes[rows] = own.take(codes)


def pack(rows: int, columns: Callable[[slice], Iterable[Floats]], at_once: int = 1) -> list[Packed]:
    """The columns of which that function gives a block, or so many, at a time."""
    packed: list[Packed] = []
    parts = blocks(rows, at_once)

    def encode(block: slice) -> list[tuple[Any, Floats]]:
        found = (pd.factorize(values, use_na_sentinel=False) for values in columns(block))
        return [(codes.astype(np.min_scalar_type(len(distinct))), np.asarray(distinct)) for codes, distinct in found]

    # pandas changes the filters of warnings as it works, and threads may put them back in the wrong order.
    with warnings.catch_warnings():
        for block, encoded in zip(parts, side_by_side(encode, parts, rows, light=True), strict=True):
            packed = packed or [Packed(np.zeros(rows, np.uint8), pd.Index([], dtype=float)) for _ in encoded]
            for column, (codes, distinct) in zip(packed, encoded, strict=True):
                column._write(block, codes, distinct)
    return [each.stacked([slice(None)]) if each.is_constant else each for each in packed]


def is_packed(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.name == _NUMBERS


def unpacked(column: pd.Series) -> pd.Series:
    """The numbers of a column that `Packed.as_column` made. Any other is left as it is."""
    if not is_packed(column):
        return column
    return pd.Series(np.append(column.cat.categories, np.nan)[column.array.codes], column.index, name=column.name)


def unpacked_table(table: pd.DataFrame) -> pd.DataFrame:
    packed = {str(name): unpacked(column).to_numpy() for name, column in table.items() if is_packed(column)}
    return table.assign(**packed) if packed else table
