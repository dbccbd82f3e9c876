"""Reads the records of every source, checks them, and lays them on the clocks of their stays."""

import re
import warnings
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError, Problems
from dtrlib.workbench.data.durations import DAY, SECONDS_IN, YEAR, seconds
from dtrlib.workbench.data.files.decimals import matches
from dtrlib.workbench.data.records import sql
from dtrlib.workbench.data.records.audit import NO_VALUE, Audit
from dtrlib.workbench.data.records.clock import read_columns
from dtrlib.workbench.data.records.empty_times import EmptyTimes
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.moments import NEVER, Series, as_decimal, moment, stay_of, time_of
from dtrlib.workbench.data.records.query import Query, under
from dtrlib.workbench.data.records.samples import UNNAMED, Samples
from dtrlib.workbench.data.records.scan import Rows, positions, scan
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sofa import DRUGS
from dtrlib.workbench.data.records.source_schema import Source, Stays
from dtrlib.workbench.data.records.spans import Ends, Lasting, spans_of
from dtrlib.workbench.data.records.stays import StayTable
from dtrlib.workbench.data.records.survey import Survey
from dtrlib.workbench.data.records.units import UnitCheck, fixed_unit
from dtrlib.workbench.data.timeline import precision
from dtrlib.workbench.data.timeline.clock import Clock, TimeColumn, Times, is_placeholder

_HOLDS = re.compile("column (.+?) holds '(.+)'")
_TEXTS_SHOWN = 8
_COMPLAINTS = {
    NO_VALUE: "",
    "unknown_stay": "no stay has that value in column {matches}.",
    "unreadable_value": "{garbled}, which is not a number.{advice}",
    "unreadable_time": "column {time_column} holds '{time_text}', which is no time in the time_format {time_format}."
    "{advice}",
    "unknown_unit": "column {unit_column} holds '{unit}', which units.factors does not list.",
    "out_of_range": "{value_column} gives {value:g}, outside the range {range}.{advice}",
}


@dataclass(frozen=True)
class SourceData:
    timeline: Series
    doubtful: Bools
    """For each stay, whether a record that may be its own was dropped."""
    read: int
    selected: int
    used: int
    """Sound records that fall before the end of a usable stay."""
    survey: tuple[dict[str, str], ...]
    """For each part, the range of its times and values."""
    later: Ints
    """The moments after the end of a stay, if the source could be a treatment or an outcome. No variable sees them."""
    why_empty: str = ""
    """The cause, if the source has no record."""


class Owners:
    """The stays that share each value of a key, such as the stays of each patient."""

    def __init__(self, keys: pd.Series, stays: StayTable) -> None:
        self.codes, distinct = pd.factorize(keys)
        self.index = pd.Index(distinct, dtype=object)
        self.shared = keys[keys.duplicated() & keys.notna()]
        # Of the parts of a merged stay that share a key, the first stands for all.
        parts = pd.DataFrame({"code": self.codes, "head": stays.merging.head, "start": stays.start})[self.codes >= 0]
        parts = parts.sort_values(["code", "start"]).drop_duplicates(["code", "head"])
        self.counts = np.bincount(parts["code"], minlength=len(distinct))
        self._stays = parts.index.to_numpy()
        self._first = np.cumsum(self.counts) - self.counts

    def pairs(self, codes: Ints) -> tuple[Ints, Ints]:
        """Every pair of a record, by its position in `codes`, and a stay that has its key."""
        counts = self.counts[codes]
        record = np.repeat(np.arange(len(codes)), counts)
        rank = np.arange(len(record)) - (np.cumsum(counts) - counts)[record]
        return record, self._stays[self._first[codes][record] + rank]


