"""What one result of a sample says about the others: that the blood was arterial, say, or haemolysed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.workbench.data.records.moments import NEVER, stay_of, time_of

UNNAMED = 0
"""The code of a sample whose cell is empty. It matches no other."""


@dataclass(frozen=True)
class Samples:
    """When each record became known, and a code for the sample that it comes from."""

    moments: Ints
    codes: Ints

    def only_with(self, other: Self) -> tuple[Bools, Ints]:
        """The records whose sample `other` has too, and the moments at which both are known."""
        since = self._known_in(other)
        return since < NEVER, self.moments + np.maximum(since - time_of(self.moments), 0)

    def not_with(self, other: Self) -> Bools:
        """The records whose sample `other` did not yet have. What it says later cannot undo what was seen."""
        return self._known_in(other) > time_of(self.moments)

    def _known_in(self, other: Self) -> Ints:
        named = other._frame()[other.codes != UNNAMED]
        first = named.groupby(["stay", "sample"], as_index=False)["time"].min()
        found = self._frame().drop(columns="time").merge(first, how="left")
        return found["time"].fillna(NEVER).to_numpy(np.int64)

    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame({"stay": stay_of(self.moments), "sample": self.codes, "time": time_of(self.moments)})
