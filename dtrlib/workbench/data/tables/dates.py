"""Reads the columns of a table that say when something happened, as numbers or as dates."""

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.cohorts.columns import as_numbers
from dtrlib.cohorts.validation import Faults

_ISO = r"\d{4}-\d\d-\d\d"
_ZONED = r"\d:\d\d[\d:.]* ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_DAY = pd.Timedelta(days=1)


def holds_dates(values: pd.Series) -> bool:
    """Whether most of what a column holds looks like dates, in any format."""
    if pd.api.types.is_numeric_dtype(values):
        return False
    texts = values.dropna().head(1000).astype(str)
    return bool(texts.str.match(r"\d{1,4}[-/. ]?(?:[A-Za-z]{3,9}|(?<=[-/.])\d\d?(?=[-/.]))[-/. ]?\d\d").mean() > 0.5)


def read_times(
    table: pd.DataFrame, columns: dict[str, str], date_format: str | None, faults: Faults
) -> tuple[dict[str, Floats], bool, list[str]]:
    """Each role's times, with NaN for an empty cell; whether they are dates, and so count days; and notes."""
    dated = bool(date_format) or any(holds_dates(table[name]) for name in columns.values())
    if dated:
        times = {role: as_days(table[name], date_format) for role, name in columns.items()}
        problem = (
            f"{{value}} is not a date of the form {date_format or '2024-01-31 or 2024-01-31 14:30'}. Correct it, or "
            "state the form in data.one_row.date_format, such as '%d/%m/%Y' or '%m/%d/%Y %H:%M'. If it stands for no "
            "date, list it in data.missing_codes."
        )
    else:
        times = {role: as_numbers(table[name]) for role, name in columns.items()}
        problem = "{value} is neither a number nor a date. Leave the cell empty if it did not happen."
    for role, name in columns.items():
        faults.refuse(role, np.flatnonzero(table[name].notna() & ~np.isfinite(times[role])), problem)
    faults.raise_any()
    if not dated:
        return times, False, []

    zoned = pd.concat([table[name].dropna().astype(str) for name in columns.values()]).str.contains(_ZONED)
    if zoned.any() and not zoned.all():
        raise InputError(
            f"{table.attrs['source']}: some of the times in {', '.join(columns.values())} name their time zone and "
            "others do not. Export all of them in the same way."
        )
    has_hours = {bool(np.nanmax(each % 1) > 0) for each in times.values() if np.isfinite(each).any()}
    if len(has_hours) < 2:
        return times, True, []
    # Midnight of the day of death would otherwise come before a treatment at noon.
    note = "Some columns give the time of day and others only the date, so only dates were used."
    return {role: np.floor(each) for role, each in times.items()}, True, [note]


def as_days(values: pd.Series, date_format: str | None) -> Floats:
    """Days since 1970, with NaN for whatever is empty or is no date."""
    return ((_as_dates(values, date_format) - pd.Timestamp(0, tz="UTC")) / _DAY).to_numpy(dtype=float)


def _as_dates(values: pd.Series, date_format: str | None) -> pd.Series:
    texts = values.map(lambda value: f"{value:.0f}" if isinstance(value, float) else str(value), na_action="ignore")
    texts = texts.astype("string").str.replace(" UTC", "Z")
    iso = pd.to_datetime(texts.where(texts.str.match(_ISO, na=False)), format="ISO8601", errors="coerce", utc=True)
    if date_format is None:
        return iso
    try:
        stated = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    except ValueError as error:
        raise InputError(f"data.one_row.date_format cannot be used: {error}.") from None
    return stated.where(stated.notna(), iso)
