"""Checks a table with one row a person, which says when treatment started and when follow-up ended."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.columns import as_flags
from dtrlib.cohorts.names import plain
from dtrlib.cohorts.validation import ENDINGS, Faults
from dtrlib.workbench.data.tables.dates import read_times
from dtrlib.workbench.data.tables.intervals import NOT_A_FLAG, Intervals, with_one_ending
from dtrlib.workbench.data.tables.schema import OneRow
from dtrlib.workbench.data.tables.wide import describe, find_schedules, lengthen
from dtrlib.workbench.data.timeline.past_the_stay import EXITS

_NEARLY_ALL, _BEYOND_CHANCE = 0.95, 1e-6


def read_one_row(table: pd.DataFrame, roles: dict[str, str], spec: OneRow, wanted: Collection[str]) -> Intervals:
    """`roles` names the columns of id, treated, stop and event, and perhaps of start, treatment, competing and lost.

    For a secondary outcome with a time of its own, they also name that, `at`, and perhaps its flag, `happened`.
    """
    faults = Faults(table, roles)

    def refuse(role: str, these: Bools, problem: str) -> None:
        faults.refuse(role, np.flatnonzero(these), problem)

    ids = table[roles["id"]]
    refuse("id", ids.isna(), "the id is missing. Fill it in or remove the row.")
    refuse("id", ids.duplicated() & ids.notna(), "a second row for this person. data.one_row takes one row each.")
    columns = {role: roles[role] for role in roles if role in ("start", "treated", "stop", "stay", "at")}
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
    treated, end = (times[role] - times.get("start", 0) for role in ("treated", "stop"))
    refuse("stop", end < 0, "follow-up ends at {value}, before it starts. Correct it, or remove the row.")
    left = times.get("stay", times["stop"]) - times.get("start", 0)
    if "stay" in roles:
        refuse("stay", np.isnan(left), "the end of the stay is missing. If it had not ended, give that of follow-up.")
        refuse("stay", left < 0, "the stay ends at {value}, before follow-up starts. Correct it, or remove the row.")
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
    people = with_one_ending(people).assign(end=end, stopped=np.inf, position=np.arange(len(table)))
    own = {kind: as_flags(table[roles[kind]]) == 1 for kind in EXITS if kind in roles and kind != "stay"}
    people = people.assign(**{kind: np.where(these, end, np.inf) for kind, these in own.items()})
    people["stay"] = np.where(np.any([*own.values()], axis=0) & ("stay" not in roles), np.inf, left)
    if "at" in roles:
        people = _until_own_time(people, times["at"] - times.get("start", 0), table, roles)
    people["treated"] = np.where(treated <= people["end"], treated, np.inf)
    people = people[people["end"] >= 0].reset_index(drop=True)
    end = people["end"].to_numpy()
    baseline = table.drop(columns=[name for role, name in roles.items() if role != "id"]).iloc[people["position"]]
    _warn_of_hindsight(baseline, ~np.isnan(treated[people["position"]]), wanted)
    schedules = find_schedules(baseline, spec, wanted)
    notes += [describe(baseline, name, each, end, guessed=spec.wide is None) for name, each in schedules.items()]
    return Intervals(*lengthen(baseline, schedules, end), people, tuple(notes))


def _until_own_time(people: pd.DataFrame, at: Floats, table: pd.DataFrame, roles: dict[str, str]) -> pd.DataFrame:
    """End follow-up when a secondary outcome happens. Beside a flag of 0, `at` is when it was last known not to."""
    faults, timed, end = Faults(table, roles), ~np.isnan(at), people["end"].to_numpy()
    happened, seen = timed, end
    if "happened" in roles:
        flag = as_flags(table[roles["happened"]])
        faults.refuse("happened", np.flatnonzero(np.isnan(flag)), "{value} is not a flag. Use 0 or 1.")
        faults.refuse("at", np.flatnonzero((flag == 1) & ~timed), "it happened, but the time is empty. Fill it in.")
        faults.raise_any()
        happened = flag == 1
        seen = np.where(happened | (at > 0), at, end)
        # After the study's own follow-up, nothing is known of the endings that come from it.
        if "competing" in roles or people["event"].any():
            seen = np.minimum(seen, end)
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
    happened, moved = happened & (at <= seen), seen != end
    return people.assign(
        end=np.where(happened, at, seen),
        event=happened | (people["event"] & ~moved),
        competing=~happened & people["competing"] & ~moved,
        lost=~happened & (people["lost"] | moved),
    )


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
