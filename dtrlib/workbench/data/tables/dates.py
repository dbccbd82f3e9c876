"""Reads the columns of a table that say when something happened, as numbers or as dates."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from dtrlib.base.arrays import Bools, Floats
from dtrlib.cohorts.columns import as_numbers
from dtrlib.cohorts.names import find_column
from dtrlib.cohorts.validation import Faults
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.timeline import precision
from dtrlib.workbench.data.timeline.clock import Cells, Clock, TimeColumn, Times
from dtrlib.workbench.data.timeline.digits import look_like_dates

_KINDS = {"treated": precision.START, "at": precision.OUTCOME, "stop": precision.ENDING, "stay": precision.LIMIT}
_KINDS["stopped"] = precision.OUTCOME
_DATE = r"\d{1,4}[-/. ]?(?:[A-Za-z]{3,9}|(?<=[-/.])\d\d?(?=[-/.]))[-/. ]?\d\d|[A-Za-z]{3,9} \d\d?,? \d{4}|\d{8}[T ]\d"


def holds_dates(values: pd.Series) -> bool:
    """Whether most of what a column holds looks like dates, in any format."""
    values = values.dropna().head(1000)
    if not pd.api.types.is_numeric_dtype(values) and values.astype(str).str.match(_DATE).mean() > 0.5:
        return True
    return look_like_dates(as_numbers(values))


def as_days(values: pd.Series) -> Floats:
    """Days since 1970 by the clock on the wall, with NaN for whatever is empty or is no plain date."""
    return TimeColumn("", "", "iso", None).parse(_as_texts(values)).local / DAY


def refuse_dates(table: pd.DataFrame, columns: dict[str, str], faults: Faults) -> None:
    """For start-stop rows, whose times are subtracted as they stand."""
    for role in ("start", "stop"):
        if holds_dates(values := table[columns[role]]):
            problem = (
                "{value} looks like a date, but data.start_stop takes numbers. Give the days since each person's "
                "entry. Only data.one_row, with its date_format, and records read dates."
            )
            faults.refuse(role, np.flatnonzero(values.notna()), problem)
            faults.raise_any()


def without_coded_dates(table: pd.DataFrame, data: Data) -> pd.DataFrame:
    """Empty the dates that `missing_codes` lists in another spelling than the file's."""
    if not (spec := data.one_row):
        return table
    for key, codes in data.missing_codes.items():
        name = find_column(key, table.columns)
        # Excel's days look like any other numbers, so a code that is written as a date shows what they are.
        written = holds_dates(pd.Series([code for code in codes if isinstance(code, str)], dtype=object))
        if name and codes and (written or holds_dates(table[name])):
            column = TimeColumn(table.attrs["source"], name, spec.date_format or "iso", spec.time_zone)
            if (found := np.any(column.are_coded(_as_texts(table[name]), codes), axis=0)).any():
                table[name] = table[name].mask(found)
                table.attrs["notes"] += (f"Column '{name}' has dates that were read as missing: {found.sum():,}.",)
    return table


def read_times(
    table: pd.DataFrame, columns: dict[str, str], date_format: str | None, faults: Faults, time_zone: str | None = None
) -> tuple[dict[str, Floats], bool, list[str]]:
    """Each role's times, with NaN for an empty cell; whether they are dates; and notes.

    Dates become days since each person's `start`, which is then 0.
    """
    if not date_format and not any(holds_dates(table[name]) for name in columns.values()):
        numbers = {role: as_numbers(table[name]) for role, name in columns.items()}
        # One column may be too short to show what it is.
        if not look_like_dates(np.concatenate(list(numbers.values()))):
            problem = "{value} is neither a number nor a date. Leave the cell empty if it did not happen."
            _refuse_unread(table, columns, numbers, problem, faults)
            return numbers, False, []

    columns = dict(sorted(columns.items(), key=lambda it: it[0] != "start"))
    clock = Clock(Counter(), "data.one_row.date_format", "data.one_row")
    cells = [_cells(table, name, date_format or "iso", time_zone) for name in columns.values()]
    written = [it.column.parse(it.texts) for it in cells]
    problem = (
        f"{{value}} is not a date of the form {date_format or '2024-01-31 or 2024-01-31 14:30'}. Correct it, or "
        "state the form in data.one_row.date_format, such as '%d/%m/%Y', '%m/%d/%Y %H:%M' or '%y%m%d'. If it stands "
        "for no date, list it in data.missing_codes."
    )
    _refuse_unread(table, columns, {role: it.local for role, it in zip(columns, written, strict=True)}, problem, faults)
    times = dict(zip(columns, clock.read_first(cells, written), strict=True))
    if "start" not in times:
        return {role: it.local / DAY for role, it in times.items()}, True, []

    entry, person = times.pop("start"), np.tile(np.arange(len(table)), len(times))
    marks, kinds = Times.joined(list(times.values())), np.repeat([_KINDS[role] for role in times], len(table))
    # A stop with only a date is not known to have come before an ending of that date.
    kinds[np.repeat([role == "stopped" for role in times], len(table)) & marks.date_only] = precision.LIMIT
    # A missing start is refused for what it is, and must not make the other cells look empty.
    since = np.where(np.isnan(entry.local[person]), marks.local, marks.since(entry[person]))
    settled = precision.settle(person, kinds, marks.day, since, marks.date_only)
    clock.counts[precision.WHOLE_DAYS] += int((marks.date_only & ~entry.date_only[person]).sum())
    clock.counts[precision.MOVED] += int((abs(settled - since) > 0).sum())
    days = {"start": entry.local * 0, **dict(zip(times, np.split(settled / DAY, len(times)), strict=True))}
    return days, True, [f"{what}: {count:,}." for what, count in clock.counts.items() if count]


def _refuse_unread(
    table: pd.DataFrame, columns: dict[str, str], times: dict[str, Floats], problem: str, faults: Faults
) -> None:
    for role, name in columns.items():
        faults.refuse(role, np.flatnonzero(table[name].notna() & ~np.isfinite(times[role])), problem)
    faults.raise_any()


def _cells(table: pd.DataFrame, name: str, date_format: str, zone: str | None) -> Cells:
    source, texts = table.attrs["source"], _as_texts(table[name])

    def cite(among: Bools) -> str:
        return f"{source}, row {table.index[among.argmax()]}: column {name} holds '{texts[among.argmax()]}'"

    return Cells(TimeColumn(source, name, date_format, zone), texts, cite)


def _as_texts(values: pd.Series) -> pa.Array:
    codes, distinct = pd.factorize(values)
    texts = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in distinct]
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
