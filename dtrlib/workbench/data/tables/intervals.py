"""Checks a start-stop table. A row covers (start, stop]: its values hold from `start`, and it ends at `stop`."""

import warnings

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.validation import ENDINGS, WHOLE_PERSON, Faults, marks_whole_people
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.tables.dates import refuse_dates
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.tables.secondary import Secondary, ending_roles
from dtrlib.workbench.data.tables.values import Rows
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.people import NOISE, Pace, Timeline, earliest
from dtrlib.workbench.data.timeline.steps import SHARED

NOT_A_FLAG = "{value} is not a flag. Use 0 or 1, or list the codes under data.outcome."


def read_intervals(
    table: pd.DataFrame,
    roles: dict[str, str],
    data: Data,
    horizon: int | None,
    secondary: Secondary | None,
    *,
    stops: bool = False,
) -> tuple[Timeline, list[str]]:
    """`roles` names the columns of id, start, stop, treatment and the endings. Also returns notes.

    Without a `horizon`, time zero is yet to be found: all rows count, and people may begin at any time.
    """
    period, named = data.clock.length, ending_roles(roles)
    ending = [*secondary[0], *secondary[1], *roles.keys() & {"lost"}] if secondary else named
    faults, noise = Faults(table, roles), NOISE * period
    rows = pd.DataFrame({"position": np.arange(len(table)), "person": pd.factorize(table[roles["id"]])[0]})

    def refuse(role: str, these: Bools, problem: str) -> None:
        faults.refuse(role, rows["position"].to_numpy()[these], problem)

    refuse("id", rows["person"] < 0, "the id is missing. Fill it in or remove the row.")
    refuse_dates(table, roles, faults)
    for role in ("start", "stop"):
        rows[role] = as_numbers(table[roles[role]])
        refuse(role, ~np.isfinite(rows[role]), "{value} is not a number. Give the time since the person's entry.")
    faults.raise_any()

    for role in ("treatment", *named):
        rows[role] = as_flags(table[roles[role]])
    rows = rows.sort_values(["person", "start", "stop"])
    entry, first = rows.groupby("person")["start"].transform("min"), rows["person"].diff() != 0
    rows[["start", "stop"]] = rows[["start", "stop"]].sub(entry, axis=0)
    notes = []
    if horizon:
        origin = float(entry[first].mode().iloc[0])
        problem = f"this person enters at {{value}}, but most enter at {origin:g}. Count time from each one's entry."
        refuse("start", first & ((entry - origin).abs() > noise), problem)
        notes += [f"Everyone enters at time {origin:g} of the file, so period 0 begins there."] * (origin != 0)
    for role in named:
        refuse(role, marks_whole_people(rows["person"].to_numpy(), rows[role].to_numpy() == 1), WHOLE_PERSON)

    # A row that starts before the person's first ending is kept, so that an overlap with it cannot hide.
    def end_of(endings: list[str]) -> pd.Series:
        return rows["stop"].where((rows[endings] == 1).any(axis=1)).groupby(rows["person"]).transform("min")

    end = end_of(ending)
    over = (rows["start"] >= end - noise) & (rows["stop"] > end + noise)
    if secondary:  # Where the study goes on, the next row may hold a start at the very time of this outcome.
        over &= (rows["start"] > end + noise) | (end_of([*roles.keys() & ENDINGS]) <= end + noise)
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
    refuse("treatment", rows["treatment"].isna() & (~started | stops), "{value} is not a flag. Use 0 or 1.")
    for role in ending:
        refuse(role, rows[role].isna(), NOT_A_FLAG)
    faults.raise_any()

    person, start, stop = (rows[name].to_numpy() for name in ("person", "start", "stop"))
    people, flagged = person.max() + 1, {role: (rows[role] == 1).to_numpy() for role in named}
    endings = {role: earliest(person[flag], stop[flag], people) for role, flag in flagged.items()}
    warn_of_two_endings(endings)
    episodes = Episodes.of_flags(person, start, (rows["treatment"].ffill() == 1).to_numpy())
    # `stop` tells when the next change or the event will come, so no model may see it.
    covariates = table.drop(columns=[name for role, name in roles.items() if role != "id"])
    values = Rows(covariates, roles["id"], person, start, rows["position"].to_numpy(), period, data.categorical)
    followed = -earliest(person, -stop, people)
    return Timeline(pace_of(data), values, episodes, endings, followed, secondary=secondary), notes


def pace_of(data: Data, *, dated: bool = False) -> Pace:
    clock = data.clock
    return Pace(clock.length, clock.steps, f"data.{data.clock_key}.step", clock.step_for, DAY if dated else None)


def warn_of_two_endings(endings: dict[str, Floats]) -> None:
    if np.any((endings["event"] == endings.get("competing")) & (endings["event"] < np.inf)):
        message = "Some people have the event and the competing event at the same time. They count as having the event."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
