"""Has formulaic work out the terms of a formula that has been checked. It holds several copies, so it gets blocks."""

import ast
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.limits import MAX_COEFFICIENTS
from dtrlib.base.matrices import Matrix, assemble
from dtrlib.base.packed import blocks, is_long
from dtrlib.cohorts.expressions import FUNCTIONS

BASES = ("poly", "bs", "cr")
ARITHMETIC = FUNCTIONS | {"log1p": np.log1p, "minimum": np.minimum, "maximum": np.maximum}
_LEARNING = ("C", "center", "scale", *BASES)
"""The functions that learn something from their rows, such as levels or knots."""
_SAMPLE = 200_000


@dataclass(frozen=True)
class Terms:
    text: str
    n_rows: int
    inputs: Mapping[str, Callable[[Any], Any]]
    """For each name in the text, its values on some of the rows."""

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The rows to learn from: all, or evenly spaced ones with some for every level and for each end of a range."""
        learning = _learning(self.text)
        nested = any(_learning(argument) for _, argument in learning)
        if self.n_rows <= _SAMPLE or nested or (learning and not is_long(self.n_rows)):
            data = self._data(slice(0, self.n_rows))
        else:
            factors = [("C", name) for name in self._data(slice(0, 1)).select_dtypes("category")]
            telling = (rows for call in {*learning, *factors} for rows in self._telling(*call))
            data = self._data(
                np.unique(np.concatenate([np.arange(0, self.n_rows, self.n_rows // _SAMPLE | 1), *telling]))
            )
        for name in data.select_dtypes("category"):
            data[name] = data[name].cat.remove_unused_categories()
        return data

    def evaluate(self) -> tuple[Matrix, list[str]]:
        learnt = _evaluate(self.text, self.sample)
        levels = {name: column.cat.categories for name, column in self.sample.select_dtypes("category").items()}

        def part(rows: slice) -> Floats:
            data = self._data(rows)
            for name, kept in levels.items():
                data[name] = data[name].cat.set_categories(kept)
            with np.errstate(all="ignore"):
                return np.asarray(learnt.model_spec.get_model_matrix(data, context=ARITHMETIC), dtype=float)

        whole = len(self.sample) == self.n_rows and not is_long(self.n_rows)
        matrix = np.asarray(learnt, dtype=float) if whole else assemble(self.n_rows, part)
        return matrix, list(learnt.model_spec.column_names)

    def _data(self, rows: Ints | slice, names: Collection[str] | None = None) -> pd.DataFrame:
        size = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        columns = {name: self.inputs[name](rows) for name in (self.inputs if names is None else names)}
        return pd.DataFrame(columns, index=range(size), copy=False)

    def _telling(self, function: str, argument: str) -> Iterator[Ints]:
        for rows in blocks(self.n_rows, 8):
            data = self._data(rows, [name for name in self.inputs if name in argument])
            values = data if argument in data else pd.DataFrame(np.asarray(_evaluate(f"0 + {{{argument}}}", data)))
            for _, column in values.items():
                if function == "C":
                    yield rows.start + np.flatnonzero(~column.duplicated())[: MAX_COEFFICIENTS + 2]
                elif column.notna().any():
                    yield rows.start + np.array([column.argmin(), column.argmax()])


def _evaluate(text: str, data: pd.DataFrame) -> Any:
    import formulaic

    terms: Any = formulaic.Formula(text)
    with np.errstate(all="ignore"):
        return terms.get_model_matrix(data, context=ARITHMETIC, output="numpy", na_action="ignore")


def _learning(text: str) -> list[tuple[str, str]]:
    """Each call of such a function, and what it is given."""
    calls = (node for node in ast.walk(ast.parse(text.replace(":", "@"))) if isinstance(node, ast.Call))
    return [(name, ast.unparse(call.args[0])) for call in calls if (name := ast.unparse(call.func)) in _LEARNING]
