"""Checks a person-period table and finds the rows in which people are at risk."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError, Problems, suggest
from dtrlib.base.packed import index_type
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.names import find_column

ENDINGS = ("event", "competing", "lost")
WHOLE_PERSON = (
    "everyone who has this flag has it from their first row, so it seems to say whether the ending comes, not when. "
    "Set it to 1 only in the row in which it happens, or remove the rows after that one."
)

_LOST_WITH_OUTCOME = (
    "the person is lost in the row that holds their outcome. If this flag means lost after the period, set "
    "data.lost_after_outcome to true. If it means that the period's outcome was not seen, empty that outcome."
)
_LOST_AT_THE_END = (
    "nobody comes through the table's last {unit}: all who have no outcome in it are flagged as lost. If that flag "
    "marks the last row that was seen, set data.lost_after_outcome to true, or the risks are too high."
)
_TOO_MANY_FOR_CHANCE = 5
_ROUNDING = 0.01
"""How far from a whole period a time may be that was written with few decimals."""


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
    """The row's first step."""
    length: Ints
    flags: dict[str, Bools]
    """`treatment`, which stays on once started, and each of `ENDINGS`."""
    first_time: float
    spacing: float
    """The user's table calls step k `first_time + k * spacing`."""
    stopped_treatment: int
    """For how many people the treatment goes back to 0."""


def complaint(table: pd.DataFrame, id_column: str, column: str, positions: Ints, problem: str) -> str:
    """Say where a problem is. `{value}` in it stands for what the first offending cell holds.

    A table that has no rows of the user's own names its column of periods in `attrs["period"]`.
    """
    first, ids = positions.min(), table[id_column].iloc[positions]
    person, value = table[id_column].iloc[first], table[column].iloc[first]
    if period := table.attrs.get("period"):
        where, more = f"stay {person}, period {table[period].iloc[first]}", ids.nunique() - 1
        unit = " stay" if more == 1 else " stays"
    else:
        where = f"row {table.index[first]}" + ("" if pd.isna(person) else f", person {person}")
        # The steps that were cut from one row share its label.
        more, unit = len(set(zip(ids.index, pd.factorize(ids)[0], strict=True))) - 1, ""
    others = f" (and {more:,} more{unit})" if more else ""
    shown = "an empty cell" if pd.isna(value) else f"'{value}'"
    return f"{_source(table)}, column '{column}', {where}{others}: {problem.replace('{value}', shown)}"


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


