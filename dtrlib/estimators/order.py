"""How far the unknown order of events within a period could move a risk."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.rubin import pool_tables
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.cohorts.panel import COMPETING, EVENT
from dtrlib.estimators.incidence import incidence_by_step
from dtrlib.weighting.weights import Weights


@over_imputations(lambda tables, *_: pool_tables(tables))
def order_within_periods(weights: Weights, regimes: Sequence[str]) -> pd.DataFrame:
    panel = weights.cohort.panel
    if panel.steps > 1:
        raise InputError("This cohort has steps within a period, so the order of its events is known.")
    usual_care = _risk(weights, weights.of(len(weights.regimes)))
    rows = []
    for name in regimes:
        regime = weights.index(name)
        weight, where = weights.of(regime), weights.adherence[regime].rows
        asked = _asked_to_start(weights, regime, weight)
        overtaken = [asked * (~panel.switches[where] & (panel.outcome[where] == it)) for it in (EVENT, COMPETING)]
        readings = (_keeping(weights, weight, where, asked, kept) for kept in (*overtaken, np.add(*overtaken)))
        every = [_risk(weights, weight), *map(partial(_risk, weights), readings)]
        rows.append((name, *map(np.count_nonzero, overtaken), every[0], every[-1], min(every), max(every)))
    table = pd.DataFrame(rows, columns=["regime", "events", "competing", "estimate", "all_first", "lowest", "highest"])
    return table.assign(usual_care=usual_care)


def _asked_to_start(weights: Weights, regime: int, weight: Floats) -> Floats:
    """On the rows of the regime's adherence: the weight that enters, times the regime's own chance of a switch."""
    panel, adherence = weights.cohort.panel, weights.adherence[regime]
    chance = np.where(panel.switches[adherence.rows], adherence.chance, 1 - adherence.chance)
    return panel.previous(weight, weights.multiplicity)[adherence.rows] * chance


def _keeping(weights: Weights, weight: Floats, rows: Ints, asked: Floats, kept: Floats) -> Floats:
    """The weights if these people had their outcome before a start could come. The starters then stand for fewer."""
    panel = weights.cohort.panel
    time = panel.time[rows]
    left = 1 - ratio(np.bincount(time, kept, panel.horizon), np.bincount(time, asked, panel.horizon))
    starts = rows[(asked > 0) & panel.switches[rows]]
    changed = np.ones(len(weight))
    changed[starts] = left[panel.time[starts]]
    np.multiply(panel.accumulate(np.multiply, changed), weight, out=changed)
    changed[rows] += kept
    return changed


def _risk(weights: Weights, weight: Floats) -> float:
    return float(incidence_by_step(weights.cohort.panel.tally(weight).sum(axis=1))[0][0, -1])