class Part:
    """One entry in a source's list: its query, and what it makes of the rows that come back."""

    def __init__(self, name: str, spec: Source, records: Records, folder: Folder) -> None:
        stays = records.stays
        listed = {column: records.code_lists[it] for column, it in spec.codes.items()}
        spec = _read_as(stays, spec).model_copy(update={"like": spec.like | listed})
        self.name, self._spec = name, spec
        self._key = spec.key or stays.id
        self.matches = spec.matches or self._key
        self._role = next((role for role, source in records.flags.items() if source == name), None)
        self._time = TimeColumn(
            spec.file, spec.time or "", spec.time_format or stays.time_format, spec.time_zone or stays.time_zone
        )
        self._dated = bool(spec.time) and self._time.format not in SECONDS_IN
        # A stay's own records lie near it, a patient's within a lifetime. Age is the time since a record of birth.
        self._far = YEAR if self.matches == stays.id else 30 * YEAR
        self._long_periods = seconds(records.period) >= 7 * DAY
        # A patient's later treatment belongs to another stay, and does not show that starts are recorded in between.
        elsewhere = self._role == "treatment" and (self.matches != stays.id or stays.numbered)
        self._outlasts = not (spec.value or spec.only_with or spec.not_with or elsewhere)
        self._gives_age = any(name in (it.days_since, it.years_since) for it in records.variables.values())
        self._measured = any(name in records.read_by(it) for it in records.variables.values())
        self._drops_text = records.bad_records.unreadable_value == "drop"
        self.survey = Survey(name, spec.time, spec.value)
        unit = fixed_unit(name, records)
        self.unit_check = UnitCheck(name, spec, unit) if unit else None
        low, high = spec.range or (-np.inf, np.inf)
        self._range = (low, min(high, unit.highest) if unit else high)
        self.unknown_units: set[str] = set()
        self.empty_times = EmptyTimes(name, spec, records, folder.counts)
        with under(f"sources.{name}"):
            self.query = Query(spec, folder, f"sources.{name}", self._key)
            self.query.select(key=self.query.key(self._key))
            if spec.time:
                self.query.select_time("time", self._time)
            self._select_value()
            self._ends = Ends(name, spec, self._time, self.query, folder.counts) if spec.lasts else None
            if spec.sample:
                sample = self.query.key(spec.sample)
                self.query.select(sample=f"if({sample} IS NULL, {UNNAMED}, (hash({sample}) >> 1)::BIGINT)")

    def _select_value(self) -> None:
        query, spec = self.query, self._spec
        if not spec.value:
            query.select(raw=sql.literal(1), value="raw", empty="false", garbled="undecided")
            return
        # A plain column needs no backticks, whatever its name.
        translation = query.translate(f"`{spec.value}`" if spec.value in query.columns else spec.value)
        value, factor = translation.as_number(), sql.literal(1)
        if spec.units:
            unit = query.cell(spec.units.column)
            cases = (f"WHEN {sql.word(it)} THEN {sql.literal(by)}" for it, by in spec.units.factors.items())
            factor = f"CASE {sql.folded(unit)} {' '.join(cases)} END"
            query.select(unit=unit)
        garbled = translation.first_garbled(allow_blanks=True)
        empty = f"undecided IS NULL AND {garbled} IS NULL AND {translation.any_empty()}"
        undefined = sql.literal(f"{spec.value} has no finite result")
        query.select(
            raw=value,
            value=f"raw * {factor}",
            empty=f"CASE WHEN raw IS NULL THEN {empty} END",
            garbled=f"coalesce(undecided, CASE WHEN raw IS NULL THEN coalesce({garbled}, {undefined}) END)",
        )

    def refuse_shared_offsets(self, owners: Owners) -> None:
        if self._spec.time and not self._dated and len(owners.shared):
            raise InputError(
                f"records.sources.{self.name}: its times count from admission, but {self.matches} "
                f"{owners.shared.iloc[0]} has several stays. Use the stay's id as its key."
            )

    def kind(self, outcomes: Collection[str]) -> int | None:
        """What `precision` calls its records; None for measurements."""
        if self._role:
            return precision.START if self._role == "treatment" else precision.ENDING
        return precision.OUTCOME if self.name in outcomes else None

    def why_empty(self, batches: list["Placed"]) -> str:
        spec, key = self._spec, f"records.sources.{self.name}"
        read, selected = (sum(it.counts[place] for it in batches if it.spec is spec) for place in range(2))
        if selected:
            return f"No row of {spec.file} gives {key} a record within a stay. Check its key, time and value."
        if not read:
            return f"{spec.file}, the file of {key}, has no rows."
        filters = [f"{key}.where: {spec.where}"] * bool(spec.where)
        filters += [f"{key}.like.{it}: {' or '.join(spec.like[it])}" for it in spec.like if it not in spec.codes]
        filters += [f"{key}.codes.{column}: {name}" for column, name in spec.codes.items()]
        return f"No row of {spec.file} matches {' and '.join(filters)}. Compare that with the file's own spelling."

    def place(
        self, rows: Rows, stays: StayTable, owners: Owners, clock: Clock, audit: Audit, kind: int | None
    ) -> "Placed":
        """Set bad records aside, and give each of the others to every stay that has its key and has not ended."""
        spec = self._spec
        codes = positions(rows.table["key"], owners.index)
        times = read_columns(rows, {"time": self._time}, clock)[0] if spec.time else Times.plain(np.zeros(len(rows)))
        value = as_decimal(rows.numbers("value"))
        low, high = self._range
        if self.unit_check:
            self.unit_check.add(rows, value, codes >= 0)
        untimed = self.empty_times.set_aside(rows, codes, len(owners.index))
        sound = self._sift(
            rows,
            audit,
            ~untimed,
            {
                NO_VALUE: rows.true("empty"),
                "unknown_stay": codes < 0,
                "unreadable_value": rows.given("garbled"),
                "unreadable_time": np.isnan(times.local),
                "unknown_unit": np.isnan(value),
                "out_of_range": (value < low) | (value > high),
            },
        )
        if self._ends:
            ends, length = self._ends.read(rows, times, clock)
            if (found := sound & np.isnan(length)).any():
                problem, complaint = self._ends.fault
                names = {"by": self._key, "end": spec.end, "duration": spec.duration, "format": self._time.format}
                example = rows.example(found, "for {by} '{key}', " + complaint, **names)
                audit.note(self.name, problem, int(found.sum()), example)
            sound &= ~found
        faulty, readable = ~sound & ~untimed & (codes >= 0), int(sound.sum())
        if self._ends:
            sound &= ~self._ends.cancelled(length, sound)
        row, copies = np.flatnonzero(sound), np.ones(sound.sum(), np.int64)
        if not (spec.time or spec.value or spec.sample):
            # These say only that the owner has records, and a whole unit's must not be copied to each of its stays.
            _, first, copies = np.unique(codes[row], return_index=True, return_counts=True)
            row = row[first]
        record, part = owners.pairs(codes[row])
        row, stay = row[record], stays.merging.head[part]
        times, admitted, delay = times[row], stays.admitted[stay], seconds(spec.delay) if spec.delay else 0
        if self._dated:
            time = times.since(admitted, midnight=kind is None and bool(delay or self._gives_age))
        else:
            time = times.local + stays.start[part] - stays.start[stay]
        usable = stays.usable[stay]
        far = self._find_far(rows, row, times.local, time, stays, stay)
        self.survey.add(rows.numbers("raw")[sound], time[usable], far)
        time += delay
        day = np.floor(((times.local if self._dated else admitted.local + time - delay) + delay) / DAY)
        keep, date_only = usable & (time <= stays.covered[stay]), times.date_only
        if date_only.any():
            time[date_only & (times.day == admitted.day) & (time < 0)] = 0
            keep |= usable & date_only & (day == stays.limits[0].day[stay]) & (kind is not None)
        later = usable & ~keep & (time < NEVER) & self._outlasts
        later &= day - admitted.day <= stays.study_end[stay] / DAY
        marks = np.append(np.flatnonzero(keep), np.flatnonzero(later)) if kind is not None else row[:0]
        early = keep & date_only & (time >= 0) & (self._measured and kind is None and not delay)
        stops = np.empty(0)
        if self._ends:
            stops = time + length[row]
            if ends and self._dated:
                own = ends[row]
                # An end with only a date is not known to have come before the stay's, if that has the same date.
                at_last = np.where(own.date_only & (own.day == stays.limits[0].day[stay]), stays.end[stay], -np.inf)
                stops = np.where(stops < np.inf, np.maximum(own.since(admitted) + delay, at_last), np.inf)
            stops = np.append(stops[keep], stops[later])
        return Placed(
            stops=stops,
            later=moment(stay[later], time[later]),
            moments=moment(stay[keep], np.maximum(time[keep], 1 - NEVER)),
            values=value[row[keep]],
            doubtful=owners.pairs(np.unique(codes[faulty]))[1],
            counts=(rows.read, len(rows), readable, int(copies[np.unique(record[keep])].sum())),
            samples=rows.table["sample"].to_numpy()[row[keep]] if spec.sample else np.empty(0, np.int64),
            spec=spec,
            kind=kind,
            day=day[marks],
            date_only=date_only[marks],
            early=int(early.sum()),
        )

    def _find_far(self, rows: Rows, row: Ints, written: Floats, time: Floats, stays: StayTable, stay: Ints) -> Bools:
        """The records that lie implausibly far from their stays, for pairs of a `row` and a stay."""
        end, usable, enrolled = stays.end[stay], stays.usable[stay], self._long_periods or stays.lasts_months
        far = YEAR if enrolled else self._far
        before, after = usable & (time < -far), usable & (time > np.where(end < NEVER, end, 100 * YEAR) + far)
        if not (before | after).any():
            return before
        placeholder = is_placeholder(written) & self._dated
        if enrolled:  # People have a past before they enrol, and go on after they leave.
            before &= placeholder | (time < -80 * YEAR)
            after &= placeholder | (time > end + 30 * YEAR)
        if self._role in ("treatment", "event") and (found := before & placeholder).any():
            complaint = "column {column} holds '{time_text}', long before the stay, which would exclude it."
            raise InputError(
                rows.example(np.isin(np.arange(len(rows)), row[found]), complaint, column=self._spec.time)
                + f" If that date stands for none, list it in records.sources.{self.name}.missing_codes."
            )
        if self._gives_age:
            before &= (time < -125 * YEAR) | (placeholder & (written < -60 * YEAR))
        if self._role not in (None, "treatment"):  # A death may well come years after the stay.
            after &= placeholder
        return before | after

    def _sift(self, rows: Rows, audit: Audit, sound: Bools, problems: dict[str, Bools]) -> Bools:
        """Count each record under the first problem that it has. Returns those with none."""
        spec = self._spec
        names = {
            "by": self._key,
            "matches": self.matches,
            "time_column": spec.time,
            "time_format": self._time.format,
            "unit_column": spec.units and spec.units.column,
            "value_column": spec.value,
            "range": list(self._range),
        }
        advisers = {
            "unreadable_value": self._advise_on_text,
            "unreadable_time": self._advise_on_time,
            "out_of_range": lambda *_: f" Its unit must be {self.unit_check.unit.name}." if self.unit_check else "",
        }
        for problem, found in problems.items():
            if (found := found & sound).any():
                names["advice"] = advisers[problem](rows, found) if problem in advisers else ""
                example = rows.example(found, "for {by} '{key}', " + _COMPLAINTS[problem], **names)
                audit.note(self.name, problem, int(found.sum()), example)
                if problem == "unknown_unit":
                    self.unknown_units.update(rows.table["unit"].filter(found).fill_null("").unique().to_pylist())
                sound &= ~found
        return sound

    def _advise_on_time(self, rows: Rows, found: Bools) -> str:
        if not (self._dated and matches(rows.table["time_text"].filter(found)[:1].fill_null(""), r"-?[\d.,]+").any()):
            return ""
        return (
            f" If it is Excel's count of days, set records.sources.{self.name}.time_format: excel. If it counts from "
            "admission, name its unit there."
        )

    def _advise_on_text(self, rows: Rows, found: Bools) -> str:
        holding = Counter(rows.table["garbled"].filter(found).to_pylist())
        cells = [cell.groups() for it, _ in holding.most_common() if (cell := _HOLDS.fullmatch(it))]
        key = f"records.sources.{self.name}"
        if self._drops_text and any(text[0] in "<>≤≥" for _, text in cells):
            message = (
                f"In the source '{self.name}', results beyond a limit of detection were dropped, so the most extreme "
                f"values are absent. Say what they count as in {key}.recode."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)
        if not cells:
            return ""
        texts = ", ".join(f"'{text}': NUMBER" for column, text in cells[:_TEXTS_SHOWN] if column == cells[0][0])
        return (
            f" Say what it counts as with {key}.recode: {{{cells[0][0]}: {{{texts}}}}}, or list it in missing_codes if "
            "it means no value. Dropping results beyond a limit, such as <0.5, would bias the rest."
        )


