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
PEOPLE = {"compatible": "compatible_people", "events": "events_people"}
"""With sequential trials, the column that counts the people behind each of these counts of person-trials."""
WITHHELD = "A rule’s followers are hidden where they differ by very few from another group that is described."
QUANTILES = {"min": 0, "q25": 0.25, "median": 0.5, "q75": 0.75, "q99": 0.99, "max": 1}
_NEVER_SHOWN = ("max_weight", "max_before", "max_after", "rows")
"""Each is one person's weight, but the last, which is the total of counts that may be hidden."""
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


def withheld(table: pd.DataFrame) -> pd.Series:
    """The rows whose people differ by very few from those of another, which `diagnose` marks under `min_count`."""
    return table["withheld"].astype(bool) if "withheld" in table else pd.Series(False, index=table.index)


def fewest_people(min_count: int, most_trials: int) -> int:
    """The people whom `min_count` person-trials must be of, which is the study's own `report.min_count`."""
    return -(-min_count // most_trials)


def few_repeat(trials: Any, people: Any, min_count: int, most_trials: int) -> Any:
    """Whether person-trials less people, which leaves the further trials of some, could be those of very few."""
    return (trials > people) & (trials - people <= (fewest_people(min_count, most_trials) - 1) * (most_trials - 1))


def without_small_counts(table: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """Blank each small count, the summaries of that few people, each extreme, and all that is `withheld`."""
    table = table.copy()
    if "test" in table and min_count > 1:
        deals = table.groupby(list(table.columns.intersection(["repeat", "stratum"])))
        table["people"] = deals["people"].transform(_without_a_lone_gap, min_count)
    if "test" in table and (few := ~(table["people"] >= max(2, min_count))).any():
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
        # With the coefficients, the chance at either end of a group gives one person's values.
        table.loc[table["by"] != "period", table.columns.intersection(["from", "to"])] = np.nan
    table[table.columns.intersection(_NEVER_SHOWN)] = np.nan
    for name, share in QUANTILES.items():
        if f"weight_{name}" in table:
            table.loc[table["compatible"] * min(share, 1 - share) < min_count, f"weight_{name}"] = np.nan
    for column in table.columns.intersection(_COUNTS):
        table[column] = table[column].astype("Int64")
        hidden = table[column].between(1, min_count - 1) | withheld(table)
        table.loc[hidden, [column, *summaries.get(column, [])]] = None
    return table


def _without_a_lone_gap(parts: pd.Series, min_count: int) -> pd.Series:
    """Subtraction gives the sum of the hidden parts of a total, so if that is small the next smallest goes too."""
    large = parts[parts >= min_count]
    lone = 0 < parts[parts < min_count].sum() < min_count and len(large)
    return parts.mask(parts.index == large.idxmin()) if lone else parts


def mean_imbalance(balance: pd.DataFrame, followers: pd.DataFrame, regime: str, fewest: int) -> pd.DataFrame:
    """Each covariate's difference `before` and `after` weighting, averaged over the rows that follow a regime."""
    rows = balance.merge(followers[["regime", "time", "compatible"]])
    rows = rows[(rows["regime"] == regime) & (rows["compatible"] >= fewest)]
    rows = rows.dropna(subset=["before", "after"]).set_index("covariate")
    totals = rows[["before", "after"]].mul(rows["compatible"], axis=0).groupby(level=0, sort=False).sum()
    return totals.div(rows["compatible"].groupby(level=0).sum(), axis=0).rename_axis("covariate")
