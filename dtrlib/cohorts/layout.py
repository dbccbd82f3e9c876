"""Puts the validated rows of a table in the order of the panel."""

import numpy as np

from dtrlib.base.arrays import Ints
from dtrlib.cohorts.panel import COMPETING, EVENT, Panel, Runs
from dtrlib.cohorts.validation import AtRisk


def lay_out(rows: AtRisk, horizon: int, steps: int) -> tuple[Panel, Ints]:
    """The panel, and the position in the table of each of its runs."""
    first = rows.time == 0
    treated = rows.flags["treatment"]
    deciding = first | ~np.roll(treated, 1)
    outcome = (EVENT * rows.flags["event"] + COMPETING * rows.flags["competing"]).astype(np.int8)

    # Someone whose rows just stop did survive their last one, so the loss goes in a further step that repeats it.
    stops = np.roll(first, -1) & (outcome == 0) & ~rows.flags["lost"] & (rows.time < horizon * steps - 1)
    source = np.concatenate([np.arange(len(first)), np.flatnonzero(stops)])
    recorded = np.arange(len(source)) < len(first)
    person, (time, offset) = rows.person[source], np.divmod(rows.time[source] + ~recorded, steps)

    place = np.argsort(np.argsort(-np.bincount(person[offset == 0]), kind="stable"))
    order = np.argsort((time * len(place) + place[person]) * steps + offset, kind="stable")
    source, recorded, offset = source[order], recorded[order], offset[order]
    runs = Runs(
        row=np.cumsum(offset == 0) - 1,
        offset=offset.astype(np.int32),
        length=rows.length[source].astype(np.int32),
        treated=treated[source],
        lost=rows.flags["lost"][source] | ~recorded,
        deciding=deciding[source] & recorded,
        recorded=recorded,
        suspended=np.zeros_like(recorded),
    )
    opening = order[runs.opening]
    panel = Panel(horizon, steps, runs, place[person[opening]], time[opening], outcome[source[runs.closing]])
    return panel, rows.position[source]
