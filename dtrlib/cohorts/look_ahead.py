"""Finds columns whose value at time zero gives the future away, such as "ever treated" or the length of stay.

No value that was really known then sorts people without fail, so each test asks for a pattern far beyond chance.
"""

from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, ratio
from dtrlib.cohorts.panel import COMPETING, EVENT, NEVER, Panel

_MANY = 10
_SLIPS = 0.02
"""The share of exceptions that errors in the data may account for."""
_SAMPLE = 300


def foretold(values: Any, panel: Panel) -> str | None:
    """What these values, one for each person, say in advance; None if nothing."""
    last, started = panel.last_row, panel.start < NEVER
    outcome, periods = panel.outcome[last], panel.time[last] + 1.0
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    if (
        _spread_out((panel.start * float(panel.steps) + panel.start_offset)[started])
        and (marked := _marks(codes, started)) is not None
    ):
        # Those whom it marks may start after the horizon, but cannot end their follow-up untreated.
        waiting, ended = np.where(started, panel.start + 0.5, periods), ~started & (outcome > 0)
        expected = ratio(ended[~marked].sum(), waiting[~marked].sum()) * waiting[marked].sum()
        exact = np.sum(marked != started) <= _SLIPS * marked.sum()
        if exact or (expected >= _MANY and ended[marked].sum() <= _SLIPS * expected):
            return "who will be treated"
    for kind in (EVENT, COMPETING):
        marked = _marks(codes, outcome == kind)
        if (
            marked is not None
            and np.mean(outcome[marked] == kind) > 0.6
            and _spread_out(panel.last_step[last][outcome == kind])
        ):
            return "who will have the outcome"
    if isinstance(values, np.ndarray):
        if _ranks_alike(values[started], panel.start[started]):
            return "when treatment will start"
        if _ranks_alike(values[outcome > 0], periods[outcome > 0]):
            return "when follow-up will end"
    return None


def _spread_out(steps: Any) -> bool:
    """What all comes at one time may follow from a value that was known just before."""
    return bool(len(steps) and np.sum(steps != np.median(steps)) >= _MANY / 2)


def _marks(codes: Any, chosen: Bools) -> Bools | None:
    """Those who lack the others' commonest value, if that takes in the chosen, and leaves out most of the others."""
    if min(chosen.sum(), (~chosen).sum()) < _MANY:
        return None
    marked = codes != np.bincount(codes[~chosen]).argmax()
    missed_by_chance = chosen.mean() * (~marked).sum()
    sorts = marked[~chosen].mean() < 0.5 and np.sum(chosen & ~marked) <= _SLIPS * missed_by_chance
    return marked if sorts and missed_by_chance >= _MANY / 2 else None


def _ranks_alike(values: Floats, times: Any) -> bool:
    """Whether most pairs of people are in the same order by both, and next to none the other way round."""
    known = np.flatnonzero(np.isfinite(values))
    some = known[:: len(known) // _SAMPLE + 1]
    if len(some) < 3 * _MANY:
        return False
    order = np.sign(np.subtract.outer(values[some], values[some]) * np.subtract.outer(times[some], times[some]))
    return bool(np.mean(order > 0) > 0.5 and np.sum(order < 0) <= _SLIPS / 4 * np.sum(order > 0))
