"""Puts the validated rows of a table in the order of the panel."""

from typing import Any

import numpy as np

from dtrlib.base.arrays import Ints
from dtrlib.base.packed import is_long
from dtrlib.cohorts.panel import COMPETING, EVENT, Panel, Runs
from dtrlib.cohorts.validation import AtRisk


def lay_out(rows: AtRisk, horizon: int, steps: int) -> tuple[Panel, Ints]:
    """The panel, and the position in the table of each of its runs."""
    first, index = rows.time == 0, rows.position.dtype
    treated = rows.flags["treatment"]
    deciding = first | ~np.roll(treated, 1)
    outcome = np.int8(EVENT) * rows.flags["event"] + np.int8(COMPETING) * rows.flags["competing"]

    # Someone whose rows just stop did survive their last one, so the loss goes in a further step that repeats it.
    stops = np.roll(first, -1) & (outcome == 0) & ~rows.flags["lost"] & (rows.time < horizon * steps - 1)
    source = np.repeat(np.arange(len(first), dtype=index), 1 + stops)
    recorded = np.append(True, source[1:] != source[:-1])
    person, (time, offset) = rows.person[source], np.divmod(rows.time[source] + ~recorded, steps)

    person = np.argsort(np.argsort(-np.bincount(person[offset == 0]), kind="stable")).astype(index)[person]
    at_risk = np.bincount(time[offset == 0])
    row = (np.cumsum(at_risk) - at_risk).astype(index)[time] + person
    if steps == 1:
        order = np.empty_like(row)
        order[row] = np.arange(len(row), dtype=index)
    else:
        order = np.argsort(row, kind="stable")
    source, recorded, offset = source[order], recorded[order], offset[order]
    small: Any = np.int8 if steps == 1 and is_long(len(source)) else np.int32
    runs = Runs(
        row=np.cumsum(offset == 0, dtype=index) - 1,
        offset=offset.astype(small),
        length=rows.length.astype(small)[source],
        treated=treated[source],
        lost=rows.flags["lost"][source] | ~recorded,
        deciding=deciding[source] & recorded,
        recorded=recorded,
        suspended=np.zeros_like(recorded),
    )
    opening = runs.at_opening(order)
    panel = Panel(horizon, steps, runs, person[opening], time[opening], outcome[runs.at_closing(source)])
    return panel, rows.position[source]
