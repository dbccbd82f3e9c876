"""Reads the table of stays."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.columns import as_categories, as_numbers
from dtrlib.workbench.data.durations import DAY, YEAR, seconds
from dtrlib.workbench.data.records import sql
from dtrlib.workbench.data.records.audit import Audit
from dtrlib.workbench.data.records.clock import read_columns
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.merging import Merging
from dtrlib.workbench.data.records.moments import NEVER
from dtrlib.workbench.data.records.query import Query, alias, under
from dtrlib.workbench.data.records.scan import Rows, scan
from dtrlib.workbench.data.records.schema import ADMISSION_YEAR, Records
from dtrlib.workbench.data.records.variable_schema import Variable
from dtrlib.workbench.data.timeline.clock import Clock, TimeColumn, Times, is_placeholder

NAME = "stays"

_LONG = 10 * YEAR
_NO_TIME = "no time in its time_format"


@dataclass(frozen=True)
class StayTable:
    """One entry for each stay. Unusable stays are kept, so that their records are not taken for strays."""

    ids: pd.Index
    start: Floats
    """Seconds since 1970, or 0 when times are offsets. NaN if unreadable."""
    end: Ints
    """Seconds since admission; `NEVER` if there is no such column."""
    followed: Ints
    """Until when outcomes are known: `end`, or later."""
    usable: Bools
    keys: dict[str, pd.Series]
    """The columns by which records, `one_stay_per` or `cluster` refer to stays."""
    columns: dict[str, Floats | pd.Categorical]
    """The variables that are known at admission."""
    read: int
    order: list[Floats]
    """What `stays.order` gives."""
    merging: Merging
    admitted: Times
    limits: tuple[Times, Times]
    """The dates and times of `end` and of `followed`."""
    study_end: Floats
    """Seconds from admission to the study's last date; infinity if it has none."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def reach_study_end(self) -> Bools:
        return self.followed >= self.study_end

    @cached_property
    def lasts_months(self) -> bool:
        """Whether these are spells of enrolment, as in a registry, and no stays in hospital."""
        lengths = self.end[self.usable & (self.end < NEVER)]
        return bool(len(lengths) and np.median(lengths) > YEAR / 4)

    @cached_property
    def covered(self) -> Ints:
        """The last second whose records are the stay's. An end that is only a date covers that whole day."""
        end = self.limits[0]
        closing = Times(end.local + DAY - 1, end.ahead, np.zeros(len(self), bool)).since(self.admitted)
        return np.where(end.date_only & self.usable, np.fmax(closing, self.end), self.end).astype(np.int64)


