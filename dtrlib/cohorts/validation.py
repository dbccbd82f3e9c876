"""Checks a person-period table and finds the rows in which people are at risk."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError, Problems, suggest
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.names import find_column

ENDINGS = ("event", "competing", "lost")
WHOLE_PERSON = (
    "everyone who has this flag has it from their first row, so it seems to say whether the ending comes, not when. "
    "Set it to 1 only in the row in which it happens, or remove the rows after that one."
)

_TOO_MANY_FOR_CHANCE = 5


class TableError(InputError):
    """Some people's rows are at fault."""

    sound: Bools
    """The rows of everyone else."""


@dataclass(frozen=True)
class AtRisk:
    """The rows at risk, by person and then by time."""

    position: Ints
    """Where each row is in the user's table."""
    person: Ints
    time: Ints
    flags: dict[str, Bools]
    """`treatment`, which stays on once started, and each of `ENDINGS`."""
    first_time: int
    """What the user's table calls period 0."""


def complaint(table: pd.DataFrame, id_column: str, column: str, positions: Ints, problem: str) -> str:
    """Say where a problem is. `{value}` in it stands for what the first offending cell holds."""
    first = positions.min()
    person, value = table[id_column].iloc[first], table[column].iloc[first]
    where = f"{_source(table)}, column '{column}', row {table.index[first]}"
    who = "" if pd.isna(person) else f", person {person}"
    others = f" (and {len(positions) - 1:,} more)" if len(positions) > 1 else ""
    shown = "an empty cell" if pd.isna(value) else f"'{value}'"
    return f"{where}{who}{others}: {problem.replace('{value}', shown)}"


class Faults:
    """Collects what is wrong with people's rows, for one `TableError`."""

    def __init__(self, table: pd.DataFrame, roles: dict[str, str]) -> None:
        self._table, self._roles = table, roles
        self._found: dict[str, Ints] = {}

    def refuse(self, role: str, positions: Ints, problem: str) -> None:
        if len(positions):
            self._found[complaint(self._table, self._roles["id"], self._roles[role], positions, problem)] = positions

    def raise_any(self) -> None:
        if self._found:
            person = pd.factorize(self._table[self._roles["id"]])[0]
            error = TableError(*self._found)
            error.sound = ~np.isin(person, person[np.concatenate(list(self._found.values()))])
            raise error


def marks_whole_people(person: Ints, flag: Bools) -> Bools:
    """The first rows of the flagged people, if nobody's flag turns on later. The rows are sorted by person.

    Such a column, say "died in hospital", would put every death in the first period.
    """
    first = _is_first(person)
    turns_on = np.any(flag & ~np.roll(flag, 1) & ~first)
    several_rows = first & flag & ~np.roll(first, -1)
    return several_rows & (not turns_on and several_rows.sum() >= _TOO_MANY_FOR_CHANCE)


def locate_columns(table: pd.DataFrame, wanted: dict[str, str]) -> dict[str, str]:
    """The table's own spelling of the column wanted for each purpose."""
    problems = Problems()
    for name in table.columns[table.columns.duplicated()]:
        problems.add(f"{_source(table)} has two columns called '{name}'. Rename one.")
    found: dict[str, str] = {}
    for purpose, name in wanted.items():
        column = find_column(name, table.columns)
        if column is None:
            hint = suggest(name, table.columns) or f" Its columns are {', '.join(table.columns[:30])}."
            problems.add(f"{_source(table)} has no column '{name}', given as {purpose}.{hint}")
        elif column in found.values():
            problems.add(f"{_source(table)}: column '{column}' is given as {purpose} and as something else too.")
        else:
            found[purpose] = column
    problems.raise_any()
    return found


