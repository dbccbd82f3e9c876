"""Follow-up that goes on after the data have stopped holding starts of treatment. No rule can apply there."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning

FLAG = "starts_recorded"
"""The rules apply where this column is 1. It is known by its name, so a table that was written out keeps it."""
LABEL = "A start could still be recorded"
_EXITS = {
    "own_event": "the study's event",
    "own_competing": "the study's competing event",
    "stay": "the end of the stay",
}
"""What an outcome may be followed past."""


def last_chance(treated: Floats, end: Floats, exits: Mapping[str, Floats], counted: str) -> Floats:
    """Each person's first exit of a kind after which nobody starts, or infinity. All times are on one clock."""
    until = np.full(len(end), np.inf)
    for kind, time in exits.items():
        if later := np.count_nonzero((time < treated) & (treated <= end) & np.isfinite(treated)):
            message = (
                f"{counted} who start treatment after {_EXITS[kind]}: {later:,}. So the rules go on applying then. If "
                "others could not be started there, the risks are biased: say where they can in rules_apply_when, or "
                "remove those starts."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)
        else:
            until = np.fmin(until, time)
    return until if (until < end).any() else np.full(len(end), np.inf)


def with_flag(table: pd.DataFrame, person: Any, time: Any, after: Bools) -> pd.DataFrame:
    """The table with `FLAG`, if any row comes `after`. There, an empty cell takes the person's last value."""
    if not after.any():
        return table
    table, order = table.copy(deep=False), np.lexsort((time, person))
    stands = (~after)[order] | (np.diff(person[order], prepend=-2) != 0)
    for name in table.columns:
        if not (known := stands | table[name].notna().to_numpy()[order]).all():
            source = np.empty_like(order)
            source[order] = order[np.maximum.accumulate(np.arange(len(order)) * known)]
            table[name] = table[name].array.take(source)
    return table.assign(**{FLAG: np.where(after, 0, table.get(FLAG, 1))})