class StayReader:
    def __init__(self, records: Records, folder: Folder, cluster: str | None = None) -> None:
        self._spec = spec = records.stays
        self._variables = {name: it for name, it in records.variables.items() if it.kind in ("number", "category")}
        matched = [part.matches or part.key for parts in records.sources.values() for part in parts]
        same = spec.merge.same if spec.merge else None
        self._keys = [key for key in dict.fromkeys([spec.id, records.one_stay_per, same, *matched]) if key]
        with under(NAME):
            self._query = query = Query(spec, folder, NAME, spec.id)
            query.select(id=query.key(spec.id))
            query.select(**{f"key_{alias(key)}": query.key(key) for key in self._keys})
            for place, text in enumerate(spec.order):
                query.select(**{f"order_{place}": query.translate(text).as_number()})
            self._ends = query
            if spec.end_like:
                self._ends = Query(
                    spec.model_copy(update={"like": spec.end_like, "where": None}), folder, NAME, spec.id
                )
                self._ends.select(id=self._ends.key(spec.id))
            self._longer: int | None = None if spec.followed_until else 0
            if spec.followed_until and spec.followed_until not in query.columns:
                with suppress(ValueError):
                    self._longer = seconds(spec.followed_until)
            names = {"start": spec.start, "finish": spec.end, "followed": self._longer is None and spec.followed_until}
            self._times = {
                output: TimeColumn(spec.file, name, spec.time_format, spec.time_zone)
                for output, name in names.items()
                if name
            }
            for output, column in self._times.items():
                (self._ends if output == "finish" else query).select_time(output, column)
        if cluster:
            try:
                query.select(**{f"key_{alias(cluster)}": query.key(cluster)})
            except InputError as error:
                raise InputError(f"cluster must be a variable or a column of the stays. {error}") from None
            self._keys.append(cluster)
        for name, variable in self._variables.items():
            with under(f"variables.{name}"):
                query.select(**{f"value_{alias(name)}": _recoded(query, variable)})

    def read(self, clock: Clock, audit: Audit) -> StayTable:
        spec, found = self._spec, list(scan(list(dict.fromkeys([self._query, self._ends]))))
        batches = [rows for query, rows in found if query is self._query]
        if not any(batches):
            raise InputError(f"{self._spec.file} holds no stays. Check the file, and any where or like of the stays.")
        if spec.end_like:
            batches = self._with_ends(batches, [rows for query, rows in found if query is self._ends])
        checked = [self._check(rows, clock, audit) for rows in batches]
        admitted, left, until = (Times.joined([times[place] for times, _ in checked]) for place in range(3))
        usable = np.concatenate([usable for _, usable in checked])
        # Dates alone lie whole days apart, whatever the clocks did.
        start = admitted.local - (0 if admitted.date_only[usable].all() else np.nan_to_num(admitted.ahead))

        def lengths(limit: Times, head: Ints) -> Ints:
            """From each stay's own start. A date counts whole days from the admission to its `head`."""
            length = np.clip(limit.since(admitted[head]) - (start - start[head]), 0, NEVER - 1)
            return np.where(usable, np.nan_to_num(length) if spec.end or spec.study_end else NEVER, -1).astype(np.int64)

        table = pa.concat_tables(rows.table for rows in batches).to_pandas()
        if spec.numbered:
            table["id"] = _numbered(table["id"], start)
        self._refuse_repeats(table)
        columns = {name: _column(table[f"value_{alias(name)}"], it) for name, it in self._variables.items()}
        if self._spec.start:
            years = np.nan_to_num(admitted.local).astype("datetime64[s]").astype("datetime64[Y]")
            columns[ADMISSION_YEAR] = years.astype(np.float64) + 1970
        keys = {key: table[f"key_{alias(key)}"].astype(object) for key in self._keys}
        order = [table[f"order_{place}"].to_numpy(float) for place in range(len(spec.order))]
        merging = Merging.none(len(table))
        if spec.merge:
            for _ in range(2):  # The first finds the heads, from which the second counts.
                merging = Merging.of(
                    keys[spec.merge.same], start, lengths(left, merging.head), seconds(spec.merge.within)
                )
        read, head = sum(rows.read for rows in batches), merging.head
        end, followed = (merging.ends(start, lengths(it, head)) for it in (left, until))
        limits = left[merging.last(left.local)], until[merging.last(until.local)]
        ids, followed = _ids(table["id"]), np.maximum(end, followed)
        closes = self._last_date(len(ids)).since(admitted) if spec.study_end else np.full(len(ids), np.inf)
        return StayTable(
            ids, start, end, followed, usable, keys, columns, read, order, merging, admitted, limits, closes
        )

    def _last_date(self, stays: int) -> Times:
        local = np.full(stays, self._spec.study_end, "datetime64[s]").astype(float)
        return Times(local, np.full(stays, np.nan), np.ones(stays, bool))

    def _within_study(self, times: Times, still_open: Bools | bool = False) -> Times:
        if not self._spec.study_end:
            return times
        last = self._last_date(count := len(times.local))
        return Times.joined([times, last])[np.arange(count) + count * ((times.day > last.day) | still_open)]

    def _with_ends(self, batches: list[Rows], endings: list[Rows]) -> list[Rows]:
        """The stays, each with the end that another row gives it."""
        ends = pa.concat_tables(rows.table for rows in endings)
        self._refuse_repeats(ends.to_pandas().dropna(subset="id"))
        joined = []
        for rows in batches:
            table, own = rows.table, ends.take(pc.index_in(rows.table["id"], ends["id"].combine_chunks()))
            for name in {"finish", "finish_text"}.intersection(own.column_names):
                table = table.append_column(name, own[name])
            joined.append(replace(rows, table=table))
        return joined

    def _check(self, rows: Rows, clock: Clock, audit: Audit) -> tuple[tuple[Times, Times, Times], Bools]:
        """The start and end of some stays, until when they are followed, and whether they can be used."""
        spec = self._spec
        if not (named := rows.given("id")).all():
            raise InputError(rows.example(~named, "column {column} is empty. Every stay needs an id.", column=spec.id))

        times = dict(zip(self._times, read_columns(rows, self._times, clock, first=True), strict=True))
        admitted = times.get("start", Times.plain(np.zeros(len(rows))))
        left = times.get("finish", admitted)
        left = self._within_study(left, ~rows.given("finish_text") if spec.end else True)
        start, length = admitted.local, left.since(admitted)

        def note(problem: str, found: Bools, complaint: str, column: str | None = None) -> Bools:
            if found.any():
                example = rows.example(found, "for {by} {id}, " + complaint, by=spec.id, column=column)
                audit.note(NAME, problem, int(found.sum()), example)
            return found

        bad = note("unreadable_value", rows.given("undecided"), "{undecided}, which is not a number.")
        bad = bad | note("unreadable_time", ~bad & np.isnan(start), _holds("start_text", _NO_TIME), spec.start)
        if spec.study_end:  # No fault of the record, and counted apart in the flow.
            bad |= admitted.day > self._last_date(1).day
        if spec.start and spec.end and not spec.study_end:
            found = ~bad & ~rows.given("finish_text")
            advice = " If it means still enrolled, give records.stays.study_end."
            bad |= note("unreadable_time", found, _holds("finish_text", _NO_TIME) + advice, spec.end)
        bad |= note("unreadable_time", ~bad & ~(abs(length) < NEVER), _holds("finish_text", _NO_TIME), spec.end)
        # Shifted dates may well begin in 1970, but then the stay does not last until today.
        for output, column, time in (("start", spec.start, start), ("finish", spec.end, start + length)):
            found = ~bad & (abs(length) > _LONG) & is_placeholder(time) & bool(spec.start)
            bad |= note("unreadable_time", found, _holds(f"{output}_text", "what programs write for no date"), column)
        bad |= note("end_before_start", ~bad & (length < 0), _holds("finish_text", "before admission"), spec.end)
        longer = self._longer or 0
        until = Times(left.local + longer, left.ahead, left.date_only & (longer % DAY == 0))
        if given := times.get("followed"):
            found = ~bad & np.isnan(given.local) & rows.given("followed_text")
            bad |= note("unreadable_time", found, _holds("followed_text", _NO_TIME), spec.followed_until)
            later = (given.since(admitted) > length) | (given.date_only & (given.day == left.day))
            until = Times.joined([left, given])[np.arange(len(rows)) + len(rows) * later]
        # An unreadable covariate that the params allow to be dropped becomes missing, and the stay remains.
        for name, variable in self._variables.items():
            if variable.number:
                output = f"value_{alias(name)}"
                garbled = rows.given(output) & np.isnan(_column(rows.table[output].to_pandas(), variable))
                note("unreadable_value", garbled, _holds(output, "no number and has no recode"), variable.number)
        if not (spec.end or spec.study_end):
            left = until = Times.plain(np.full(len(rows), np.nan))
        return (admitted, left, self._within_study(until)), ~bad

    def _refuse_repeats(self, table: pd.DataFrame) -> None:
        repeated = table[table["id"].duplicated(keep=False)]
        if len(repeated):
            stay = repeated["id"].iloc[0]
            first, second = sorted(repeated["row"][repeated["id"] == stay])[:2]
            raise InputError(
                f"{self._spec.file}, rows {first} and {second}: both have {self._spec.id} {stay}. "
                "Keep one row for each stay, or select it with records.stays.where. If they are one person's spells, "
                "set records.stays.numbered: true."
            )


