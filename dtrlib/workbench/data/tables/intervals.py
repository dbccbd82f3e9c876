"""Checks a start-stop table. A row covers (start, stop]: its values hold from `start`, and it ends at `stop`."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools
from dtrlib.base.errors import AnalysisWarning
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.validation import ENDINGS, WHOLE_PERSON, Faults, marks_whole_people
from dtrlib.workbench.data.tables.dates import refuse_dates
from dtrlib.workbench.data.timeline.past_the_stay import EXITS
from dtrlib.workbench.data.timeline.steps import SHARED

NOT_A_FLAG = "{value} is not a flag. Use 0 or 1, or list the codes under data.outcome."
_NOISE = 1e-9
"""The share of a period within which two times are the same."""


@dataclass(frozen=True)
class Intervals:
    """People's follow-up, timed from their entry in the unit of the user's table."""

    covariates: pd.DataFrame
    """The id, and the columns that a rule or a model may see."""
    rows: pd.DataFrame
    """In order of `person` and `start`: the `position` in `covariates` of the values that hold from then."""
    people: pd.DataFrame
    """Indexed by person, from 0: when they were `treated` and first `stopped`, or infinity; the `end` of follow-up;
    a flag for each of `ENDINGS`; the `position` in the user's table of their last row; and the time of any `EXITS`."""
    notes: tuple[str, ...]


def read_intervals(table: pd.DataFrame, roles: dict[str, str], period: float, horizon: int | None) -> Intervals:
    """`roles` names the columns of id, start, stop, treatment and event, and perhaps of competing and lost.

    Without a `horizon`, time zero is yet to be found: all rows count, and people may begin at any time.
    """
    faults, noise = Faults(table, roles), _NOISE * period
    rows = pd.DataFrame({"position": np.arange(len(table)), "person": pd.factorize(table[roles["id"]])[0]})

    def refuse(role: str, these: Bools, problem: str) -> None:
        faults.refuse(role, rows["position"].to_numpy()[these], problem)

    refuse("id", rows["person"] < 0, "the id is missing. Fill it in or remove the row.")
    refuse_dates(table, roles, faults)
    for role in ("start", "stop"):
        rows[role] = as_numbers(table[roles[role]])
        refuse(role, ~np.isfinite(rows[role]), "{value} is not a number. Give the time since the person's entry.")
    faults.raise_any()

    for role in ("treatment", *ENDINGS):
        rows[role] = as_flags(table[roles[role]]) if role in roles else 0.0
    rows = rows.sort_values(["person", "start", "stop"])
    entry, first = rows.groupby("person")["start"].transform("min"), rows["person"].diff() != 0
    rows[["start", "stop"]] = rows[["start", "stop"]].sub(entry, axis=0)
    notes = []
    if horizon:
        origin = float(entry[first].mode().iloc[0])
        problem = f"this person enters at {{value}}, but most enter at {origin:g}. Count time from each one's entry."
        refuse("start", first & ((entry - origin).abs() > noise), problem)
        notes += [f"Everyone enters at time {origin:g} of the file, so period 0 begins there."] * (origin != 0)
    for role in ENDINGS:
        refuse(role, marks_whole_people(rows["person"].to_numpy(), rows[role].to_numpy() == 1), WHOLE_PERSON)

    # A row that starts before the person's first ending is kept, so that an overlap with it cannot hide.
    ends = (rows[list(ENDINGS)] == 1).any(axis=1)
    end = rows["stop"].where(ends).groupby(rows["person"]).transform("min")
    over = (rows["start"] >= end - noise) & (rows["stop"] > end + noise)
    if over.any():
        notes.append(f"Start-stop rows after a person's event or loss, which were ignored: {over.sum():,}.")
    rows = rows[~over]
    if horizon:
        # One of no length may hold an outcome that falls exactly at the horizon.
        rows = rows[(rows["start"] < horizon * period - noise) | (rows["stop"] <= horizon * period + noise)]

    gap = rows["start"] - rows.groupby("person")["stop"].shift()
    refuse("stop", rows["stop"] < rows["start"] - noise, "{value} is before the start. Correct one of them.")
    advice = "If no row is missing, let the one before stop there."
    if gap.count() >= SHARED and gap.max() - gap.min() < noise:
        advice = f"Every gap is {gap.max():g}. If a row includes both its ends, subtract that from every start."
    refuse("start", gap > noise, f"there is a gap before {{value}}. {advice}")
    refuse("start", gap < -noise, "the row from {value} overlaps another. Correct or remove one.")
    on = rows["treatment"] == 1
    started = on.groupby(rows["person"]).cummax()
    refuse("treatment", rows["treatment"].isna() & ~started, "{value} is not a flag. Use 0 or 1.")
    for role in ENDINGS:
        refuse(role, rows[role].isna(), NOT_A_FLAG)
    faults.raise_any()

    rows["treated"] = rows["start"].where(on, np.inf)
    rows["stopped"] = rows["start"].where(started & (rows["treatment"] == 0), np.inf)
    summary = {"treated": "min", "stopped": "min", "stop": "max", "position": "last", **dict.fromkeys(ENDINGS, "max")}
    for kind in filter(roles.__contains__, EXITS):
        rows[kind] = rows["stop"].where(as_flags(table[roles[kind]])[rows["position"]] == 1, np.inf)
        summary[kind] = "min"
    people = rows.groupby("person").agg(summary).rename(columns={"stop": "end"})
    # `stop` tells when the next change or the event will come, so no model may see it.
    covariates = table.drop(columns=[name for role, name in roles.items() if role != "id"])
    return Intervals(covariates, rows[["person", "start", "position"]], with_one_ending(people), tuple(notes))


def with_one_ending(people: pd.DataFrame) -> pd.DataFrame:
    """At equal times the event comes before the competing event, and both before a loss."""
    event, competing, lost = (people[role] == 1 for role in ENDINGS)
    if (event & competing).any():
        message = "Some people have the event and the competing event at the same time. They count as having the event."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return people.assign(event=event, competing=competing & ~event, lost=lost & ~event & ~competing)