def find_rows_at_risk(
    table: pd.DataFrame,
    roles: dict[str, str],
    horizon: int,
    steps: int,
    *,
    allow_incomplete: bool,
    lost_after: bool,
    on_at_entry: bool = False,
) -> AtRisk:
    """Validate the table's structure, listing all that is wrong with it in one `InputError`."""
    if table.empty:
        raise InputError(f"{_source(table)} has no rows.")
    everyone, time = _rank_ids(table[roles["id"]]), as_numbers(table[roles["time"]])
    faults = Faults(table, roles)
    refuse = faults.refuse
    if "trial" in roles:
        trial = pd.factorize(table[roles["trial"]], sort=True)[0]
        refuse("trial", np.flatnonzero(trial < 0), "the trial is missing. Fill it in or remove the row.")
        everyone = np.where(everyone < 0, -1, pd.factorize(everyone * (trial.max() + 1) + trial, sort=True)[0])
        del trial
    unit, end = "period" if steps == 1 else "step", horizon * steps
    uncountable = f"{{value}} is not a {unit}. Number each person's {unit}s 0, 1, 2, ..."

    refuse("id", np.flatnonzero(everyone < 0), "the id is missing. Fill it in or remove the row.")
    refuse("time", np.flatnonzero(~(np.isfinite(time) & (time >= 0))), uncountable)
    faults.raise_any()

    index = index_type(len(table))
    position, everyone = np.lexsort((time, everyone)).astype(index, copy=False), everyone.astype(index, copy=False)
    person, time = everyone[position], time[position]
    spacing = 1.0 if "length" in roles else find_spacing(person, time)
    # Where nearly everyone starts at 1, the odd one out is at fault, and not all the others.
    usual = np.median(time[_is_first(person)])
    first_time = spacing if usual >= spacing else float(usual >= 1)
    time = (time - first_time) / spacing
    refuse("time", position[np.abs(time - time.round()) > _ROUNDING * (spacing != 1)], uncountable)
    faults.raise_any()
    time = time.round()
    flags = {
        role: as_flags(table[roles[role]]).astype(np.float32)[position] if role in roles else np.zeros(len(table), bool)
        for role in ("treatment", *ENDINGS)
    }

    for role in ENDINGS:
        refuse(role, position[marks_whole_people(person, flags[role] == 1)], WHOLE_PERSON)
    # Unlike an ending, this may be meant: a treatment that is decided once, at entry.
    ever_treated = marks_whole_people(person, flags["treatment"] == 1).any() and not on_at_entry

    ends = sum((flags[role] == 1).astype(np.int8) for role in ENDINGS)
    followed = ~_any_earlier(person, time, ends)
    final = followed & (time == time[followed].max())
    closed = final & (flags["lost"] == 1) & (flags["event"] != 1) & (flags["competing"] != 1)
    if not lost_after and np.all(np.asarray(ends)[final] == 1) and _TOO_MANY_FOR_CHANCE <= closed.sum() < final.sum():
        problem = _LOST_AT_THE_END.format(unit=unit)
        # In a table of one period, the flag may well mean that the outcome is missing.
        if time.min() < time[final][0] < end:
            refuse("lost", position[closed], f"{problem} Otherwise shorten the horizon.")
        else:
            warnings.warn(f"By '{roles['lost']}', {problem}", AnalysisWarning, stacklevel=3)
    # A row past the horizon is ignored, but it shows a gap before it for what it is.
    at_risk = followed & ((time < end) | ~_is_first(person) & (np.roll(time, 1) < end - 1) & ("length" not in roles))
    position, person, time = position[at_risk], person[at_risk], time[at_risk]
    flags = {role: values[at_risk] for role, values in flags.items()}
    ends = np.asarray(ends)[at_risk]
    length = as_numbers(table[roles["length"]])[position] if "length" in roles else np.ones_like(time)

    first, gap = _is_first(person), time - np.roll(time + length, 1)
    absent = np.flatnonzero(np.bincount(person, minlength=everyone.max() + 1)[everyone] == 0)
    refuse(
        "time",
        np.concatenate([position[first & (time != 0)], absent]),
        f"this person's first row is at time {{value}}, but follow-up starts at {first_time:g}. "
        f"Count time from each person's own entry, and give every {unit} a row.",
    )
    refuse(
        "time", position[~first & (gap < 0)], f"a second row for time {{value}}. Keep one row per person and {unit}."
    )
    advice = f"Give every {unit} a row."
    if np.count_nonzero(gap[~first] > 0) > np.count_nonzero(~first) / 2:
        advice = (
            f"Rows are mostly {np.median(gap[~first] + 1) * spacing:g} apart. If each is one {unit}, number them "
            "0, 1, 2, ...; if they are visits at uneven times, give their intervals under data.start_stop."
        )
    refuse("time", position[~first & (gap > 0)], f"there is a gap before time {{value}}. {advice}")

    started_earlier = _any_earlier(person, time, flags["treatment"] == 1)
    for role, values in flags.items():
        # An empty flag is harmless when the rest of the record already settles it.
        settled = started_earlier if role == "treatment" else ends > 0
        empty = table[roles[role]].isna().to_numpy()[position] if role in roles else False
        refuse(role, position[np.isnan(values) & ~(settled & empty)], "{value} is not a flag. Use 0 or 1.")
    result = {role: values == 1 for role, values in flags.items()}
    both = f"more than one of '{roles['event']}', '{roles.get('competing')}' is 1. Keep the one that came first."
    refuse("event", position[result["event"] & result["competing"]], both)
    if not lost_after:
        refuse("lost", position[result["lost"] & (result["event"] | result["competing"])], _LOST_WITH_OUTCOME)
    last = np.roll(first, -1)
    if "length" in roles:
        alone = last | (result["treatment"] & ~started_earlier)
        fits = (length >= 1) & (length % 1 == 0) & (time % steps + length <= steps) & ~(alone & (length > 1))
        problem = "{value} is no length for this row. Keep it within a period, and a start or a last row to one step."
        refuse("length", position[~fits], problem)

    if not allow_incomplete:
        scale = f" Rows are {spacing:g} apart, and each is one {unit}." * (spacing != 1)
        readable = np.isfinite(sum(flags[role] for role in ENDINGS))
        refuse(
            "time",
            position[last & readable & (ends == 0) & (time < end - 1)],
            f"follow-up ends at time {{value}} with no event, before the horizon of {horizon} periods.{scale} Add "
            "the missing rows, shorten the horizon, or set data.incomplete to 'lost' to count it as loss to follow-up.",
        )
    faults.raise_any()
    if ever_treated:
        message = (
            f"Everyone who is treated starts in the first period. If '{roles['treatment']}' says only who was ever "
            "treated, the results are wrong: set it to 0 in the periods before the start."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    if spacing != 1:
        message = (
            f"The values of '{roles['time']}' are {spacing:g} apart, so each {spacing:g} is read as one {unit}. "
            "The horizon, grace and `time` in rules and formulas count periods, and not the units of that column."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)

    stopped = len(np.unique(person[started_earlier & (flags["treatment"] == 0)]))
    result["treatment"] |= started_earlier
    result["lost"] &= not lost_after  # Their rows then just stop, which is a loss on the way to the next.
    return AtRisk(position, person, time.astype(index), length.astype(np.int32), result, first_time, spacing, stopped)


def find_spacing(person: Ints, time: Floats) -> float:
    """How far apart the rows of sorted people are, if nearly all are evenly spaced, and otherwise 1."""
    apart = np.diff(time)[np.diff(person) == 0]
    if not len(apart) or (usual := np.median(apart)) in (0, 1):
        return 1.0
    even = np.abs(apart / usual - 1) < _ROUNDING
    return float(apart[even].mean()) if even.mean() > 0.9 and len(apart) >= _TOO_MANY_FOR_CHANCE else 1.0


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
    return np.append(True, person[1:] != person[:-1])[: len(person)]


def _any_earlier(person: Ints, time: Floats, marks: Any) -> Bools:
    """Whether the person has a mark at a strictly earlier time."""
    marked, first = np.flatnonzero(marks), np.full(person.max(initial=0) + 1, np.inf)
    np.minimum.at(first, person[marked], time[marked])
    return time > first[person]
