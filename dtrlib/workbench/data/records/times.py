"""Reads dates and times from text. Each way of writing them is tried only on what the ways before it left unread."""

import re
from dataclasses import dataclass

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Floats
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.files.decimals import matches
from dtrlib.workbench.data.records.sql import literal

EXCEL = "excel"
_EXCEL_EPOCH = 25_569
_LIKELY_SERIALS = (30_000, 70_000)
"""From 1982 to 2091. No count of days from another origin in common use lies there."""
_YEAR_100 = np.datetime64("0100-01-01", "s").astype(float)

_ISO = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_ZONE = (
    r"(?i)^(?P<local>.*\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?"
    r"(?:Z|UTC|GMT|(?:UTC|GMT)?(?P<hours>[+-]\d\d?):?(?P<minutes>\d\d)?)$"
)
_YEAR_LAST = r"\d\d?[-/.]\d\d?[-/.]\d\d.*"
# Dates that can be read one way only, after `_regularised`.
_PLAIN_DATES = ("%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_CLOCKS = (" %H:%M", " %H:%M:%S", "", " %H:%M:%S.%n", " %I:%M %p", " %I:%M:%S %p")


@dataclass(frozen=True)
class Times:
    seconds: Floats
    """Since 1970, in UTC if `zoned`. NaN if unreadable."""
    zoned: Bools
    serial: Bools
    """Read as Excel's count of days, though the format does not say so."""
    unpatterned: Bools
    """Read without the pattern that was given, as a date that can be read one way only."""
    swapped: Bools
    """Unread, for its order of day and month is in doubt."""
    short_year: Bools
    """Read as lying in the first century."""


def read_times(database: duckdb.DuckDBPyConnection, texts: pa.Array, time_format: str) -> Times:
    """`texts` are trimmed, and null where they are empty."""
    seconds = np.full(len(texts), np.nan)
    given, is_pattern = texts.is_valid().to_numpy(zero_copy_only=False), "%" in time_format

    def evaluate(sql: str, cells: pa.Array) -> Floats:
        database.register("cells", pa.table({"cell": cells}))
        return pa.table(database.sql(f"SELECT ({sql})::DOUBLE FROM cells"))[0].to_numpy()

    def unread() -> Bools:
        return given & np.isnan(seconds)

    def attempt(sql: str, cells: pa.Array, *, regularise: bool = False) -> Bools:
        if (left := unread()).any():
            cells = cells.filter(left)
            seconds[left] = evaluate(sql, _regularised(cells) if regularise else cells)
        return left & ~unread()

    # A bare cast would read 01-02-03 as the year 1.
    iso = f"CASE WHEN regexp_full_match(cell, '{_ISO}') THEN {_seconds('TRY_CAST(cell AS TIMESTAMP)')} END"
    zoned = attempt(_parsed([time_format]) if is_pattern else iso, texts) & ("%z" in time_format.lower())
    nothing = np.zeros(len(texts), bool)
    serial = unpatterned = swapped = nothing
    if unread().any():
        local, offset = _split_zone(texts, unread())
        patterns = _variants(time_format) if is_pattern else []
        if patterns:
            attempt(_parsed(patterns), local)
        plain_dates = _parsed([date + clock for date in _PLAIN_DATES for clock in _CLOCKS])
        found = attempt(iso, local)
        found |= attempt(f"CASE WHEN regexp_matches(cell, '\\d{{4}}') THEN {plain_dates} END", local, regularise=True)
        serial = attempt(_serial(*((0, 3e6) if time_format == EXCEL else _LIKELY_SERIALS)), local)
        unpatterned, serial = (found | serial) & is_pattern, serial & (time_format != EXCEL)
        seconds -= np.nan_to_num(offset)
        zoned |= ~np.isnan(offset)
        if (left := unread()).any():
            swapped, cells = nothing.copy(), local.filter(left)
            mirrored = _parsed([re.sub("(%-?)([dm])", _other_code, pattern) for pattern in patterns])
            swapped[left] = ~np.isnan(evaluate(mirrored, cells)) if patterns else matches(cells, _YEAR_LAST)
    # The first day of the year 1 is what .NET writes for no date.
    short_year = (seconds < _YEAR_100) & is_pattern
    if short_year.any():
        short_year &= ~matches(texts.fill_null(""), r"(.*\D)?0001(\D.*)?")
    return Times(seconds, zoned, serial, unpatterned, swapped, short_year)


def _seconds(timestamp: str) -> str:
    return f"round(epoch_us({timestamp}) / 1e6)"


def _parsed(patterns: list[str]) -> str:
    # DuckDB reads the words "epoch" and "infinity" under any pattern.
    parsed = f"try_strptime(cell, [{', '.join(map(literal, patterns))}])"
    return f"CASE WHEN cell[-1] <= '9' OR regexp_matches(cell, '\\d') THEN {_seconds(parsed)} END"


def _serial(lowest: float, highest: float) -> str:
    days = "TRY_CAST(replace(cell, ',', '.') AS DOUBLE)"
    return f"CASE WHEN {days} BETWEEN {lowest} AND {highest} THEN round(({days} - {_EXCEL_EPOCH}) * {DAY}) END"


def _variants(pattern: str) -> list[str]:
    """Spreadsheets drop the seconds, and databases the time of a midnight."""
    date = re.split("[ T:]*%-?[HI]", pattern)[0]
    whole_date = not re.search("%-?[dmbBYy]", pattern.removeprefix(date))
    return list(dict.fromkeys([pattern, *(date + clock for clock in _CLOCKS if whole_date)]))


def _other_code(code: re.Match[str]) -> str:
    return code[1] + {"d": "m", "m": "d"}[code[2]]


def _split_zone(texts: pa.Array, among: Bools) -> tuple[pa.Array, Floats]:
    """The times without their zones, and the seconds by which each is ahead of UTC; NaN if it names no zone."""
    parts = pc.extract_regex(pc.if_else(among, texts, None), _ZONE)
    local, hours, minutes = parts.flatten()

    def number(digits: pa.Array) -> Floats:
        return pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()).to_numpy(zero_copy_only=False)

    return local.fill_null(texts), 3600 * number(hours) + 60 * np.copysign(number(minutes), number(hours))


def _regularised(texts: pa.Array) -> pa.Array:
    for old, new in (
        (r"^(\d{4})[/.](\d\d?)[/.](\d\d?)", r"\1-\2-\3"),
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)(\D|$)", r"\1-\2-\3\4"),
        (r"^(\d\d?)\.?[-/ ]?([A-Za-z]{3,})\.?[-/ ]?(\d{4}):?", r"\1 \2 \3 "),  # Also SAS's 14MAR2023:10:00:00.
        (r"(:\d\d),(\d+)$", r"\1.\2"),
        (r"(\d)T(\d)|, ", r"\1 \2"),
        (r"(?i)(\d)([AP]M)$", r"\1 \2"),
        (r" +", " "),
    ):
        texts = pc.replace_substring_regex(texts, old, new)
    return pc.ascii_trim_whitespace(texts)
