"""The value of each variable at any moment, from the records up to that moment and no others."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.expressions import Expression
from dtrlib.workbench.data.durations import DAY, LONGEST, seconds
from dtrlib.workbench.data.records import sofa
from dtrlib.workbench.data.records.definitions import Definitions
from dtrlib.workbench.data.records.drift import decimal_year, from_decimal_year, unit_of
from dtrlib.workbench.data.records.kdigo import (
    creatinine_stages,
    earlier_creatinine,
    estimated_creatinine,
    urine_stages,
)
from dtrlib.workbench.data.records.moments import NEVER, Series, as_decimal, moment, stay_of, time_of
from dtrlib.workbench.data.records.query import under
from dtrlib.workbench.data.records.stays import StayTable
from dtrlib.workbench.data.records.variable_schema import Baseline, Variable
from dtrlib.workbench.data.timeline.eligibility import Condition
from dtrlib.workbench.data.timeline.people import Moments

_CHUNK = 2**21
_FEW_LEVELS = 4


class History:
    """All that is recorded about the stays: the `Values` of their timeline."""

    def __init__(self, definitions: Definitions, stays: StayTable, sources: Mapping[str, Series]) -> None:
        self.definitions, self.stays = definitions, stays
        self.timelines: dict[str, Series] = {}
        """For each variable that reads a source, the records that it summarises."""
        self.onsets: dict[str, Floats] = {}
        """For each `ever`, the time at which it becomes 1 in each stay."""
        self.organs: dict[str, sofa.Points] = {}
        self.baselines: dict[str, dict[str, Bools]] = {}
        """For each variable with a `baseline`, the stays that have it from each origin."""
        for name, variable in definitions.variables.items():
            with under(f"variables.{name}"):
                if variable.source:
                    self.timelines[name] = self._derived(name, variable, sources)
                elif variable.ever:
                    self.onsets[name] = Condition(definitions.formulas[name], 1).first_times(
                        self, stays.end.astype(float) + 1
                    )[0]
                elif variable.sofa:
                    self.organs |= {it: sofa.score(it, sources) for it in variable.organs if it not in self.organs}

    def at(self, person: Ints, time: Floats) -> Callable[[str], Any]:
        return self.snapshot(person, time).value

    def snapshot(self, stay: Ints, time: Floats, time_zero: Floats | None = None) -> "Snapshot":
        # No window may empty merely because the stay is over.
        return Snapshot(self, moment(stay, np.minimum(time + 1e-3, self.stays.end[stay])), time_zero)

    def changes(self, names: Iterable[str] | None = None) -> Moments:
        if names is None:  # Steps are not cut for the mere passing of time.
            return _in_batches(self._changes(self._changing))
        names = list(names)
        return _in_batches(chain(self._changes(names), self._crossings(names)))

    def arrivals(self) -> Moments:
        names = self.definitions.inputs(self._changing if self.definitions.values_first else ())
        for name, variable in names.items():
            yield from _in_batches(self.organs[organ].moments for organ in variable.organs)
            # A switch of the treatment is no news that could have prompted it.
            if variable.running != self.definitions.treatment and (series := self.timelines.get(name)):
                repeats = (np.diff(series.values, prepend=np.nan) == 0) & (np.diff(series.moments, prepend=0) < NEVER)
                yield from _in_batches([series.moments[~repeats] if variable.last else series.moments])

    @property
    def _changing(self) -> list[str]:
        return [name for name, variable in self.definitions.variables.items() if not variable.at_entry]

    def _changes(self, names: Iterable[str]) -> Iterator[Ints]:
        """When a record enters or leaves a window."""
        for name, variable in self.definitions.inputs(names).items():
            if name in self.timelines:
                moments = self.timelines[name].moments
                yield moments
                for length in {variable.window, variable.carry_forward or "all"} - {"stay", "all"}:
                    lag = seconds(length)
                    # The odd hours of a month or a year must not put time zero or the steps between dates.
                    if length.endswith(("mo", "y")) and not (time_of(moments) % DAY).any():
                        lag += -lag % DAY
                    # The latest record is not missed when it leaves, if a newer one has come.
                    matters = np.diff(moments, append=moments[-1:] + NEVER) > lag if variable.last else slice(None)
                    yield moments[matters] + lag
            for organ in variable.organs:
                yield (moments := self.organs[organ].moments)
                if variable.window not in ("stay", "all"):
                    yield moments + seconds(variable.window)

    def _crossings(self, names: Iterable[str]) -> Iterator[Ints]:
        """When a variable that drifts reaches a threshold, and when it is past it. Dates give whole days."""
        stays = self.stays
        for name, variable in self.definitions.inputs(names).items():
            for number in self.definitions.thresholds.get(name, ()):
                origin = self.timelines[name].moments if variable.source else moment(np.arange(len(stays)), 0)
                stay = stay_of(origin)
                if variable.calendar:
                    time = from_decimal_year(number) - np.nan_to_num(stays.admitted.local)
                else:
                    time = time_of(origin).astype(np.float64) + number * unit_of(variable)
                tick = np.where(stays.admitted.date_only[stay], DAY, 1)
                reached = np.ceil(np.clip(time, 0, 2 * LONGEST).round(2) / tick) * tick
                yield from (moment(stay, reached), moment(stay, reached + tick))

    def _derived(self, name: str, variable: Variable, sources: Mapping[str, Series]) -> Series:
        records = sources[variable.subject]
        if variable.running:
            return records.running()
        if variable.kdigo == "creatinine":
            return creatinine_stages(
                records, self._usual(name, variable.baseline, records) if variable.baseline else None
            )
        if variable.kdigo == "urine":
            return urine_stages(records, lambda now: Snapshot(self, now).compute(self.definitions.formulas[name]))
        if variable.fio2:
            return sofa.pf_ratios(records, sources[variable.fio2])
        return records

    def _usual(self, name: str, baseline: Baseline, creatinine: Series) -> Floats:
        stays = len(self.stays)
        earlier = estimated = np.full(stays, np.nan)
        if baseline.earlier:
            earlier = earlier_creatinine(creatinine, seconds(baseline.earlier), stays)
        if given := self.definitions.estimates[name]:
            admission = Snapshot(self, moment(np.arange(stays), 0))
            estimated = estimated_creatinine(admission.compute(given["age"]), admission.holds(given["female"]))
            if "unless" in given:
                estimated = np.where(admission.holds(given["unless"]) == 1, np.nan, estimated)
        measured = ~np.isnan(earlier)
        usual = np.where(measured, earlier, estimated)
        self.baselines[name] = {
            "from earlier values": measured,
            "estimated from age and sex": ~measured & ~np.isnan(usual),
            "from the past 7 days alone": np.isnan(usual),
        }
        return usual


def _in_batches(moments: Iterable[Ints]) -> Moments:
    for each in moments:
        for batch in np.array_split(each, len(each) // _CHUNK + 1):
            yield stay_of(batch), time_of(batch).astype(float)


class Snapshot:
    """The variables at some moments. Each is worked out when it is first asked for.

    `time_zero` gives, for each moment, the time zero of its stay. Without it, each moment is taken for time zero.
    """

    def __init__(self, history: History, moments: Ints, time_zero: Floats | None = None) -> None:
        self._history, self._moments = history, moments
        self._stay = stay_of(moments)
        self._baseline = None
        if time_zero is not None:  # Neighbours mostly share their time zero, which is then read once.
            zeros = moment(self._stay, time_zero)
            new = np.diff(zeros, prepend=zeros[:1] - 1) != 0
            self._baseline, self._zero = Snapshot(history, zeros[new]), np.cumsum(new) - 1
        self._values: dict[str, Any] = {}
        self._filled: dict[str, Bools] = {}
        self._points: dict[tuple[str, str, str | None], Floats] = {}

    def value(self, name: str) -> Any:
        """Numbers with NaN for missing, or categories."""
        if name in self._history.stays.columns:
            return self._history.stays.columns[name][self._stay]
        if name not in self._values:
            self._values[name], self._filled[name] = self._evaluate(name, self._history.definitions.variables[name])
        return self._values[name]

    def filled(self, name: str) -> Bools:
        """Where the value comes from `carry_forward` or `otherwise`, or an organ without records is taken as sound."""
        self.value(name)
        return self._filled.get(name, np.zeros(len(self._moments), bool))

    def unmeasured(self, name: str) -> Bools:
        """Where a measurement's `otherwise` stands in for it, or a number is computed from one that does."""
        variable, definitions = self._history.definitions.variables[name], self._history.definitions
        if variable.compute and len(np.unique(self.value(name))) > _FEW_LEVELS:
            inputs = definitions.variables.keys() & definitions.formulas[name].columns
            return np.logical_or.reduce([self.filled(name), *map(self.unmeasured, inputs)])
        # No records of a total is a total of nothing, and no stage is stage 0.
        stands_in = variable.otherwise is not None and not (variable.sum or variable.kdigo)
        if not stands_in:
            return np.zeros(len(self._moments), bool)
        return np.isnan(self._evaluate(name, variable.model_copy(update={"otherwise": None}))[0])

    def holds(self, condition: Expression) -> Floats:
        """1, 0, or NaN where a missing value leaves the condition undecided."""
        return np.broadcast_to(condition.holds(self.value), self._moments.shape)

    def compute(self, formula: Expression) -> Floats:
        result = np.asarray(formula.evaluate(self.value))
        if result.dtype.kind != "f":
            raise InputError(f"'{formula.text}' gives text, where a number or a condition is needed.")
        return np.broadcast_to(np.where(np.isfinite(result), as_decimal(result), np.nan), self._moments.shape)

    def _evaluate(self, name: str, variable: Variable) -> tuple[Floats, Bools]:
        if variable.at_entry and self._baseline:
            return self._baseline.value(name)[self._zero], self._baseline.filled(name)[self._zero]
        if variable.sofa:
            points = [self._worst(organ, variable) for organ in variable.organs]
            return np.nansum(points, axis=0), np.logical_or.reduce(np.isnan(points))
        values = self._recorded(name, variable)
        missing = np.isnan(values)
        if variable.carry_forward:
            carried = self._history.timelines[name].last(self._opening(variable.carry_forward), self._moments)
            values = np.where(missing, carried, values)
        if variable.otherwise is not None:
            values = np.where(np.isnan(values), variable.otherwise, values)
        return values, missing & ~np.isnan(values)

    def _worst(self, organ: str, variable: Variable) -> Floats:
        if (key := (organ, variable.window, variable.before_admission)) not in self._points:
            self._points[key] = self._history.organs[organ].worst(self._opening(*key[1:]), self._moments)
        return self._points[key]

    def _recorded(self, name: str, variable: Variable) -> Floats:
        now = self._moments
        if variable.compute:
            return self.compute(self._history.definitions.formulas[name])
        if variable.ever:
            return (time_of(now) >= self._history.onsets[name][self._stay]).astype(float)
        if variable.since_admission:
            return time_of(now) / unit_of(variable)
        if variable.calendar:
            return as_decimal(decimal_year(self._history.stays.admitted.local[self._stay] + time_of(now)))
        records = self._history.timelines[name]
        if variable.running:
            return np.nan_to_num(records.last(self._opening("all"), now))
        if variable.drifts:
            times = Series(records.moments, time_of(records.moments).astype(float))
            return (time_of(now) - times.last(self._opening("all"), now)) / unit_of(variable)
        opening = self._opening(variable.window, variable.before_admission)
        if variable.any:
            return (records.upto(now) > records.upto(opening)).astype(float)
        if variable.count:
            return (records.upto(now) - records.upto(opening)).astype(float)
        if variable.last:
            return records.last(opening, now)
        if variable.sum:
            return as_decimal(records.reduce(np.add, opening, now))
        return records.reduce(np.minimum if variable.min else np.maximum, opening, now)

    def _opening(self, window: str, before_admission: str | None = None) -> Ints:
        """The last moment that is too early for the window."""
        if before_admission:
            return moment(self._stay, -seconds(before_admission))
        if window in ("stay", "all"):
            return moment(self._stay, -1 if window == "stay" else -NEVER)
        return self._moments - seconds(window)
