"""A table's covariates as `Values`: each row holds from its start until the person's next."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.columns import as_categories, interpret
from dtrlib.cohorts.names import find_column
from dtrlib.cohorts.validation import complaint
from dtrlib.workbench.data.timeline.people import NOISE, Moments


@dataclass(frozen=True)
class Rows:
    covariates: pd.DataFrame
    """The id, and the columns that a rule or a model may see."""
    id: str
    person: Ints
    start: Floats
    """The rows are in order of `person` and this, and everyone has one from 0."""
    position: Ints
    """In `covariates`."""
    period: float
    categorical: tuple[str, ...]

    def in_force(self, person: Ints, time: Floats) -> Ints:
        """The position of the row that holds at each moment."""
        times, keys = self._keys
        rank = np.searchsorted(times, time + NOISE * self.period, side="right") - 1
        return self.position[np.searchsorted(keys, person * len(times) + rank, side="right") - 1]

    def at(self, person: Ints, time: Floats) -> Callable[[str], Floats | pd.Categorical]:
        position = self.in_force(person, time)

        @cache
        def known(column: str) -> Floats | pd.Categorical:
            # Read on all rows, so that a level is known though nobody has it at these moments.
            raw = self.covariates[column]
            values = (as_categories(raw) if find_column(column, self.categorical) else interpret(raw))[position]
            if not isinstance(values, pd.Categorical):
                problem = "{value} is not a number, but the column seems to hold numbers. Correct it or leave it empty."
                self.refuse(column, position[np.isnan(values) & raw.notna().to_numpy()[position]], problem)
            return values

        return known

    def changes(self, names: Iterable[str] | None = None) -> Moments:
        yield self.person, self.start

    def arrivals(self) -> Moments:
        yield self.person[self._new], self.start[self._new]

    def refuse(self, column: str, positions: Ints, problem: str) -> None:
        if len(positions):
            raise InputError(complaint(self.covariates, self.id, column, np.unique(positions), problem))

    @cached_property
    def _keys(self) -> tuple[Floats, Ints]:
        times, rank = np.unique(self.start, return_inverse=True)
        return times, self.person * len(times) + rank

    @cached_property
    def _new(self) -> Bools:
        """Whether each row has a value that the person's row before did not."""
        new = np.zeros(len(self.person), dtype=bool)
        for _, column in self.covariates.items():
            codes = pd.factorize(column)[0][self.position]
            new |= (codes >= 0) & (codes != np.roll(codes, 1))
        return new