def _read_as(stays: Stays, spec: Source) -> Source:
    """A source in the table of the stays is read as they are, where it does not say otherwise."""
    if spec.file != stays.file or spec.sheet not in (None, stays.sheet):
        return spec
    shared = {key: getattr(spec, key) or getattr(stays, key) for key in ("encoding", "decimal", "sheet")}
    shared["value_labels"] = spec.value_labels and stays.value_labels
    if stays.study_end and spec.time == stays.end:
        shared["empty_time"] = spec.empty_time or "never"
    if stays.join.keys() <= spec.join.keys():
        shared |= {key: getattr(stays, key) | getattr(spec, key) for key in ("missing_codes", "recode")}
    return spec.model_copy(update=shared)


@dataclass(frozen=True)
class Placed:
    """The records of one batch."""

    moments: Ints
    later: Ints
    stops: Floats
    """For the `moments` and then the `later` ones, if the rows last."""
    values: Floats
    doubtful: Ints
    counts: tuple[int, int, int, int]
    """Rows read, selected, sound and used."""
    samples: Ints
    spec: Source
    kind: int | None
    day: Floats
    date_only: Bools
    """With `day`, for the `moments` and then the `later` ones of a start or an outcome."""
    early: int
    """How many measurements count from the midnight of their date."""


