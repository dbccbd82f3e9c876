"""Cuts a start-stop table into periods.

A row covers (start, stop]: its covariates and treatment hold from `start`, and its event happens at `stop`. With
time measured in periods from entry, period k runs from k to k + 1, and takes

- the covariates in force at k, so that nothing from later in the period informs its treatment decision;
- a treatment that starts at k or later but before k + 1;
- an event after k, up to and including k + 1;
- a loss strictly between k and k + 1. Someone last seen at k + 1 survived the period, so their rows simply end, and
  `Cohort` counts them as lost in the next one.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.limits import require_at_most
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.validation import ENDINGS, WHOLE_PERSON, Faults, marks_whole_people

MAX_CELLS = 400_000_000
# Enough to tell times apart, and few enough for 0.3 / 0.1 to fall on a boundary.
_DECIMALS = 9


@dataclass(frozen=True)
class Periods:
    """One row per person and period."""

    covariates: pd.DataFrame
    time: Ints
    flags: dict[str, Ints]
    """`treatment`, and each ending that the table has or that cutting produced."""
    notes: list[str]


def cut_into_periods(
    table: pd.DataFrame, roles: dict[str, str], period: float, horizon: int, *, allow_incomplete: bool
) -> Periods:
    """`roles` names the columns of id, start, stop, treatment and event, and perhaps of competing and lost."""
    spells, origin, ignored = _find_spells(table, roles, period, horizon, allow_incomplete)
    start, stop = spells["start"].to_numpy(), spells["stop"].to_numpy()

    # A spell supplies the covariates of each period that begins within it, which may be none.
    first_period = np.ceil(start).astype(int)
    counts = np.ceil(np.minimum(stop, horizon)).astype(int) - first_period
    require_at_most(MAX_CELLS, counts.sum() * table.shape[1], "The number of cells in periods", "Use longer periods.")
    spell = np.repeat(np.arange(len(spells)), counts)
    time = first_period[spell] + np.arange(len(spell)) - np.repeat(np.cumsum(counts) - counts, counts)
    person = spells["person"].to_numpy()[spell]

    last = spells.groupby("person").last()
    end = last["stop"].to_numpy()[person]
    began = spells["start"].where(spells["treatment"] == 1).groupby(spells["person"]).min().to_numpy()[person]
    flags = {"treatment": began < time + 1}
    for role in ("event", "competing"):
        if role in roles:
            flags[role] = (last[role].to_numpy()[person] == 1) & (end <= time + 1)
    ended = flags["event"] | flags.get("competing", False)
    if "lost" in roles or allow_incomplete:
        flags["lost"] = ~ended & (end < time + 1)

    notes = [f"Start-stop rows were cut into periods of length {period:g}, with the covariates at each period's start."]
    if origin != 0:
        notes.append(f"Everyone enters at time {origin:g} of the file, so period 0 begins there.")
    if inside := np.count_nonzero((time < began) & (began < time + 1)):
        notes.append(
            f"Treatment starts that fell inside a period and count for the whole of it: {inside:,}. This favours "
            "treatment, since only those who survive until their start can have it; shorter periods lessen that."
        )
        warnings.warn(notes[-1], AnalysisWarning, stacklevel=2)
    if ignored:
        notes.append(f"Start-stop rows after a person's event or loss, which were ignored: {ignored:,}.")
    # `stop` tells when the next change or the event will come, so no model may see it.
    covariates = table.drop(columns=[name for role, name in roles.items() if role != "id"])
    covariates = covariates.iloc[spells["position"].to_numpy()[spell]]
    return Periods(covariates, time, {role: flag.astype(int) for role, flag in flags.items()}, notes)


def _find_spells(
    table: pd.DataFrame, roles: dict[str, str], period: float, horizon: int, allow_incomplete: bool
) -> tuple[pd.DataFrame, float, int]:
    """The valid rows at risk in order, timed in periods; the time of entry; and the count of rows after an ending."""
    faults = Faults(table, roles)
    person = pd.factorize(table[roles["id"]])[0]
    spells = pd.DataFrame({"position": np.arange(len(table)), "person": person})

    def refuse(role: str, rows: Bools, problem: str) -> None:
        faults.refuse(role, spells["position"].to_numpy()[rows], problem)

    refuse("id", person < 0, "the id is missing. Fill it in or remove the row.")
    for role in ("start", "stop"):
        spells[role] = as_numbers(table[roles[role]])
        refuse(role, ~np.isfinite(spells[role]), "{value} is not a number. Give the time since the person's entry.")
    faults.raise_any()

    origin = float(spells.groupby("person")["start"].min().mode().iloc[0])
    spells[["start", "stop"]] = _in_periods(spells[["start", "stop"]].to_numpy() - origin, period)
    for role in ("treatment", *ENDINGS):
        spells[role] = as_flags(table[roles[role]]) if role in roles else 0.0
    spells = spells.sort_values(["person", "start", "stop"])
    first = spells["person"].diff() != 0
    refuse(
        "start",
        first & (spells["start"] != 0),
        f"this person enters at {{value}}, but most enter at {origin:g}. Count time from each person's own entry.",
    )

    for role in ENDINGS:
        refuse(role, marks_whole_people(spells["person"].to_numpy(), spells[role].to_numpy() == 1), WHOLE_PERSON)

    # A row that starts before the person's first ending is kept, so that an overlap with it cannot hide.
    spells["endings"] = (spells[list(ENDINGS)] == 1).sum(axis=1)
    end = spells["stop"].where(spells["endings"] > 0).groupby(spells["person"]).transform("min")
    over = (spells["start"] >= end) & ~((spells["stop"] <= end) & (spells["endings"] > 0))
    spells = spells[~over & (spells["start"] < horizon)]

    by_person = spells.groupby("person")
    previous_stop, is_last = by_person["stop"].shift(), by_person.cumcount(ascending=False) == 0
    refuse("stop", spells["stop"] <= spells["start"], "{value} is not after the start. Give the row a positive length.")
    refuse("start", spells["start"] > previous_stop, "there is a gap before {value}. Start where the last row stops.")
    refuse("start", spells["start"] < previous_stop, "the row from {value} overlaps another. Correct or remove one.")
    started = (spells["treatment"] == 1).groupby(spells["person"]).cummax()
    refuse("treatment", spells["treatment"].isna() & ~started, "{value} is not a flag. Use 0 or 1.")
    for role in ENDINGS:
        refuse(role, spells[role].isna(), "{value} is not a flag. Use 0 or 1, or list the codes under data.outcome.")
    refuse("event", spells["endings"] > 1, "the row has more than one way of ending. Keep the one that came first.")
    if not allow_incomplete:
        marked = (spells["lost"] == 1) & (spells["stop"] % 1 > 0)
        refuse(
            "stop",
            is_last & (spells["stop"] < horizon) & (spells["event"] + spells["competing"] == 0) & ~marked,
            f"follow-up ends at {{value}} with no event, before the horizon at {origin + horizon * period:g}. Shorten "
            "the horizon, or set data.incomplete to 'lost' to count such censoring as loss to follow-up.",
        )
    faults.raise_any()
    return spells, origin, int(over.sum())


def _in_periods(times: Floats, period: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.round(times / period, _DECIMALS)
