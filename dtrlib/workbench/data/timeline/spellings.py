"""Reads dates and times from text. Each way of writing them is tried only on what the ways before it left unread."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import InputError
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.files.decimals import matches
from dtrlib.workbench.data.timeline.digits import look_like_dates
from dtrlib.workbench.data.timeline.zones import ahead_by_name

EXCEL = "excel"
_EXCEL_EPOCH = 25_569
_LIKELY_SERIALS = (30_000, 70_000)
"""From 1982 to 2091. No count of days from another origin in common use lies there."""
_YEAR_100 = np.datetime64("0100-01-01", "s").astype(float)

_ISO = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_ZONE = (
    r"(?i)^(?P<local>{}(?:[.,]\d+)?(?: ?[AP]M)?) ?(?P<name>[A-Z][A-Z_/]*)?"
    r"(?:(?P<hours>[+-](?:1[0-5]|0?\d)):?(?P<minutes>[0-5]\d)?)?(?P<year> \d\d\d\d)?$"
)
_ZONE_CODE = " ?%[zZ]"
_WIDTHS = {"%Y": 4, **dict.fromkeys(("%y", "%m", "%d", "%H", "%M", "%S"), 2)}
_YEAR_LAST = r"\d\d?[-/.]\d\d?[-/.]\d\d.*"
# Dates that can be read one way only, after `_regularised`.
_PLAIN_DATES = ("%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_CLOCKS = (" %H:%M", " %H:%M:%S", "", " %H:%M:%S.%n", " %I:%M %p", " %I:%M:%S %p")


@dataclass(frozen=True)
class Written:
    local: Floats
    """Seconds since 1970 by the clock that the text shows. NaN if unreadable."""
    ahead: Floats
    """The seconds by which the text says that it is ahead of UTC; NaN if it does not."""
    date_only: Bools
    unknown_zone: Bools
    serial: Bools
    """Read as Excel's count of days, though the format does not say so."""
    unpatterned: Bools
    """Read without the pattern that was given, as a date that can be read one way only."""
    swapped: Bools
    """Unread, for its order of day and month is in doubt."""
    short_year: Bools
    """Read as lying in the first century."""


def parse(texts: pa.Array, time_format: str, zone: str | None) -> Written:
    """`texts` are trimmed, and null where they are empty. `zone` says what an abbreviation such as BST means."""
    seconds, ahead = np.full((2, len(texts)), np.nan)
    given, is_pattern = texts.is_valid().to_numpy(zero_copy_only=False), "%" in time_format
    # DuckDB would take an abbreviation for the first zone that has it, so it never sees a zone.
    pattern, names_zone = re.subn(_ZONE_CODE, "", time_format)
    texts = _in_full(texts, pattern)

    def unread() -> Bools:
        return given & np.isnan(seconds)

    def attempt(sql: str, cells: pa.Array, *, regularise: bool = False) -> Bools:
        if (left := unread()).any():
            cells = cells.filter(left)
            seconds[left] = _evaluate(sql, _regularised(cells) if regularise else cells)
        return left & ~unread()

    # A bare cast would read 01-02-03 as the year 1.
    iso = f"CASE WHEN regexp_full_match(cell, '{_ISO}') THEN {_seconds('TRY_CAST(cell AS TIMESTAMP)')} END"
    attempt(_parsed([pattern]) if is_pattern else iso, texts)
    serial = unpatterned = swapped = unknown_zone = np.zeros(len(texts), bool)
    if unread().any():
        local, names, ahead = _split_zone(texts, unread(), r".*?\d" if names_zone else r".*?\d:\d\d")
        patterns = _variants(pattern) if is_pattern else []
        if patterns:
            attempt(_parsed(patterns), local)
        plain_dates = _parsed([date + clock for date in _PLAIN_DATES for clock in _CLOCKS])
        found = attempt(iso, local)
        found |= attempt(f"CASE WHEN regexp_matches(cell, '\\d{{4}}') THEN {plain_dates} END", local, regularise=True)
        digits = unread() & matches(local.fill_null(""), r"\d+")
        digits &= look_like_dates(local.filter(digits).cast(pa.float64()).to_numpy(zero_copy_only=False))
        serial = attempt(_serial(*((0, 3e6) if time_format == EXCEL else _LIKELY_SERIALS)), local) & ~digits
        seconds[digits] = np.nan
        unpatterned, serial = (found | serial) & is_pattern, serial & (time_format != EXCEL)
        names = pc.if_else(np.isnan(seconds), "", names)
        for name in set(names.unique().to_pylist()) - {""}:
            these = pc.equal(names, name).to_numpy(zero_copy_only=False)
            ahead[these] = np.nan_to_num(ahead[these]) + ahead_by_name(name, seconds[these], zone)
            unknown_zone = unknown_zone | (these & np.isnan(ahead))
        if (left := unread()).any():
            swapped, cells = digits, local.filter(left)
            mirrored = _parsed([re.sub("(%-?)([dm])", _other_code, pattern) for pattern in patterns])
            swapped[left] |= ~np.isnan(_evaluate(mirrored, cells)) if patterns else matches(cells, _YEAR_LAST)
            ahead[left] = np.nan
    # The first day of the year 1 is what .NET writes for no date.
    short_year = (seconds < _YEAR_100) & is_pattern
    if short_year.any():
        short_year &= ~matches(texts.fill_null(""), r"(.*\D)?0001(\D.*)?")
    date_only = seconds % DAY == 0
    date_only[date_only] = matches(texts.filter(date_only), r"[^\d:]*(\d[^\d:]*){1,8}")
    return Written(seconds, ahead, date_only, unknown_zone, serial, unpatterned, swapped, short_year)


