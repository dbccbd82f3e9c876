"""Who enters the study and when, with the counts for a flow diagram."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.history import History
from dtrlib.cohorts.missing import Fill, fill_rows
from dtrlib.cohorts.names import find_column
from dtrlib.workbench.data.timeline.follow_up import settle
from dtrlib.workbench.data.timeline.people import NOISE, Timeline, Values, earliest

TREATED_BEFORE = "Treated before time zero"


class Flow:
    """Those who remain. Each is counted at the first step that removes them, and a person with their last trial."""

    def __init__(self, noun: str, timeline: Timeline) -> None:
        self._noun, self._trials, self.remaining = noun, timeline.trials, np.ones(len(timeline), bool)
        self._steps = [(f"All {noun}", self._people, len(timeline))]

    @property
    def _people(self) -> int:
        return int(
            np.count_nonzero(np.bincount(self._trials.owner[self.remaining]) if self._trials else self.remaining)
        )

    def exclude(self, step: str, these: Bools, *, always_shown: bool = False) -> int:
        excluded = int((these & self.remaining).sum())
        self.remaining = self.remaining & ~these
        if excluded or always_shown:
            self._steps.append((step, self._people, int(self.remaining.sum())))
        return excluded

    def to_frame(self) -> pd.DataFrame:
        steps, people, trials = zip(*self._steps, strict=True)
        table = pd.DataFrame({"step": steps})
        for suffix, counts in {"": people, **({"_trials": trials} if self._trials else {})}.items():
            table[f"excluded{suffix}"], table[f"remaining{suffix}"] = -np.diff(counts, prepend=counts[0]), counts
        if not self.remaining.any():
            losses = "; ".join(f"{row.step}: {row.excluded:,}" for row in table.itertuples() if row.excluded)
            raise InputError(
                f"None of the {people[0]:,} {self._noun} enters the study. {losses}. Check entry and exclude."
            )
        return table


@dataclass(frozen=True)
class Condition:
    """An expression that can be read at any moment. Its periods count from each person's first."""

    expression: Expression
    period: float
    policies: Mapping[str, Fill] = field(default_factory=dict)

    def first_times(self, values: Values, before: Floats) -> tuple[Floats, Floats]:
        """When each person first meets it, and when a missing value first leaves it undecided."""
        met, undecided = np.full((2, len(before)), np.inf)
        for person, time in self._moments(values, before):
            truth = self._read(values, person, time)
            for first, these in ((met, truth == 1), (undecided, np.isnan(truth))):
                np.minimum(first, earliest(person[these], time[these], len(before)), out=first)
        return met, undecided

    def at(self, values: Values, now: Floats) -> Floats:
        """1, 0 or NaN for each person."""
        if not self._has_past:
            return self._read(values, np.arange(len(now)), now)
        ((person, time),) = self._moments(values, now, inclusive=True)
        return self._read(values, person, time)[np.diff(person, append=-1) != 0]

    def _policy(self, column: str) -> Fill | None:
        return self.policies.get(find_column(column, self.policies) or "")

    @property
    def _has_past(self) -> bool:
        carried = any(policy and policy.carry_forward for policy in map(self._policy, self.expression.columns))
        return carried or self.expression.looks_back or bool(self.expression.constants)

    def _moments(self, values: Values, before: Floats, *, inclusive: bool = False) -> Iterator[tuple[Ints, Floats]]:
        """Those at which its truth can change. Where it has a past, they are one batch in order of person and time."""
        everyone, noise = np.arange(len(before)), NOISE * self.period

        def inside(person: Ints, time: Floats) -> tuple[Ints, Floats]:
            kept = (time > noise) & (time < before[person] - noise)
            return person[kept], time[kept]

        batches = (inside(*batch) for batch in values.changes(self.expression.columns))
        if not self._has_past:
            yield everyone, np.zeros(len(before))
            yield from batches
            return
        parts = [(everyone, np.zeros(len(before))), *batches, *[(everyone, before)] * inclusive]
        last = max(time.max(initial=0) for _, time in parts)
        counts = (np.where(before < np.inf, before, last).clip(min=0) // self.period).astype(np.int64) + 1
        require_at_most(MAX_ARRAY_ENTRIES // 10, counts.sum(), "The number of periods to search", "Use longer periods.")
        owner = np.repeat(everyone, counts)
        parts.append(inside(owner, (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) * self.period))
        person, time = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((time, person))
        person, time = person[order], time[order]
        distinct = (np.diff(person, prepend=-1) != 0) | (np.diff(time, prepend=0) > noise)
        yield person[distinct], time[distinct]

    def _read(self, values: Values, person: Ints, time: Floats) -> Floats:
        period, known, history = (time / self.period + NOISE).astype(np.int64), values.at(person, time), None
        if self.expression.looks_back:
            place, first = np.arange(len(person)), np.diff(person, prepend=-1) != 0
            opening = np.maximum.accumulate(place * (first | (np.diff(period, prepend=-1) != 0)))
            history = History(period, np.where(period > 0, opening[opening - 1], opening), place - ~first)

        def filled(column: str) -> Any:
            if not (policy := self._policy(column)):
                return known(column)
            found = fill_rows(column, known(column), policy, person, period)[1]
            return found.array if isinstance(found.dtype, pd.CategoricalDtype) else found.to_numpy()

        return np.broadcast_to(self.expression.holds(filled, {"time": period}, history), person.shape).astype(float)


def find_time_zero(timeline: Timeline, entry: Condition | None, flow: Flow) -> tuple[Floats, Bools]:
    """Everyone's time zero, and whether a missing value may have put it off.

    An ending comes before a value of the same time, so nobody enters as they leave, except at their first moment.
    """
    end = np.minimum(settle(timeline)[0], timeline.left)
    flow.exclude("Follow-up ended before admission", end < 0)
    opens = timeline.trials.opens if timeline.trials else np.zeros(len(timeline))
    if not entry:
        return opens, np.zeros(len(timeline), bool)
    if timeline.trials:
        truth = entry.at(timeline.values, opens)
        flow.exclude("Did not meet the entry condition when a trial opened", truth != 1, always_shown=True)
        return opens, np.isnan(truth)
    met, undecided = entry.first_times(timeline.values, end)
    flow.exclude("Did not meet the entry condition during follow-up", met == np.inf, always_shown=True)
    return np.where(met < np.inf, met, 0), undecided < met


def apply_exclusions(
    timeline: Timeline,
    exclusions: Mapping[str, Condition],
    zero: Floats,
    flow: Flow,
    undecided: Callable[[str, Bools], None],
) -> int:
    """Returns how many were treated too early. `undecided` is told whom a missing value leaves in doubt."""
    for label, condition in exclusions.items():
        applies = condition.at(timeline.values, zero)
        flow.exclude(label, applies == 1, always_shown=True)
        if (unknown := np.isnan(applies) & flow.remaining).any():
            undecided(label, unknown)
    early = timeline.treated < zero - NOISE * timeline.pace.period
    return flow.exclude(TREATED_BEFORE, early & np.logical_not(timeline.on_at_entry))
