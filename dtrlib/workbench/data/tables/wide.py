"""Turns wide columns, such as `ph_0, ph_1, ...`, into one covariate that changes over time."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.names import find_column, plain
from dtrlib.cohorts.validation import locate_columns
from dtrlib.workbench.data.tables.schema import OneRow

Schedule = dict[float, str | None]
"""The column whose value holds from each time on. None is for no value."""

_HOURS = {
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1),
    **dict.fromkeys(["d", "day", "days"], 24),
    **dict.fromkeys(["w", "wk", "wks", "week", "weeks"], 7 * 24),
    **dict.fromkeys(["mo", "mon", "mth", "month", "months"], 365.25 * 2),
    **dict.fromkeys(["y", "yr", "yrs", "year", "years"], 365.25 * 24),
    "m": np.nan,  # Minutes or months.
}
_UNIT, _NAME, _NUMBER = f"(?P<unit>{'|'.join(_HOURS)})", r"(?P<name>.*?[^_. ])", r"(?P<number>\d+)"
_FORMS = (
    # In `ph_min_0` and `max_hr_0`, the word belongs to the name.
    rf"{_NAME}[_. ](?!(?:min|hr)[_. ]){_UNIT}[_. ]?{_NUMBER}",
    rf"{_NAME}[_. ]{_NUMBER}[_. ]?{_UNIT}",
    rf"(?!(?:min|hr)[_. ]){_UNIT}[_. ]?{_NUMBER}[_. ](?P<name>\D.*)",
    rf"{_NUMBER}[_. ]?{_UNIT}[_. ](?P<name>\D.*)",
    rf"(?P<name>.*?[^\d_. ])[_. ]t?_?{_NUMBER}(?P<unit>)",
)
_NEVER = 1e100
"""A time that nobody reaches."""


class _Label(NamedTuple):
    """What a column's name says."""

    name: str
    number: int
    unit: float | None
    """In hours, if it names one."""


def find_schedules(table: pd.DataFrame, spec: OneRow, wanted: Collection[str], *, dated: bool) -> dict[str, Schedule]:
    """The covariates under `wide`, and those whose columns are numbered.

    `wanted` are the names in use. If the times are `dated`, they count days.
    """
    period, schedules = spec.length, {}
    for name, given in (spec.wide or {}).items():
        if find_column(name, table.columns):
            raise InputError(f"data.one_row.wide.{name}: the table has a column of that name. Choose another.")
        columns = list(locate_columns(table, {f"data.one_row.wide.{name} ({each})": each for each in given}).values())
        if isinstance(given, dict):
            schedules[name] = {0.0: None} | dict(zip(given.values(), columns, strict=True))
        else:
            schedules[name] = _by_period(columns, period)
    if spec.wide is not None:
        return schedules

    for name, labels in _families(table.columns).items():
        columns = sorted(labels, key=lambda column: labels[column].number * np.nan_to_num(labels[column].unit or 1))
        schedule = _schedule({column: labels[column] for column in columns}, spec, dated)
        used, from_zero = plain(name) in map(plain, wanted), labels[columns[0]].number == 0
        # Otherwise they may be baseline columns in their own right, such as `urine_6h` and `urine_24h`.
        if schedule and (used or from_zero):
            schedules[name] = schedule
        elif used:
            why = "are not numbered 0, 1, 2, ..."
            if any(label.unit for label in labels.values()):
                why = "do not name one plain unit each" if dated else "name a unit, but that of the times is not known"
            second = "..." if labels[columns[1]].unit else f"{period:g}"
            raise InputError(
                f"The columns {', '.join(columns[:3])} {why}, so it is not clear when each value of '{name}' became "
                f"known. Give each its time since entry, in {'days' if dated else f'the unit of {spec.ended_at!r}'}, "
                f"as in data.one_row.wide: {{{name}: {{{columns[0]}: 0, {columns[1]}: {second}}}}}."
            )
        elif from_zero and labels[columns[1]].unit:
            # The later ones must still not pass for baseline columns.
            schedules[name] = {index * _NEVER: column for index, column in enumerate(columns)}
    return schedules


