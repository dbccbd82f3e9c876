"""Puts the times of a study on one clock, and refuses those that no rule may drop, as others may be read wrongly."""

import warnings
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.durations import DAY, SECONDS_IN
from dtrlib.workbench.data.records.scan import Rows, connect
from dtrlib.workbench.data.records.times import Times, read_times

_EPOCH = datetime(1970, 1, 1)
NO_ZONE = (
    "Times that name no time zone were read as they stand. If they are local, those across a change of the clocks are "
    "an hour out; records.stays.time_zone corrects that. Such times"
)


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, which a query selects as `output`."""

    output: str
    name: str
    format: str
    zone: str | None

    @property
    def dated(self) -> bool:
        return self.format not in SECONDS_IN


class Clock:
    """Reads the columns of times of one study. What it decides is counted in `counts`."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts, self._database = counts, connect()
        self._examples: dict[object, dict[bool, str]] = {}

    def read(self, rows: Rows, column: TimeColumn) -> Floats:
        """Seconds since 1970, or since admission for an offset; NaN where they are unreadable."""
        if not column.dated:
            return np.round(rows.numbers(column.output) * SECONDS_IN[column.format])
        try:
            times = read_times(self._database, rows.table[f"{column.output}_text"].combine_chunks(), column.format)
        except (duckdb.InvalidInputException, duckdb.ParserException) as error:
            raise InputError(f"{rows.file} cannot be read as the params describe it: {error}") from None
        self._refuse_misfits(rows, column, times)
        where, seconds = f"{rows.file}: column '{column.name}'", times.seconds
        local = ~np.isnan(seconds) & ~times.zoned
        self._counts[f"{where} has numbers that were read as Excel's dates"] += int(times.serial.sum())
        if not column.zone:
            self._counts[NO_ZONE] += int(np.count_nonzero(seconds[local] % DAY))
            return seconds
        if np.count_nonzero(local) > 10 and not (seconds[local] % DAY).any():
            message = f"{where} holds dates alone. With a time_zone, some lie 23 or 25 hours apart, and so may fall in"
            warnings.warn(f"{message} another period. Remove time_zone if all are dates.", AnalysisWarning, 2)
        first, second = (_offsets(seconds[local], ZoneInfo(column.zone), fold) for fold in (0, 1))
        seconds[local] -= first
        self._counts[f"{where} has times in an hour that came twice, read as the first"] += int((first > second).sum())
        skipped = f"{where} has times in an hour that the clocks skipped, read as if they had not yet changed"
        self._counts[skipped] += int((first < second).sum())
        return seconds

    def _refuse_misfits(self, rows: Rows, column: TimeColumn, times: Times) -> None:
        def example(among: Bools) -> str:
            return rows.example(among, f"column {{column}} holds '{{{column.output}_text}}'", column=column.name)

        def both_seen(topic: object, among: Bools, kind: Bools) -> dict[bool, str] | None:
            """An example of either kind, once there has been one of each."""
            seen = self._examples.setdefault(topic, {})
            for each in {False, True} - set(seen):
                if (found := among & (kind == each)).any():
                    seen[each] = example(found)
            return seen if len(seen) == 2 else None

        if times.swapped.any():
            raise InputError(
                f"{example(times.swapped)}, which does not fit its time_format. The order of day and month is never "
                "guessed: state it, as in time_format: '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'."
            )
        if times.short_year.any():
            raise InputError(
                f"{example(times.short_year)}, but %Y in its time_format is a year of four digits. Write the century, "
                "or use %y if all the years have two digits."
            )
        readable = ~np.isnan(times.seconds)
        if seen := both_seen((rows.file, column), readable & ~is_placeholder(times.seconds), times.unpatterned):
            raise InputError(
                f"Some times fit their time_format ({seen[False]}) and others are written in another way "
                f"({seen[True]}). A spreadsheet leaves that behind when it takes days for months. Export them again."
            )
        if seen := both_seen("zones", readable & ~is_placeholder(times.seconds), times.zoned | bool(column.zone)):
            raise InputError(
                f"Some times name their time zone ({seen[True]}) and others do not ({seen[False]}). Give the zone of "
                "the others as records.stays.time_zone, such as Europe/Brussels or UTC."
            )


_PLACEHOLDERS = np.array(
    [
        *("1582-10-14", "1753-01-01", "1800-01-01", "1840-12-31", "1899-12-30", "1899-12-31", "1900-01-01"),
        *("1901-01-01", "1904-01-01", "1960-01-01", "1970-01-01", "2099-01-01", "2099-12-31"),
    ],
    "datetime64[s]",
).astype(float)
_EARLIEST, _LATEST = np.array(["1500", "2900"], "datetime64[s]").astype(float)


def is_placeholder(seconds: Floats) -> Bools:
    """Whether each time lies within a day of what some program writes where there is no date."""
    after = np.searchsorted(_PLACEHOLDERS, seconds + DAY) - 1
    return (abs(seconds - _PLACEHOLDERS[after]) < DAY) | (seconds < _EARLIEST) | (seconds > _LATEST)


def calendar_year(seconds: Floats, zone: str | None) -> Floats:
    seconds = np.nan_to_num(seconds)
    local = seconds + _offsets(seconds, ZoneInfo(zone), 0) if zone else seconds
    return local.astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]").astype(np.float64) + 1970


def _offsets(local: Floats, zone: ZoneInfo, fold: int) -> Floats:
    """The seconds by which local times are ahead of UTC. Around a change of the clocks, `fold` 0 is before it."""

    def look_up(times: Floats) -> Floats:
        moments = (_EPOCH + timedelta(seconds=time) for time in np.clip(times, _EARLIEST, _LATEST).tolist())
        ahead = [zone.utcoffset(moment.replace(fold=fold)) for moment in moments]
        return np.array(ahead, "timedelta64[s]").astype(float)

    # Only on a day of change need each time be looked up.
    day, days = pd.factorize(local // DAY * DAY)
    opening = look_up(days)
    offsets, changing = opening[day], (opening != look_up(days + DAY))[day]
    offsets[changing] = look_up(local[changing])
    return offsets
