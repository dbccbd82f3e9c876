"""Checks a table with one row a person, which says when treatment started and when follow-up ended."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.columns import as_flags
from dtrlib.cohorts.names import plain
from dtrlib.cohorts.validation import Faults
from dtrlib.workbench.data.tables.dates import read_times
from dtrlib.workbench.data.tables.entry import flagged_at_entry
from dtrlib.workbench.data.tables.intervals import NOT_A_FLAG, pace_of, warn_of_two_endings
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.tables.secondary import Secondary, ending_roles
from dtrlib.workbench.data.tables.values import Rows
from dtrlib.workbench.data.tables.wide import describe, find_schedules, lengthen
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.people import Timeline

_NEARLY_ALL, _BEYOND_CHANCE = 0.95, 1e-6


def read_one_row(
    table: pd.DataFrame, roles: dict[str, str], data: Data, wanted: Collection[str], secondary: Secondary | None
) -> tuple[Timeline, list[str]]:
    """`roles` names the columns of id, stop and the endings, and perhaps of start, stay and the treatment's."""
    spec = data.one_row
    assert spec
    faults = Faults(table, roles)

    def refuse(role: str, these: Bools, problem: str) -> None:
        faults.refuse(role, np.flatnonzero(these), problem)

    ids = table[roles["id"]]
    refuse("id", ids.isna(), "the id is missing. Fill it in or remove the row.")
    refuse("id", ids.duplicated() & ids.notna(), "a second row for this person. data.one_row takes one row each.")
    columns = {role: roles[role] for role in roles if role in ("start", "treated", "stopped", "stop", "stay", "at")}
    times, dated, notes = read_times(table, columns, spec.date_format, faults, spec.time_zone)
    if dated and "start" not in roles:
        raise InputError("data.one_row.started_at is missing. With dates, name the column in which follow-up starts.")
    if isinstance(spec.period, str) and not dated:
        raise InputError(
            f"data.one_row.period is {spec.period}, but '{roles['stop']}' holds numbers, whose unit is not known. "
            "Give the period as a number in that unit."
        )

    refuse("start", np.isnan(times.get("start", ())), "the start is missing. Fill it in, or remove who never entered.")
    refuse("stop", np.isnan(times["stop"]), "the end of follow-up is missing. Give the time they were last seen.")
    never = np.full(len(table), np.nan)
    treated, stopped, end = (times.get(role, never) - times.get("start", 0) for role in ("treated", "stopped", "stop"))
    on = flagged_at_entry(table, roles["id"], data, np.arange(len(table)))
    if not data.entry:
        problem = "treatment starts at {value}, after time zero, but data.on_treatment_at_entry says it was on by then."
        refuse("treated", on & (treated > 0), f"{problem} Correct the time, or give that key a column of flags.")
    treated[on & np.isnan(treated)] = -np.inf
    refuse("stop", end < 0, "follow-up ends at {value}, before it starts. Correct it, or remove the row.")
    left = times.get("stay", times["stop"]) - times.get("start", 0)
    if "stay" in roles:
        refuse("stay", np.isnan(left), "the end of the stay is missing. If it had not ended, give that of follow-up.")
        refuse("stay", left < 0, "the stay ends at {value}, before follow-up starts. Correct it, or remove the row.")
    flags = {role: as_flags(table[roles[role]]) for role in ending_roles(roles)}
    for role, flag in flags.items():
        refuse(role, np.isnan(flag), NOT_A_FLAG)
    if "treatment" in roles:
        flag = as_flags(table[roles["treatment"]])
        refuse("treatment", np.isnan(flag), "{value} is not a flag. Use 0 or 1.")
        refuse("treated", (flag == 1) & np.isnan(treated), "the person was treated, but the time is empty. Fill it in.")
        refuse("treatment", (flag == 0) & on, "{value} says untreated, unlike data.on_treatment_at_entry. Correct one.")
        treated, stopped = np.where(flag == 1, [treated, stopped], np.nan)
    else:
        refuse("stopped", np.isnan(treated) & ~np.isnan(stopped), "it stops at {value}, but never starts. Correct one.")
    refuse("stopped", stopped < treated, "treatment stops at {value}, before it starts. Correct one of the two.")
    faults.raise_any()

    if "treatment" not in roles and not on.all():
        _warn_of_stand_ins(treated[~on], end[~on], roles["treated"])
    if late := np.count_nonzero(treated > end):
        notes.append(f"People whose treatment came after their follow-up had ended, and does not count: {late:,}.")
        if np.any((treated > end) & (flags["event"] == 1)):
            message = (
                "Some people's treatment comes after their event, so they count as untreated. If both fell on one "
                "day, give them the same time."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)
    endings = {role: np.where(flag == 1, end, np.inf) for role, flag in flags.items()}
    warn_of_two_endings(endings)
    if "stay" not in roles:  # After an outcome, it is that and not the stay after which starts may go unrecorded.
        left = np.where(np.any([flags[role] == 1 for role in flags.keys() & {"event", "competing"}], 0), np.inf, left)
    followed = end
    if secondary and "at" in roles:
        alone = secondary == (["at"], [])
        endings["at"], followed = _own_time(times["at"] - times.get("start", 0), end, table, roles, alone=alone)
        endings["lost"] = np.where(followed > end, np.inf, endings.get("lost", np.inf))

    baseline = table.drop(columns=[name for role, name in roles.items() if role != "id"])
    _warn_of_hindsight(baseline, ~np.isnan(treated), wanted)
    schedules = find_schedules(baseline, spec, wanted, dated=dated)
    notes += [describe(baseline, name, each, end, guessed=spec.wide is None) for name, each in schedules.items()]
    covariates, rows = lengthen(baseline, schedules, np.maximum(end, followed))
    person, start, position = (rows[name].to_numpy() for name in ("person", "start", "position"))
    values = Rows(covariates, roles["id"], person, start, position, spec.length, data.categorical)
    episodes = Episodes.of_starts(treated, stopped)
    return Timeline(pace_of(data, dated=dated), values, episodes, endings, followed, left, secondary), notes


