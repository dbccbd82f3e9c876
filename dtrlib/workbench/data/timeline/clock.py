"""Puts the times of a study on one clock, and refuses those that no rule may drop, as others may be read wrongly."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.names import format_threshold
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.timeline.spellings import EXCEL, Written, parse
from dtrlib.workbench.data.timeline.zones import EARLIEST, LATEST, ahead_of_local, ahead_of_utc, zone_of_midnights

NO_ZONE = "Times that name no time zone were read as they stand."


@dataclass(frozen=True)
class Times:
    local: Floats
    """Seconds since 1970 by the clock on the wall; NaN if unreadable."""
    ahead: Floats
    """The seconds by which that clock is ahead of UTC; NaN if unknown."""
    date_only: Bools

    @classmethod
    def plain(cls, seconds: Floats) -> Self:
        return cls(seconds, np.full(len(seconds), np.nan), np.zeros(len(seconds), bool))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*((it.local, it.ahead, it.date_only) for it in parts), strict=True)))

    def __getitem__(self, which: Ints | Bools) -> Self:
        return type(self)(self.local[which], self.ahead[which], self.date_only[which])

    @property
    def day(self) -> Floats:
        return np.floor(self.local / DAY)

    def since(self, entry: Self, *, midnight: bool = False) -> Floats:
        """In seconds. A date alone counts whole days from the date of entry, unless it stands for its `midnight`."""
        elapsed = self.local - entry.local - np.nan_to_num(self.ahead - entry.ahead)
        if not self.date_only.any():
            return elapsed
        whole = self.date_only & entry.date_only if midnight else self.date_only
        return np.where(whole, (self.day - entry.day) * DAY, elapsed)


@dataclass(frozen=True)
class TimeColumn:
    file: str
    name: str
    format: str
    zone: str | None
    """Of the times that name none."""

    def parse(self, texts: pa.Array) -> Written:
        try:
            return parse(texts, self.format, self.zone)
        except InputError as error:
            raise InputError(
                f"{self.file} cannot be read as the params describe it. Correct '{self.format}', the format of column "
                f"'{self.name}': {error}"
            ) from None

    def are_coded(self, texts: pa.Array, codes: Collection[float | str]) -> list[Bools]:
        """For each code, the cells that fall on its date, however either is spelled."""
        days = self._days_of(pa.array(map(format_threshold, codes), pa.string()))
        if not (days % DAY == 0).any():
            return [np.zeros(len(texts), bool)] * len(days)
        local = (written := self.parse(texts)).local
        shifted = local.copy()
        if self.zone and (zoned := ~np.isnan(written.ahead)).any():
            shifted[zoned] += ahead_of_utc((local - written.ahead)[zoned], self.zone) - written.ahead[zoned]
        # A placeholder's midnight may have become the evening before in UTC, and Excel is a day out in early 1900.
        margin = DAY + (self.format == EXCEL)
        return [
            (local // DAY * DAY == day) | (shifted // DAY * DAY == day) | (stands_in & (abs(local - day) < margin))
            for day, stands_in in zip(days, is_placeholder(days) & (days % DAY == 0), strict=True)
        ]

    def _days_of(self, codes: pa.Array) -> Floats:
        days = self.parse(codes).local
        if np.isnan(days).any():
            # Whatever the column's format, 01/01/1900 and 12/31/9999 can be one date only.
            slashed = pc.replace_substring_regex(codes, "[-.]", "/")
            one, other = (parse(slashed, order, None).local for order in ("%d/%m/%Y", "%m/%d/%Y"))
            days = np.where(np.isnan(days) & ~(abs(one - other) > 0), np.fmax(one, other), days)
        if "%y" in self.format:  # The file has lost the century of 1900-01-01, so the code must too.
            dates = pc.utf8_slice_codeunits(pa.array(days.astype("datetime64[s]").astype(str)), 2, 10)
            days = parse(dates, "%y-%m-%d", None).local + days % DAY
        return days


@dataclass(frozen=True)
class Cells:
    """Some cells of a column, and how its reader points at them."""

    column: TimeColumn
    texts: pa.Array
    """Trimmed, and null where they are empty."""
    cite: Callable[[Bools], str]
    """The file, row, column and text of the first of these."""


class Clock:
    """Reads the columns of times of one study. What it decides is counted in `counts`."""

    def __init__(self, counts: Counter[str], format_key: str = "time_format", section: str = "records.stays") -> None:
        self.counts, self._format_key, self._zone_key = counts, format_key, f"{section}.time_zone"
        self._examples: dict[object, dict[bool, str]] = {}
        self._timed: set[tuple[str, str]] = set()
        """The columns in which a time of day has been seen."""
        self._entry: TimeColumn | None = None
        self._zone: str | None = None
        """Whose calendar says on which date a time falls."""

    def read_first(self, columns: Sequence[Cells], written: Sequence[Written] = ()) -> list[Times]:
        """The times of entry and of the end, which set the study's calendar."""
        written = written or [it.column.parse(it.texts) for it in columns]
        self._entry = columns[0].column
        self._zone = self._zone or self._entry.zone
        if not self._zone and not self._timed and (zone := _zone_of_midnights(written)):
            self._zone = zone
            note = "Times in UTC that are all midnight in one time zone, and were read as its dates"
            self.counts[note] += sum(int(np.isfinite(it.local).sum()) for it in written)
        return list(map(self.read, columns, written))

    def read(self, cells: Cells, written: Written | None = None) -> Times:
        column = cells.column
        written = written or column.parse(cells.texts)
        local, ahead, where = written.local.copy(), written.ahead.copy(), f"{column.file}: column '{column.name}'"
        readable, zoned, zone = ~np.isnan(local), ~np.isnan(ahead), self._zone or column.zone
        real = readable & ~is_placeholder(local)
        self.counts[f"{where} has numbers that were read as Excel's dates"] += int(written.serial.sum())

        def all_midnight() -> bool:
            return (column.file, column.name) not in self._timed and not (local[real] % DAY).any()

        if column.zone:
            plain = readable & ~zoned
            ahead[plain], second = (ahead_of_local(local[plain], column.zone, fold) for fold in (0, 1))
            change = (ahead[plain] - second)[~written.date_only[plain]]
            self.counts[f"{where} has times in an hour that came twice, read as the first"] += int((change > 0).sum())
            skipped = f"{where} has times in an hour that the clocks skipped, read as if they had not yet changed"
            self.counts[skipped] += int((change < 0).sum())
        if zone and not all_midnight():
            foreign = ~np.isnan(ahead) & ~written.date_only & (zoned | (column.zone != zone))
            utc = (local - ahead)[foreign]
            ahead[foreign] = ahead_of_utc(utc, zone)
            local[foreign] = utc + ahead[foreign]
        date_only = readable if all_midnight() else written.date_only
        if (real & ~date_only).any():
            self._timed.add((column.file, column.name))
            if not zone and len(set(local[real][:1000])) > 10 and _zone_of_midnights([written]):
                message = f"{where} may hold dates whose midnights were converted to UTC. They were read as times."
                warnings.warn(f"{message} Name the local zone in {self._zone_key}.", AnalysisWarning, stacklevel=2)
        if zone:
            ahead[date_only] = ahead_of_local(local[date_only], zone)
        note = (
            f"If they are local, those across a change of the clocks are an hour out; {self._zone_key} corrects that."
        )
        self.counts[f"{NO_ZONE} {note} Such times"] += int(np.count_nonzero(local[readable & np.isnan(ahead)] % DAY))
        times = Times(local, ahead, date_only)
        self._refuse_misfits(cells, written, times, real)
        return times

    def _refuse_misfits(self, cells: Cells, written: Written, times: Times, real: Bools) -> None:
        def both_seen(topic: object, among: Bools, kind: Bools) -> dict[bool, str] | None:
            """An example of either kind, once there has been one of each."""
            seen = self._examples.setdefault(topic, {})
            for each in {False, True} - set(seen):
                if (found := among & (kind == each)).any():
                    seen[each] = cells.cite(found)
            return seen if len(seen) == 2 else None

        key = self._format_key
        if written.swapped.any():
            raise InputError(
                f"{cells.cite(written.swapped)}, which does not fit its {key}. The order of day, month and year is "
                f"never guessed: state it, as in {key}: '%d/%m/%Y %H:%M', '%m%d%Y' or '%y%m%d'."
            )
        if written.short_year.any():
            raise InputError(
                f"{cells.cite(written.short_year)}, but %Y in its {key} is a year of four digits. Write the century, "
                "or use %y if all the years have two digits."
            )
        if written.unknown_zone.any():
            raise InputError(
                f"{cells.cite(written.unknown_zone)}, whose time zone is not known: one abbreviation may stand for "
                f"several. Name a zone that uses it in {self._zone_key}, such as Europe/London, or write +01:00."
            )
        if seen := both_seen(cells.column, real, written.unpatterned):
            raise InputError(
                f"Some times fit their {key} ({seen[False]}) and others are written in another way "
                f"({seen[True]}). A spreadsheet leaves that behind when it takes days for months. Export them again."
            )
        zoned, timed = ~np.isnan(times.ahead), real & ~times.date_only
        # An entry's midnight needs a zone. Other dates are only set against dates, which a time in UTC does not show.
        plain_dates, in_utc = real & times.date_only & ~zoned, timed & (times.ahead == 0) & (not self._zone)
        instants = timed | (plain_dates & (cells.column == self._entry))
        if seen := both_seen("zones", instants, zoned) or both_seen("dates", in_utc | plain_dates, zoned):
            raise InputError(
                f"Some times name their time zone ({seen[True]}) and others do not ({seen[False]}). Give the zone of "
                f"the others as {self._zone_key}, such as Europe/Brussels or UTC."
            )


def _zone_of_midnights(columns: Sequence[Written]) -> str | None:
    local, ahead = (np.concatenate([getattr(it, key) for it in columns]) for key in ("local", "ahead"))
    in_utc = ahead == 0
    if not in_utc.any() or (local[~in_utc] % DAY > 0).any():
        return None
    return zone_of_midnights(local[in_utc & ~is_placeholder(local)])


_PLACEHOLDERS = np.array(
    [
        *("1582-10-14", "1753-01-01", "1800-01-01", "1840-12-31", "1899-12-30", "1899-12-31", "1900-01-01"),
        *("1901-01-01", "1904-01-01", "1960-01-01", "1970-01-01", "2099-01-01", "2099-12-31"),
    ],
    "datetime64[s]",
).astype(float)


def is_placeholder(seconds: Floats) -> Bools:
    """Whether each time lies within a day of what some program writes where there is no date."""
    after = np.searchsorted(_PLACEHOLDERS, seconds + DAY) - 1
    return (abs(seconds - _PLACEHOLDERS[after]) < DAY) | (seconds < EARLIEST) | (seconds > LATEST)