def _schedule(labels: dict[str, _Label], spec: OneRow, dated: bool) -> Schedule | None:
    """When each of these columns holds, if their names leave no doubt. They are in order."""
    columns, period = list(labels), spec.length
    numbers = np.array([label.number for label in labels.values()])
    units = {label.unit for label in labels.values() if label.number}
    in_step = np.allclose(numbers, np.arange(len(numbers)) * period)
    if units == {None}:
        return _by_period(columns, period) if in_step or numbers.tolist() == list(range(len(numbers))) else None
    if dated:
        times = [label.number and label.number * (label.unit or np.nan) / 24 for label in labels.values()]
        if not (np.diff(times) > 0).all():
            return None
        return {0.0: None} | dict(zip(times, columns, strict=True)) | {2 * times[-1] - times[-2]: None}
    # Days 0, 7, 14 with a period of 7 show the unit of the times. Days 0, 1, 2 with a period of 1 do not.
    stated = {_HOURS[word] for word in re.findall("[a-z]{3,}", spec.ended_at.lower()) if word in _HOURS}
    sure = len(units) == 1 and (stated == units if stated else period != 1)
    return _by_period(columns, period) if in_step and sure else None


def lengthen(table: pd.DataFrame, schedules: dict[str, Schedule], end: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The covariates and the rows of `Intervals`, for people who are followed until `end`."""
    starts = np.unique([0.0, *(time for schedule in schedules.values() for time in schedule)])
    reached = (starts < end[:, None] * (1 - 1e-9)) | (starts == 0)
    # A value at the very end may have prompted a start at that time. An empty cell there changes nothing.
    closing = ~reached & (starts <= end[:, None] * (1 + 1e-9))
    fresh = {name: np.zeros_like(closing) for name in schedules}
    for name, schedule in schedules.items():
        for time, column in schedule.items():
            fresh[name][:, starts == time] = table[[column]].notna() if column else False
    person, visit = np.nonzero(reached | closing & np.any([*fresh.values()], axis=0))
    # A later value must not pass for a baseline one.
    later = [column for schedule in schedules.values() for time, column in schedule.items() if column and time > 0]
    covariates = table.drop(columns=later).iloc[person]
    for name, schedule in schedules.items():
        times = sorted(schedule)
        columns = [table[column] for time in times if (column := schedule[time])]
        stacked = pd.concat(columns, ignore_index=True).array
        given = np.array([schedule[time] is not None for time in times])
        seen = np.where((closing & ~fresh[name])[person, visit], reached.sum(axis=1)[person] - 1, visit)
        latest = np.searchsorted(times, starts, side="right")[seen] - 1
        place = np.where(given[latest], (np.cumsum(given) - 1)[latest] * len(table) + person, -1)
        covariates = covariates.assign(**{name: stacked.take(place, allow_fill=True)})
    return covariates, pd.DataFrame({"person": person, "start": starts[visit], "position": np.arange(len(person))})


def describe(table: pd.DataFrame, name: str, schedule: Schedule, end: Floats, *, guessed: bool) -> str:
    """A note on how a covariate was read. Warns if its columns seem to count something shorter than periods.

    `end` is that of the study's own follow-up, as values go on being measured after a secondary outcome.
    """
    times = sorted(time for time, column in schedule.items() if column and time < _NEVER)
    filled = np.array([table[schedule[time]].notna() for time in times])
    late = np.array(times)[:, None] > end
    note = f"'{name}' is read from " + ", ".join(f"{schedule[time]} at time {time:g}" for time in times[:2])
    note += ", and so on." if len(times) > 2 else "."
    label = _label(str(schedule[times[-1]]))
    counts_periods = guessed and label and label.number and not label.unit
    if counts_periods and times[1] != 1 and (filled & late).sum() > 0.1 * late.sum():
        message = (
            f"{note} Yet many values would then come after follow-up has ended. If the numbers in those names do not "
            "count periods, give each column its time under data.one_row.wide."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return note


def _by_period(columns: list[str], period: float) -> Schedule:
    return {index * period: column for index, column in enumerate([*columns, None])}


def _label(column: str) -> _Label | None:
    found = next(filter(None, (re.fullmatch(form, column, re.IGNORECASE) for form in _FORMS)), None)
    return _Label(found["name"], int(found["number"]), _HOURS.get(found["unit"].lower())) if found else None


def _families(columns: Collection[str]) -> dict[str, dict[str, _Label]]:
    families: dict[str, dict[str, _Label]] = defaultdict(dict)
    for column in columns:
        if label := _label(column):
            families[find_column(label.name, families) or label.name][column] = label
    return {name: each for name, each in families.items() if len(each) > 1 and not find_column(name, columns)}
