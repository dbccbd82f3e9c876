"""The two forms in which a table of steps is written out: a row a period, or a row a step."""

import numpy as np
import pandas as pd

from dtrlib.base.machine import require_memory
from dtrlib.cohorts.validation import ENDINGS, find_rows_at_risk

UNSEEN = "after_last_seen"
"""Marks a row that was written only to hold a loss. It is known by its name, and is left out when it is read."""


def with_lost_rows(table: pd.DataFrame, roles: dict[str, str], horizon: int) -> pd.DataFrame:
    """For other programs: whoever's rows just stop is lost in one more. `horizon` counts rows."""
    ended = table[[roles[role] for role in ENDINGS if role in roles]].any(axis=1)
    stops = (
        ~table.duplicated([roles[it] for it in ("id", "trial") if it in roles], keep="last")
        & ~ended
        & (table[roles["time"]] < horizon - 1)
    ).to_numpy()
    if "lost" not in roles or not stops.any():
        return table
    source = np.repeat(np.arange(len(table)), 1 + stops)
    table, added = table.iloc[source], (np.diff(source, prepend=-1) == 0).astype(int)
    return table.assign(**{name: table[name] + added for name in (roles["time"], roles["lost"])}, **{UNSEEN: added})


def row_a_step(table: pd.DataFrame, roles: dict[str, str]) -> pd.DataFrame:
    """Each run of steps spelled out. `data.steps_per_period` reads the result."""
    if "length" not in roles:
        return table
    length = table[roles["length"]].to_numpy()
    require_memory(16 * int(length.sum()) * table.shape[1], "Give a longer step, or write a row a period.")
    rows = table.drop(columns=roles["length"]).iloc[np.repeat(np.arange(len(table)), length)]
    within = np.arange(len(rows)) - np.repeat(np.cumsum(length) - length, length)
    return rows.assign(**{roles["time"]: rows[roles["time"]].to_numpy() + within})


def row_a_period(
    table: pd.DataFrame,
    roles: dict[str, str],
    steps: int,
    horizon: int,
    *,
    lost_after: bool = False,
    stops: bool = False,
    on_at_entry: bool = False,
) -> pd.DataFrame:
    """The covariates of each period's opening, and the flags of its close. With `stops`, treatment may go off."""
    if steps == 1:
        return table
    if column := roles.get("imputation"):
        others = {role: name for role, name in roles.items() if role != "imputation"}
        copies = (copy for _, copy in table.groupby(column))
        options = {"lost_after": lost_after, "stops": stops, "on_at_entry": on_at_entry}
        return pd.concat(row_a_period(copy, others, steps, horizon, **options) for copy in copies)
    rows = find_rows_at_risk(
        table, roles, horizon, steps, allow_incomplete=True, lost_after=lost_after, on_at_entry=on_at_entry
    )
    period, offset = np.divmod(rows.time, steps)
    opens = offset == 0
    closes = np.roll(opens, -1)
    flags = {role: flag[closes] for role, flag in rows.flags.items()}
    # Someone whose steps just stop inside a period must not look like a survivor of it.
    flags["lost"] |= ((offset + rows.length)[closes] < steps) & ~flags["event"] & ~flags["competing"]
    names = {"lost": "lost" + "_" * ("lost" in table)} if flags["lost"].any() else {}
    names |= {role: roles[role] for role in flags if role in roles}
    frame = table.iloc[rows.position[opens]].assign(**{name: flags[role].astype(int) for role, name in names.items()})
    if stops:
        frame[roles["treatment"]] = table[roles["treatment"]].array[rows.position[closes]]
    if "length" in roles:
        return frame.drop(columns=[roles["time"], roles["length"]])
    return frame.assign(**{roles["time"]: period[opens]})
