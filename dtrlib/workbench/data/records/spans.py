"""Records that last: an infusion until its end, or a dispensing for its days of supply."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.workbench.data.durations import SECONDS_IN, seconds
from dtrlib.workbench.data.records.clock import read_columns
from dtrlib.workbench.data.records.moments import NEVER, Series, moment, stay_of, time_of
from dtrlib.workbench.data.records.query import Query
from dtrlib.workbench.data.records.scan import Rows
from dtrlib.workbench.data.records.source_schema import Source
from dtrlib.workbench.data.timeline.clock import Clock, TimeColumn, Times
from dtrlib.workbench.data.timeline.episodes import Episodes


@dataclass(frozen=True)
class Spans:
    """A source's rows, in seconds since admission."""

    stay: Ints
    start: Floats
    stop: Floats
    gap: Floats
    values: Floats

    def episodes(self, above: float = -np.inf) -> Episodes:
        """Of the rows whose value is above this."""
        kept = self.values > above
        return Episodes.of(self.stay[kept], self.start[kept], self.stop[kept], self.gap[kept])


@dataclass(frozen=True)
class Lasting(Series):
    """Records at their starts, which also know their ends."""

    spans: Spans

    def running(self, above: float = -np.inf) -> Series:
        episodes = self.spans.episodes(above)
        known = episodes.edges < NEVER
        row, is_stop = np.nonzero(known)
        return Series(moment(episodes.person[row], episodes.edges[known].clip(1 - NEVER)), (is_stop == 0).astype(float))


def spans_of(moments: Ints, stop: Floats, gap: Floats, values: Floats) -> Spans:
    # A start with only a date may have been moved past its own end.
    start = time_of(moments).astype(float)
    return Spans(stay_of(moments), start, np.maximum(stop, start + 1), gap, values)


class Ends:
    """Reads the `end` or the `duration` of one part of a source."""

    def __init__(self, name: str, spec: Source, time: TimeColumn, query: Query, counts: Counter[str]) -> None:
        self._key, self._spec, self._counts = f"records.sources.{name}", spec, counts
        self._column = TimeColumn(time.file, spec.end or "", time.format, time.zone)
        if spec.end:
            query.select_time("end", self._column)
        elif spec.duration and spec.duration_unit:
            text = f"`{spec.duration}`" if spec.duration in query.columns else spec.duration
            query.select(duration=query.translate(text).as_number())

    def read(self, rows: Rows, starts: Times, clock: Clock) -> tuple[Times | None, Floats]:
        """The ends, if they are a column, and each row's length: infinity if it is open, and NaN if unreadable."""
        spec = self._spec
        if spec.duration_unit:
            return None, np.round(rows.numbers("duration") * SECONDS_IN[spec.duration_unit])
        if spec.duration:
            return None, np.full(len(rows), float(seconds(spec.duration)))
        (ends,) = read_columns(rows, {"end": self._column}, clock)
        length = ends.since(starts)
        # A date alone does not show that the end came before a start of that date, which has a time.
        length[(ends.date_only != starts.date_only) & (ends.day == starts.day) & (length <= 0)] = 1
        return ends, np.where(rows.given("end_text"), length, np.inf)

    @property
    def fault(self) -> tuple[str, str]:
        """The kind of bad record that a row of unreadable length is, and the complaint."""
        if self._spec.end:
            return "unreadable_time", "column {end} holds '{end_text}', which is no time in the time_format {format}."
        return "unreadable_value", "its duration, {duration}, is empty or is not a number."

    def cancelled(self, length: Floats, sound: Bools) -> Bools:
        counts, cancelled = self._counts, sound & (length <= 0)
        counts[f"{self._key} has rows of no length, or less, which were taken as cancelled"] += int(cancelled.sum())
        counts[f"{self._key} has rows with an empty end, read as still running"] += int((length[sound] == np.inf).sum())
        return cancelled
