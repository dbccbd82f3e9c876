"""Checks a table with one row a person, which says when treatment started and when follow-up ended."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.columns import as_flags
from dtrlib.cohorts.validation import ENDINGS, Faults
from dtrlib.data.tables.dates import read_times
from dtrlib.data.tables.intervals import NOT_A_FLAG, Intervals, with_one_ending
from dtrlib.data.tables.schema import OneRow
from dtrlib.data.tables.wide import describe, find_schedules, lengthen


def read_one_row(table: pd.DataFrame, roles: dict[str, str], spec: OneRow, wanted: Collection[str]) -> Intervals:
    """`roles` names the columns of id, treated, stop and event, and perhaps of start, treatment, competing and lost."""
    faults = Faults(table, roles)

    def refuse(role: str, these: Bools, problem: str) -> None:
        faults.refuse(role, np.flatnonzero(these), problem)

    ids = table[roles["id"]]
    refuse("id", ids.isna(), "the id is missing. Fill it in or remove the row.")
    refuse("id", ids.duplicated() & ids.notna(), "a second row for this person. data.one_row takes one row each.")
    columns: dict[str, str] = {role: roles[role] for role in ("start", "treated", "stop") if role in roles}
    times, dated, notes = read_times(table, columns, spec.date_format, faults)
    if dated and "start" not in roles:
        raise InputError("data.one_row.started_at is missing. With dates, name the column in which follow-up starts.")
    if isinstance(spec.period, str) and not dated:
        raise InputError(
            f"data.one_row.period is {spec.period}, but '{roles['stop']}' holds numbers, whose unit is not known. "
            "Give the period as a number in that unit."
        )

    refuse("start", np.isnan(times.get("start", ())), "the start of follow-up is missing. Fill it in.")
    refuse("stop", np.isnan(times["stop"]), "the end of follow-up is missing. Give the time they were last seen.")
    treated, end = (times[role] - times.get("start", 0) for role in ("treated", "stop"))
    refuse("stop", end < 0, "follow-up ends at {value}, before it starts. Correct it, or remove the row.")
    people = pd.DataFrame({role: as_flags(table[roles[role]]) if role in roles else 0.0 for role in ENDINGS})
    for role in ENDINGS:
        refuse(role, people[role].isna(), NOT_A_FLAG)
    if "treatment" in roles:
        flag = as_flags(table[roles["treatment"]])
        refuse("treatment", np.isnan(flag), "{value} is not a flag. Use 0 or 1.")
        refuse("treated", (flag == 1) & np.isnan(treated), "the person was treated, but the time is empty. Fill it in.")
        treated = np.where(flag == 1, treated, np.nan)
    faults.raise_any()

    if "treatment" not in roles:
        _warn_of_stand_ins(treated, end, roles["treated"])
    if late := np.count_nonzero(treated > end):
        notes.append(f"People whose treatment came after their follow-up had ended, and does not count: {late:,}.")
        if np.any((treated > end) & (people["event"] == 1)):
            message = (
                "Some people's treatment comes after their event, so they count as untreated. If both fell on one "
                "day, give them the same time."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)
    people = people.assign(
        treated=np.where(treated <= end, treated, np.inf), stopped=np.inf, end=end, position=np.arange(len(table))
    )
    baseline = table.drop(columns=[name for role, name in roles.items() if role != "id"])
    schedules = find_schedules(baseline, spec, wanted)
    notes += [describe(table, name, each, end, guessed=spec.wide is None) for name, each in schedules.items()]
    return Intervals(*lengthen(baseline, schedules, end), with_one_ending(people), tuple(notes))


def _warn_of_stand_ins(treated: Floats, end: Floats, column: str) -> None:
    """Many files give the untreated a time all the same: 0, -1, or the end of their follow-up."""
    if np.all(treated <= end):
        message = (
            f"Everyone has a time in '{column}' that is not after their follow-up, so everyone counts as treated. "
            "If some were not, empty their cells, or name the flag that says who was treated in data.treatment."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
