"""For memory: a matrix with a row for each observation is an array if it is short, and packed if it is long."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.packed import Packed, blocks, is_long, pack


@dataclass(frozen=True, eq=False)
class PackedMatrix:
    """Indexing by rows gives them as an array."""

    columns: list[Packed]

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def __getitem__(self, rows: Any) -> Floats:
        table = np.empty((len(self.columns), *self.columns[0].codes[rows].shape))
        for row, column in zip(table, self.columns, strict=True):
            if column.levels is None or column.is_constant:
                row[:] = column.distinct[0 if column.is_constant else rows]
            else:
                column.distinct.take(column.codes[rows], out=row, mode="clip")
        return table.T


Matrix = Floats | PackedMatrix


def assemble(rows: int, part: Callable[[slice], Floats]) -> Matrix:
    """The matrix whose rows that function gives: whole if it is short, and otherwise packed."""
    if is_long(rows):
        return PackedMatrix(pack(rows, lambda block: part(block).T, at_once=4))
    first, *others = blocks(rows)
    matrix = part(first)
    if others:
        matrix = np.pad(matrix, ((0, rows - first.stop), (0, 0)))
        for block in others:
            matrix[block] = part(block)
    return matrix


def from_columns(rows: int, columns: Iterable[Floats]) -> Matrix:
    """The same from whole columns, of which a long matrix holds one at a time."""
    if is_long(rows) and (packed := list(map(Packed.of, columns))):
        return PackedMatrix(packed)
    return np.array(list(columns), dtype=float).reshape(-1, rows).T


def columns_of(matrix: Matrix) -> Iterable[Floats]:
    return matrix.T if isinstance(matrix, np.ndarray) else (each[:] for each in matrix.columns)


def terms_on(matrix: Matrix, rows: Ints) -> Floats:
    """Of shape (columns, rows)."""
    return np.asarray(matrix.T.take(rows, axis=1)) if isinstance(matrix, np.ndarray) else matrix[rows].T


def rows_of(matrix: Matrix, chosen: Sequence[Bools], flag: Bools | None = None) -> Matrix:
    """The rows of each of these masks in turn, perhaps with a further column. A packed matrix stays packed."""
    if isinstance(matrix, np.ndarray):
        stacked = np.concatenate([matrix[each] for each in chosen])
        return stacked if flag is None else np.column_stack([stacked, flag])
    columns = [each.stacked(chosen) for each in matrix.columns]
    return PackedMatrix(columns if flag is None else [*columns, Packed(flag.view(np.uint8), pd.Index([0.0, 1.0]))])


def extremes(matrix: Matrix) -> Floats:
    """The lowest and highest of each column, or NaN if any value is. `rows_of` a packed matrix keep its bounds."""
    columns = matrix.T if isinstance(matrix, np.ndarray) else [each.distinct for each in matrix.columns]
    return np.array([(each.min(), each.max()) if len(each) else (0, 0) for each in columns]).reshape(-1, 2).T
