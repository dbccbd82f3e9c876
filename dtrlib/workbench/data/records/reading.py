"""Reads the variables on every run of steps."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.packed import pack
from dtrlib.workbench.data.records.query import under
from dtrlib.workbench.data.records.variables import History
from dtrlib.workbench.data.timeline.cutting import Cut

_BLOCKS_AT_ONCE = 16
"""Some variables make a pass over all their records each time that they are read."""


@dataclass(frozen=True)
class Reading:
    """`owner` and `zero` are the stay and the time zero of each of the timeline's people."""

    history: History
    runs: Cut
    owner: Ints
    zero: Floats
    _gaps: list[Counter[tuple[str, str]]] = field(default_factory=list)

    def columns(self, names: list[str], *, packed: bool) -> dict[str, Any]:
        n_runs, of_stays = len(self.runs.step), self.history.stays.columns
        if not packed:
            return self._read(names, slice(0, n_runs))
        levels = {name: it for name, it in of_stays.items() if name in names and isinstance(it, pd.Categorical)}
        numbers = [name for name in names if name not in levels]
        made = pack(n_runs, lambda rows: self._read(numbers, rows).values(), _BLOCKS_AT_ONCE)
        columns = {name: made.pop(0).as_column() for name in numbers}
        opening = self.runs.step % self.runs.steps == 0
        for name, by_stay in levels.items():
            columns[name] = column = by_stay[self.owner][self.runs.person].remove_unused_categories()
            self._gaps.append(Counter({(name, "missing"): int(column.isna()[opening].sum())}))
        return {name: columns[name] for name in names}

    def count(self, name: str, gap: str) -> int:
        """The periods in which a variable that has been read is 'missing', or 'filled'."""
        return sum(each[name, gap] for each in self._gaps)

    def _read(self, names: list[str], rows: slice) -> dict[str, Any]:
        runs, columns, gaps = self.runs, {}, Counter[tuple[str, str]]()
        first = rows.start
        while runs.step[first] % runs.steps:  # A value may stand from the opening of its period.
            first -= 1
        opens, reading = runs.step[first : rows.stop] % runs.steps == 0, runs.reading[first : rows.stop]
        span = slice(reading[0], reading[-1] + 1)
        person, time = runs.read_at[0][span], runs.read_at[1][span]
        snapshot, reading = self.history.snapshot(self.owner[person], time, self.zero[person]), reading - reading[0]
        counted = reading[rows.start - first :][opens[rows.start - first :]]
        for name in names:
            with under(f"variables.{name}"):
                values = snapshot.value(name)
            gaps[name, "missing"] = pd.isna(values)[counted].sum()
            gaps[name, "filled"] = snapshot.filled(name)[counted].sum()
            values = _standing(values[reading], opens)[rows.start - first :]
            columns[name] = values.remove_unused_categories() if isinstance(values, pd.Categorical) else values
        self._gaps.append(gaps)
        return columns


def _standing(values: Any, opens: Bools) -> Any:
    """A value whose window empties within a period stands until the next opens."""
    if opens.all() or not (missing := pd.isna(values)).any():
        return values
    return values[np.maximum.accumulate(np.arange(len(opens)) * (~missing | opens))]