def _holds(output: str, what: str) -> str:
    """A complaint for `Rows.example`."""
    return f"column {{column}} holds '{{{output}}}', which is {what}."


def _recoded(query: Query, variable: Variable) -> str:
    """A column as text, in which numbers are written plainly."""
    cell = query.cell(variable.subject)
    cases = [
        f"WHEN {sql.folded(cell)} = {sql.word(old)} THEN {sql.literal(new)}" for old, new in variable.recode.items()
    ]
    if variable.number:
        number = query.number(variable.number)
        cases += [f"WHEN {number} IS NOT NULL THEN {number}::VARCHAR", f"WHEN {sql.is_blank(cell)} THEN NULL"]
    return sql.text(f"(CASE {' '.join(cases)} ELSE {cell} END)" if cases else cell)


def _column(texts: pd.Series, variable: Variable) -> Floats | pd.Categorical:
    if variable.category:
        return as_categories(texts)
    numbers = as_numbers(texts)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _numbered(ids: pd.Series, start: Floats) -> pd.Series:
    rank = pd.Series(start).groupby(ids).rank(method="first", na_option="bottom")
    return ids + "-" + rank.astype(int).astype(str)


def _ids(texts: pd.Series) -> pd.Index:
    """Integers if that loses nothing, else text."""
    return pd.Index(texts.astype("int64") if texts.str.fullmatch("0|[1-9][0-9]{0,17}").all() else texts)