def find_rows_at_risk(table: pd.DataFrame, roles: dict[str, str], horizon: int, allow_incomplete: bool) -> AtRisk:
    """Validate the table's structure, listing all that is wrong with it in one `InputError`."""
    if table.empty:
        raise InputError(f"{_source(table)} has no rows.")
    everyone, time = _rank_ids(table[roles["id"]]), as_numbers(table[roles["time"]])
    faults = Faults(table, roles)
    refuse = faults.refuse

    refuse("id", np.flatnonzero(everyone < 0), "the id is missing. Fill it in or remove the row.")
    countable = np.isfinite(time) & (time >= 0) & (time == np.floor(time))
    refuse("time", np.flatnonzero(~countable), "{value} is not a period. Number each person's periods 0, 1, 2, ...")
    faults.raise_any()

    position = np.lexsort((time, everyone))
    person, time = everyone[position], time[position]
    # Where nearly everyone starts at 1, the odd one out is at fault, and not all the others.
    first_time = int(np.median(time[_is_first(person)]) >= 1)
    time -= first_time
    flags = {
        role: as_flags(table[roles[role]])[position] if role in roles else np.zeros(len(table))
        for role in ("treatment", *ENDINGS)
    }

    for role in ENDINGS:
        refuse(role, position[marks_whole_people(person, flags[role] == 1)], WHOLE_PERSON)
    # Unlike an ending, this may be meant: a treatment that is decided once, at entry.
    ever_treated = marks_whole_people(person, flags["treatment"] == 1).any()

    ends = sum((flags[role] == 1).astype(int) for role in ENDINGS)
    followed = _count_earlier(person, time, ends) == 0
    at_risk = followed & (time < horizon)
    position, person, time = position[at_risk], person[at_risk], time[at_risk]
    flags = {role: values[at_risk] for role, values in flags.items()}
    ends = np.asarray(ends)[at_risk]

    first, step = _is_first(person), np.diff(time, prepend=0)
    absent = np.flatnonzero(np.bincount(person, minlength=everyone.max() + 1)[everyone] == 0)
    refuse(
        "time",
        np.concatenate([position[first & (time != 0)], absent]),
        f"this person's first row is at time {{value}}, but follow-up starts at {first_time}. "
        "Count time from each person's own entry, and give every period a row.",
    )
    refuse("time", position[~first & (step == 0)], "a second row for time {value}. Keep one row per person and period.")
    refuse("time", position[~first & (step > 1)], "there is a gap before time {value}. Give every period a row.")

    started_earlier = _count_earlier(person, time, flags["treatment"] == 1) > 0
    for role, values in flags.items():
        # An empty flag is harmless when the rest of the record already settles it.
        settled = started_earlier if role == "treatment" else ends > 0
        empty = table[roles[role]].isna().to_numpy()[position] if role in roles else False
        refuse(role, position[np.isnan(values) & ~(settled & empty)], "{value} is not a flag. Use 0 or 1.")
    named = [f"'{roles[role]}'" for role in ENDINGS if role in roles]
    refuse("event", position[ends > 1], f"more than one of {', '.join(named)} is 1. Keep the one that came first.")

    if not allow_incomplete:
        readable = np.isfinite(sum(flags[role] for role in ENDINGS))
        last = np.roll(first, -1)
        refuse(
            "time",
            position[last & readable & (ends == 0) & (time < horizon - 1)],
            f"follow-up ends at time {{value}} with no event, before the horizon of {horizon} periods. Add the "
            "missing rows, shorten the horizon, or set data.incomplete to 'lost' to count it as loss to follow-up.",
        )
    faults.raise_any()
    if ever_treated:
        message = (
            f"Everyone who is treated starts in the first period. If '{roles['treatment']}' says only who was ever "
            "treated, the results are wrong: set it to 0 in the periods before the start."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)

    result = {role: values == 1 for role, values in flags.items()}
    result["treatment"] |= started_earlier
    return AtRisk(position, person, time.astype(np.intp), result, first_time)


def _source(table: pd.DataFrame) -> str:
    return str(table.attrs.get("source", "The table"))


def _rank_ids(ids: pd.Series) -> Ints:
    """Number the ids in natural order, so that 7, '007' and 'P7' take the same place among their like."""
    codes, distinct = pd.factorize(ids)
    if pd.api.types.is_numeric_dtype(distinct):
        order = np.argsort(distinct.to_numpy())
    else:
        keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(40), str(name)) + f"\0{name}" for name in distinct]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)
    return np.append(np.argsort(order), -1)[codes]


def _is_first(person: Ints) -> Bools:
    return np.diff(person, prepend=-1) != 0


def _count_earlier(person: Ints, time: Floats, marks: Any) -> Ints:
    """How many marks each person has at strictly earlier times."""
    before = np.cumsum(marks) - marks
    new_person = _is_first(person)
    new_period = new_person | (np.diff(time, prepend=0) != 0)
    return np.maximum.accumulate(before * new_period) - np.maximum.accumulate(before * new_person)
