"""Guesses a period and a horizon that suit a table's follow-up."""

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.limits import MAX_HORIZON
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.validation import ENDINGS, find_spacing
from dtrlib.workbench.data.tables.dates import as_days

_PERIODS = 20


def guess_period(table: pd.DataFrame, roles: dict[str, str]) -> float:
    """For a table of times: the usual length of a row, or else a round share of follow-up."""
    if "start" in roles:
        lengths = (table[roles["stop"]] - table[roles["start"]]).round(9)
        if (lengths == lengths.median()).mean() > 0.8:
            return float(lengths.median()) if lengths.median() > 0 else 1
    ends = pd.Series(_ends(table, roles)).groupby(_people(table, roles)).max()
    period = float(f"{ends.quantile(0.75) / _PERIODS:.1g}")
    return period if period > (0 if (ends % 1).any() else 1) else 1


def guess_horizon(table: pd.DataFrame, roles: dict[str, str], period: float | None) -> tuple[int, int]:
    """The horizon, and the number of people whose follow-up just stops before it."""
    if "ended_at" not in roles and not ("id" in roles and roles.keys() & {"start", "time"}):
        return 10, 0
    ended = np.zeros(len(table), dtype=bool)
    for role in roles.keys() & ENDINGS:
        ended |= as_flags(table[roles[role]]) == 1
    rows = pd.DataFrame({"reached": _ends(table, roles) / (period or 1), "ended": ended})
    people = rows.groupby(_people(table, roles)).max().dropna()
    if people.empty:
        return 10, 0
    stopped = people["reached"][~people["ended"]]
    # Where all who have no ending stop at one time, the study ends there. Otherwise, stop while a quarter are left.
    horizon = stopped.min() if stopped.nunique() == 1 else people["reached"].quantile(0.75 if len(stopped) else 0.95)
    horizon = int(np.clip(horizon, 1, MAX_HORIZON))
    return horizon, int((stopped < horizon).sum()) if "event" in roles else 0


def _people(table: pd.DataFrame, roles: dict[str, str]) -> np.ndarray:
    return pd.factorize(table[roles["id"]])[0] if "id" in roles else np.arange(len(table))


def _ends(table: pd.DataFrame, roles: dict[str, str]) -> Floats:
    """When each row ends, counted from entry: in the table's own unit, or in periods if that is what it counts."""
    if "started_at" in roles:
        return as_days(table[roles["ended_at"]]) - as_days(table[roles["started_at"]])
    if "ended_at" in roles:
        return as_numbers(table[roles["ended_at"]])
    if "start" in roles:
        return as_numbers(table[roles["stop"]] - table[roles["start"]].min())
    person, time = _people(table, roles), as_numbers(table[roles["time"]])
    order = np.lexsort((time, person))
    return ((time - pd.Series(time).min()) / find_spacing(person[order], time[order])).round() + 1