@cache
def _database() -> Any:
    import duckdb  # Here, so that a table without dates does not wait for it.

    closed = ("autoinstall_known_extensions", "autoload_known_extensions", "enable_external_access")
    return duckdb.connect(config=dict.fromkeys(closed, False))


def _evaluate(sql: str, cells: pa.Array) -> Floats:
    import duckdb

    with _database().cursor() as cursor:
        cursor.execute("SET enable_progress_bar = false").register("cells", pa.table({"cell": cells}))
        try:
            return pa.table(cursor.sql(f"SELECT ({sql})::DOUBLE FROM cells"))[0].to_numpy()
        except (duckdb.InvalidInputException, duckdb.ParserException) as error:
            raise InputError(str(error)) from None


def _in_full(texts: pa.Array, pattern: str) -> pa.Array:
    """A date that has been a number may have gained a .0, and lost its leading zeros."""
    codes = re.findall("%?.", pattern)
    if not codes or not set(codes) <= _WIDTHS.keys():
        return texts
    texts, width = pc.replace_substring_regex(texts, r"[.,]0+$", ""), sum(_WIDTHS[code] for code in codes)
    shortest = width - {"%Y": 0, "%y": 3}.get(codes[0], 1)
    return pc.if_else(
        matches(texts.fill_null(""), rf"\d{{{max(shortest, 1)},}}"), pc.utf8_lpad(texts, width, "0"), texts
    )


def _seconds(timestamp: str) -> str:
    return f"round(epoch_us({timestamp}) / 1e6)"


def _parsed(patterns: list[str]) -> str:
    # DuckDB reads the words "epoch" and "infinity" under any pattern.
    quoted = ("'" + pattern.replace("'", "''") + "'" for pattern in patterns)
    parsed = f"try_strptime(cell, [{', '.join(quoted)}])"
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


def _split_zone(texts: pa.Array, among: Bools, before: str) -> tuple[pa.Array, pa.Array, Floats]:
    """The times without their zones; the zones' names, or ""; and their offsets in seconds, or NaN."""
    local, name, hours, minutes, year = pc.extract_regex(pc.if_else(among, texts, None), _ZONE.format(before)).flatten()

    def number(digits: pa.Array) -> Floats:
        return pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()).to_numpy(zero_copy_only=False)

    ahead = 3600 * number(hours) + 60 * np.copysign(number(minutes), number(hours))
    ahead[pc.equal(hours, "").fill_null(True).to_numpy(zero_copy_only=False)] = np.nan
    return pc.binary_join_element_wise(local, year, "").fill_null(texts), name.fill_null(""), ahead


def _regularised(texts: pa.Array) -> pa.Array:
    for old, new in (
        (r"^(\d{4})[/.](\d\d?)[/.](\d\d?)", r"\1-\2-\3"),
        (r"^(\d{8,14})[.,]0+$", r"\1"),
        (r"^((?:1[89]|2[0-2]|99)\d\d)(\d\d)(\d\d)(\D|$|\d{4}$|\d{6}$)", r"\1-\2-\3 \4"),
        (r"^(\d{4}-\d\d-\d\d)[ T]+(\d\d):?(\d\d):?(\d\d)$", r"\1 \2:\3:\4"),
        (r"^(\d{4}-\d\d-\d\d)[ T]+(\d\d)(\d\d)$", r"\1 \2:\3"),
        (r"^(\d\d?)\.?[-/ ]?([A-Za-z]{3,})\.?[-/ ]?(\d{4}):?", r"\1 \2 \3 "),  # Also SAS's 14MAR2023:10:00:00.
        (r"(:\d\d),(\d+)$", r"\1.\2"),
        (r"(\d) ?T(\d)|, ", r"\1 \2"),
        (r"(?i)(\d)([AP]M)$", r"\1 \2"),
        (r" +", " "),
    ):
        texts = pc.replace_substring_regex(texts, old, new)
    return pc.ascii_trim_whitespace(texts)