def read_sources(
    parts: list[Part], stays: StayTable, clock: Clock, audit: Audit, outcomes: Collection[str] = ()
) -> tuple[StayTable, dict[str, SourceData]]:
    """`outcomes` are the sources of a secondary outcome. The stays come back with their ends settled."""
    owners = {key: Owners(stays.keys[key], stays) for key in {part.matches for part in parts}}
    for part in parts:
        part.refuse_shared_offsets(owners[part.matches])
    batches: dict[str, list[Placed]] = {part.name: [] for part in parts}
    by_query = {part.query: part for part in parts}
    # Closed at once on an error, or its progress bar would be drawn over the message.
    with closing(scan(list(by_query))) as results:
        for query, rows in results:
            part = by_query[query]
            batches[part.name].append(part.place(rows, stays, owners[part.matches], clock, audit, part.kind(outcomes)))
    unknown = {part: part.empty_times.settle(owners[part.matches].codes, audit) for part in parts}
    problems = Problems()
    for check in filter(None, (part.unit_check for part in parts)):
        with problems.collect():
            check.settle()
    problems.raise_any()
    audit.refuse_any()
    for part in parts:
        part.survey.warn()
    for name in batches:
        _warn_of_dropped(name, [part for part in parts if part.name == name], audit)
    stays = _settle(stays, batches, clock.counts)
    batches = {name: _screened(name, batches, audit) for name in batches}
    return stays, {
        name: _gather(name, batches.pop(name), {part: it for part, it in unknown.items() if part.name == name}, audit)
        for name in list(batches)
    }


