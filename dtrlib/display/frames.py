"""Look-ups in the tidy frames of results."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from dtrlib.base.results import Result

CALLS = {
    "treatment": ("due", "started", "chance_of_start"),
    "stop": ("due_to_stop", "stopped", "chance_of_stop"),
    "restart": ("due_to_restart", "restarted", "chance_of_restart"),
}
"""For each switch, the columns of how often a regime called for it, how often it came, and its fitted chance."""
_COUNTS = (
    "people",
    "compatible",
    "events",
    "competing",
    "rows_capped",
    *(it for row in CALLS.values() for it in row[:2]),
)


class Resampled(Protocol):
    """What is asked here of the result of `bootstrap`."""

    @property
    def results(self) -> Sequence[Any]: ...

    def intervals(self, result: Any) -> pd.DataFrame: ...


def at_horizon(rows: pd.DataFrame, outcome: str = "event") -> pd.DataFrame:
    """The rows of the last time, which can be looked up by regime."""
    last = rows[rows["time"] == rows["time"].max()]
    last = last[last["outcome"] == outcome] if "outcome" in last else last
    return last.set_index(last["regime"].rename(None))


def with_any_interval(rows: pd.DataFrame) -> pd.DataFrame:
    """The bootstrap's interval stands in where an estimate has none of its own."""
    rows = rows.assign(**{limit: np.nan for limit in ("lower", "upper") if limit not in rows})
    return rows.fillna({"lower": rows["boot_lower"], "upper": rows["boot_upper"]}) if "boot_lower" in rows else rows


def resampled_as(result: Any, bootstrap: Resampled | None) -> Any:
    """The result that an earlier bootstrap resampled, if it has these very estimates; otherwise None."""
    for earlier in sorted(bootstrap.results, key=lambda each: each is not result) if bootstrap else ():
        alike = all(getattr(earlier, name, None) == getattr(result, name, None) for name in ("estimator", "level"))
        comparable = alike and earlier.estimate.shape == result.estimate.shape
        if comparable and np.allclose(earlier.estimate, result.estimate, rtol=1e-7, equal_nan=True):
            return earlier
    return None


def with_intervals(result: Result, bootstrap: Resampled | None) -> pd.DataFrame:
    """A result's rows, with the bootstrap's interval where it has none of its own."""
    earlier = resampled_as(result, bootstrap)
    return with_any_interval(bootstrap.intervals(earlier) if bootstrap and earlier else result.to_frame())


def taking(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Rows like those of treated.csv, with another column as the estimate."""
    limits = {limit: rows.get(f"{column}_boot_{limit}", np.nan) for limit in ("lower", "upper")}
    return rows[["regime", "time"]].assign(estimate=rows[column], **limits)


def with_truth(rows: pd.DataFrame, truth: pd.DataFrame | None, *, minus: str | None = None) -> pd.DataFrame:
    """Rows at the horizon, with the simulator's true risk if there is one."""
    if truth is None:
        return rows
    risks = at_horizon(truth)["estimate"]
    return rows.assign(truth=rows["regime"].map(risks - (risks.get(minus, np.nan) if minus else 0)))


def without_small_counts(table: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """Blank each small count, and the summaries of that few people."""
    table = table.copy()
    if "test" in table and (few := table["people"] < max(2, min_count)).any():
        # A fold of one person gives their outcome, and its label may be their id.
        table.loc[few, ["train", "test"]] = np.nan
        table["fold"] = pd.factorize(table["fold"])[0] + 1
    if min_count < 2:
        return table
    summaries = {
        "compatible": table.filter(regex="weight|effective").columns,
        **{due: table.columns.intersection([chance]) for due, _, chance in CALLS.values()},
    }
    if "expected" in table:
        table["events"] = table.groupby(["model", "by"])["events"].transform(_without_a_lone_gap, min_count)
    for column in table.columns.intersection(_COUNTS):
        table[column] = table[column].astype("Int64")
        table.loc[table[column].between(1, min_count - 1), [column, *summaries.get(column, [])]] = None
    return table


def _without_a_lone_gap(parts: pd.Series, min_count: int) -> pd.Series:
    """One hidden part of a total could be had by subtraction, so the next smallest goes with it."""
    large = parts[parts >= min_count]
    lone = parts.between(1, min_count - 1).sum() == 1 and len(large)
    return parts.mask(parts.index == large.idxmin()) if lone else parts


def mean_imbalance(balance: pd.DataFrame, followers: pd.DataFrame, regime: str, fewest: int) -> pd.DataFrame:
    """Each covariate's difference `before` and `after` weighting, averaged over the rows that follow a regime."""
    rows = balance.merge(followers[["regime", "time", "compatible"]])
    rows = rows[(rows["regime"] == regime) & (rows["compatible"] >= fewest)]
    rows = rows.dropna(subset=["before", "after"]).set_index("covariate")
    totals = rows[["before", "after"]].mul(rows["compatible"], axis=0).groupby(level=0, sort=False).sum()
    return totals.div(rows["compatible"].groupby(level=0).sum(), axis=0).rename_axis("covariate")
