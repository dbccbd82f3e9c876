"""Turns wide columns, such as `ph_0, ph_1, ...`, into one covariate that changes over time."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.names import find_column, plain
from dtrlib.cohorts.validation import locate_columns
from dtrlib.workbench.data.tables.schema import OneRow

Schedule = dict[float, str | None]
"""The column whose value holds from each time on. None is for no value."""

_NUMBERED = re.compile(r"(.*?[^\d_. ])[_. ](?:d|day|t|w|week|m|month)?_?(\d+)", re.IGNORECASE)


def find_schedules(table: pd.DataFrame, spec: OneRow, wanted: Collection[str]) -> dict[str, Schedule]:
    """The covariates under `wide`, and those whose columns are numbered from 0. `wanted` are the names in use."""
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

    for name, numbered in _families(table.columns).items():
        numbers, columns = sorted(numbered), [numbered[number] for number in sorted(numbered)]
        if numbers == list(range(len(numbers))) or np.allclose(numbers, np.arange(len(numbers)) * period):
            schedules[name] = _by_period(columns, period)
        elif plain(name) in map(plain, wanted):
            raise InputError(
                f"The columns {', '.join(columns[:3])} are not numbered 0, 1, 2, ..., so it is not clear when each "
                f"value of '{name}' became known. Give each its time since entry, as in data.one_row.wide: "
                f"{{{name}: {{{columns[0]}: 0, {columns[1]}: {period:g}}}}}."
            )
    return schedules


def lengthen(table: pd.DataFrame, schedules: dict[str, Schedule], end: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The covariates and the rows of `Intervals`, for people who are followed until `end`."""
    starts = np.unique([0.0, *(time for schedule in schedules.values() for time in schedule)])
    person, visit = np.nonzero((starts < end[:, None] * (1 - 1e-9)) | (starts == 0))
    # A later value must not pass for a baseline one.
    later = [column for schedule in schedules.values() for time, column in schedule.items() if column and time > 0]
    covariates = table.drop(columns=later).iloc[person]
    for name, schedule in schedules.items():
        times = sorted(schedule)
        columns = [table[column] for time in times if (column := schedule[time])]
        stacked = pd.concat(columns, ignore_index=True).array
        given = np.array([schedule[time] is not None for time in times])
        latest = np.searchsorted(times, starts, side="right")[visit] - 1
        place = np.where(given[latest], (np.cumsum(given) - 1)[latest] * len(table) + person, -1)
        covariates = covariates.assign(**{name: stacked.take(place, allow_fill=True)})
    return covariates, pd.DataFrame({"person": person, "start": starts[visit], "position": np.arange(len(person))})


def describe(table: pd.DataFrame, name: str, schedule: Schedule, end: Floats, *, guessed: bool) -> str:
    """A note on how a covariate was read. Warns if its columns seem to count something shorter than periods."""
    times = sorted(time for time, column in schedule.items() if column)
    filled = np.array([table[schedule[time]].notna() for time in times])
    late = np.array(times)[:, None] > end
    note = f"'{name}' is read from " + ", ".join(f"{schedule[time]} at time {time:g}" for time in times[:2])
    note += ", and so on." if len(times) > 2 else "."
    if guessed and times[1] != 1 and (filled & late).sum() > 0.1 * late.sum():
        message = (
            f"{note} Yet many values would then come after follow-up has ended. If the numbers in those names do not "
            "count periods, give each column its time under data.one_row.wide."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return note


def _by_period(columns: list[str], period: float) -> Schedule:
    return {index * period: column for index, column in enumerate([*columns, None])}


def _families(columns: Collection[str]) -> dict[str, dict[int, str]]:
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for column in columns:
        if found := _NUMBERED.fullmatch(column):
            families[find_column(found[1], families) or found[1]][int(found[2])] = column
    return {name: each for name, each in families.items() if len(each) > 1 and not find_column(name, columns)}