def _warn_of_dropped(name: str, parts: list[Part], audit: Audit) -> None:
    """These are no stray errors: a unit is a whole site's habit, and a lost dose leaves the one before it running."""
    if units := sorted({unit for part in parts for unit in part.unknown_units}):
        message = (
            f"Records of '{name}' were dropped for their unit: {', '.join(map(repr, units[:_TEXTS_SHOWN]))}. What "
            f"rests on them may be too low. Add each that can be converted to records.sources.{name}.units.factors."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    faults = [it.replace("_", " ") for it in audit.problems_of(name) if it.startswith(("unreadable", "out_of", "end_"))]
    if faults and name in DRUGS and parts[0].unit_check:
        message = (
            f"Doses of '{name}' were dropped ({', '.join(faults)}), so SOFA's circulation may be wrong for their "
            "stays. The table of dropped records counts them."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


def _settle(stays: StayTable, batches: dict[str, list[Placed]], counts: Counter[str]) -> StayTable:
    """Move the starts, outcomes and ends that have only a date. The moments of `batches` change in place."""
    marked = [it for each in batches.values() for it in each if it.kind is not None]
    timed_starts = any(it.kind == precision.START and not it.date_only.all() for it in marked)
    for name, each in batches.items():
        if timed_starts and (early := sum(it.early for it in each)):
            counts[f"Records of '{name}' with only a date, known from its midnight or from admission"] += early
            message = (
                f"The source '{name}' has records with only a date, but treatment has times of day. A value then "
                f"counts as known before a start that it may have followed. Set records.sources.{name}.delay: 1d."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=3)
    date_only = np.concatenate([it.date_only for it in stays.limits] + [it.date_only for it in marked])
    if not date_only.any():
        return stays

    ends = [moment(np.arange(len(stays)), it) for it in (stays.end, stays.followed)]
    groups = ends + [moments for it in marked for moments in (it.moments, it.later)]
    kinds = [precision.LIMIT] * 2 + [it.kind for it in marked for _ in range(2)]
    sizes, moments = list(map(len, groups)), np.concatenate(groups)
    stay, time = stay_of(moments), time_of(moments)
    day = np.concatenate([it.day for it in stays.limits] + [it.day for it in marked])
    date_only &= stays.usable[stay]
    kind = np.repeat(np.array(kinds), sizes)
    settled = precision.settle(stay, kind, day, np.where(np.isnan(day), np.nan, time), date_only)
    settled = np.where(date_only, settled, time)
    counted = date_only & (np.arange(len(stay)) >= len(stays))  # `followed` stands for `end` too.
    counts[precision.WHOLE_DAYS] += int((counted & ~stays.admitted.date_only[stay]).sum())
    counts[precision.MOVED] += int((counted & (settled != time)).sum())
    for group, moved in zip(groups, np.split(moment(stay, settled), np.cumsum(sizes)[:-1]), strict=True):
        group[:] = moved
    end, followed = map(time_of, ends)
    return replace(stays, end=end, followed=np.maximum(end, followed))


def _screened(name: str, batches: dict[str, list[Placed]], audit: Audit) -> list[Placed]:
    """A source's batches after `only_with` and `not_with`."""

    def samples_of(other: str) -> Samples:
        found = batches.get(other, [])
        nothing = np.empty(0, np.int64)
        return Samples(
            np.concatenate([nothing, *(it.moments for it in found)]),
            np.concatenate([nothing, *(it.samples for it in found)]),
        )

    @cache
    def rejections(other: str) -> Series:
        """Of simultaneous records the highest counts, so any one rejects."""
        values = np.concatenate([np.empty(0), *(it.values for it in batches.get(other, []))])
        moments = np.concatenate([np.empty(0, np.int64), *(it.moments for it in batches.get(other, []))])
        return Series.of(moments, (values == 0).astype(float))

    def keeping(batch: Placed, keep: Bools, why: str) -> Placed:
        count = len(np.unique(batch.samples[~keep]))
        audit.set_aside(name, why, count)
        kept: dict[str, Any] = {key: getattr(batch, key)[keep] for key in ("moments", "values", "samples")}
        return replace(batch, counts=(*batch.counts[:3], batch.counts[3] - count), **kept)

    screened = []
    for batch in batches[name]:
        if (other := batch.spec.only_with) and batch.spec.within:
            opening = batch.moments - seconds(batch.spec.within) - 1
            batch = keeping(batch, rejections(other).last(opening, batch.moments) == 0, f"sample not {other}")
        elif other:
            keep, moments = Samples(batch.moments, batch.samples).only_with(samples_of(other))
            batch = keeping(replace(batch, moments=moments), keep, f"sample not {other}")
        if other := batch.spec.not_with:
            batch = keeping(batch, Samples(batch.moments, batch.samples).not_with(samples_of(other)), f"sample {other}")
        screened.append(batch)
    return screened


def _gather(name: str, batches: list[Placed], unknown: dict[Part, Bools], audit: Audit) -> SourceData:
    """`unknown` has, for each part of the source, the stays with a record whose time is unknown."""
    read, selected, sound, used = (sum(batch.counts[i] for batch in batches) for i in range(4))
    if not sound and (example := audit.example_from(name)):
        raise InputError(f"Every record of '{name}' is bad, which points to a mistake in the params. {example}")
    doubtful = np.logical_or.reduce(list(unknown.values()))
    for batch in batches:
        doubtful[batch.doubtful] = True
    moments = np.concatenate([np.empty(0, np.int64), *(batch.moments for batch in batches)])
    values = np.concatenate([np.empty(0), *(batch.values for batch in batches)])
    survey = tuple(part.survey.summary() for part in unknown)
    later = np.concatenate([moments[:0], *(batch.later for batch in batches)])
    why_empty = "" if len(moments) + len(later) else " ".join(part.why_empty(batches) for part in unknown)
    series = Series.of(moments, values)
    if batches and batches[0].spec.lasts:
        rows = [
            (
                np.append(it.moments, it.later),
                it.stops,
                np.full(len(it.stops), seconds(it.spec.gap) if it.spec.gap else 0.0),
                np.append(it.values, np.ones(len(it.later))),
            )
            for it in batches
        ]
        series = Lasting(series.moments, series.values, spans_of(*map(np.concatenate, zip(*rows, strict=True))))
    return SourceData(series, doubtful, read, selected, used, survey, later, why_empty)