def _own_time(
    at: Floats, end: Floats, table: pd.DataFrame, roles: dict[str, str], *, alone: bool
) -> tuple[Floats, Floats]:
    """When a secondary outcome happens, and until when that is known. Beside a flag of 0, `at` says the latter.

    Unless it stands `alone`, it takes endings from the study's own follow-up, and so cannot outlast that.
    """
    faults, timed = Faults(table, roles), ~np.isnan(at)
    happened, seen = timed, end
    if flags := {role: as_flags(table[name]) for role, name in roles.items() if role.startswith("happened ")}:
        happened = np.any([flag == 1 for flag in flags.values()], axis=0)
        for role, flag in flags.items():
            faults.refuse(role, np.flatnonzero(np.isnan(flag) & ~happened), "{value} is not a flag. Use 0 or 1.")
        faults.refuse("at", np.flatnonzero(happened & ~timed), "it happened, but the time is empty. Fill it in.")
        faults.raise_any()
        seen = np.where(at > 0, at if alone else np.minimum(at, end), end)
    elif timed.all():
        raise InputError(
            f"Everyone has a time in '{roles['at']}'. Empty it where the outcome never happened, or name the flag that "
            "says to whom it did under `event`."
        )
    if late := np.count_nonzero(happened & (at > seen)):
        message = (
            f"People who have it after the study's follow-up has ended, when it does not count: {late:,}. To follow it "
            "further, give its flag under `event`, a time for everyone under `at`, and `competing: []`."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    return np.where(happened, at, np.inf), seen


def _warn_of_stand_ins(treated: Floats, end: Floats, column: str) -> None:
    """Many files give the untreated a time all the same: 0, -1, or the end of their follow-up."""
    if np.mean(treated <= end) > _NEARLY_ALL:
        message = (
            f"All or nearly all people have a time in '{column}' by the end of follow-up, and so count as treated. "
            "If some were not, empty their cells, or name the flag that says who was treated in data.treatment."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


def _warn_of_hindsight(baseline: pd.DataFrame, treated: Bools, wanted: Collection[str]) -> None:
    """Something measured at the operation, say, would tell a model from time zero who will have one."""
    for name in (name for name in baseline if plain(name) in map(plain, wanted)):
        filled = baseline[name].notna().to_numpy()
        if treated[filled].all() and treated.mean() ** filled.sum() < _BEYOND_CHANCE:
            message = (
                f"Only people who were treated have a value in '{name}', so it cannot have been known at time zero. "
                "It biases the risks: remove it from the rules and models."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=3)
