"""Who enters the study and when, with the counts for a flow diagram. Rows before time zero go no further."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.cohorts.columns import as_categories, as_flags, as_numbers, interpret
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.history import History
from dtrlib.cohorts.missing import Fill, fill_rows
from dtrlib.cohorts.names import find_column
from dtrlib.cohorts.validation import ENDINGS, WHOLE_PERSON, Faults, complaint, find_spacing, marks_whole_people
from dtrlib.workbench.data.tables.intervals import Intervals
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.timeline.past_the_stay import EXITS

_HINT = "Treatment, outcomes and the times of those are not known at time zero."


@dataclass(frozen=True)
class _Moments:
    """The moments at which people could enter, in order of person and time."""

    data: Data
    covariates: pd.DataFrame
    id: str
    position: Ints
    """The row of `covariates` that holds at each."""
    person: Ints
    period: Ints
    """Counted from the person's first row."""
    treated_before: Bools

    @cached_property
    def history(self) -> History:
        """Looking back finds the opening of an earlier period, as it does in a rule."""
        opens = (np.diff(self.person, prepend=-1) != 0) | (np.diff(self.period, prepend=-1) != 0)
        opening = np.maximum.accumulate(np.arange(len(opens)) * opens)
        return History(self.period, np.where(self.period > 0, opening[opening - 1], opening))

    def holds(self, key: str, text: str) -> tuple[Floats, Expression]:
        condition = _read(key, text, self.covariates)
        truth = condition.holds(self.values, {"time": self.period}, self.history if condition.looks_back else None)
        return np.broadcast_to(truth, self.period.shape), condition

    def values(self, column: str) -> Floats | pd.Categorical:
        raw = self.covariates[column].iloc[self.position]
        values = as_categories(raw) if find_column(column, self.data.categorical) else interpret(raw)
        if not isinstance(values, pd.Categorical):
            problem = "{value} is not a number, but the column seems to hold numbers. Correct it or leave it empty."
            self.refuse(column, np.isnan(values) & raw.notna().to_numpy(), problem)
        if name := find_column(column, self.data.missing):
            policy = Fill(**self.data.missing[name].model_dump())
            filled = fill_rows(column, values, policy, self.person, self.period)[1]
            return filled.array if isinstance(values, pd.Categorical) else filled.to_numpy()
        return values

    def refuse(self, column: str, these: Bools, problem: str) -> None:
        if these.any():
            raise InputError(complaint(self.covariates, self.id, column, np.unique(self.position[these]), problem))

    def select(self) -> tuple[Ints, pd.DataFrame]:
        """The moment at which each eligible person enters, and the flow of people."""
        entering: Ints = np.flatnonzero(np.diff(self.person, prepend=-1))
        flow = [("All people", 0, len(entering))]

        def keep(step: str, kept: Ints) -> Ints:
            flow.append((step, flow[-1][2] - len(kept), len(kept)))
            return kept

        if self.data.entry:
            truth, _ = self.holds("data.entry", self.data.entry)
            met = np.flatnonzero(truth == 1)
            firsts = met[np.diff(self.person[met], prepend=-1) != 0]
            entering = keep("Did not meet the entry condition during follow-up", firsts)
            self._warn_of_undecided(np.isnan(truth), entering)
        for label, text in self.data.exclude.items():
            truth, condition = self.holds(f"data.exclude.{label}", text)
            unknown = np.isin(np.arange(len(truth)), entering) & np.isnan(truth)
            problem = (
                f"'{label}' cannot be decided without this value. Fill it in, or name a policy under data.missing."
            )
            for column in condition.columns if unknown.any() else ():
                self.refuse(column, unknown & pd.isna(self.values(column)), problem)
            self.refuse(self.id, unknown, f"'{label}' cannot be decided at time zero. Check data.exclude.")
            entering = keep(label, entering[truth[entering] == 0])
        if self.data.entry or self.treated_before[entering].any():
            entering = keep("Treated before time zero", entering[~self.treated_before[entering]])
            if not self.data.entry:
                message = f"People who were treated before their follow-up started, and are left out: {flow[-1][1]:,}."
                warnings.warn(message, AnalysisWarning, stacklevel=2)
        if not len(entering):
            losses = "; ".join(f"{step}: {excluded:,}" for step, excluded, _ in flow if excluded)
            raise InputError(f"None of the {flow[0][2]:,} people enters the study. {losses}. Check entry and exclude.")
        return entering, pd.DataFrame(flow, columns=["step", "excluded", "remaining"])

    def _warn_of_undecided(self, undecided: Bools, entering: Ints) -> None:
        until = np.full(self.person.max() + 1, len(undecided))
        until[self.person[entering]] = entering
        if count := len(np.unique(self.person[undecided & (np.arange(len(undecided)) < until[self.person])])):
            message = f"People for whom a missing value left the entry condition undecided, and so not met: {count:,}."
            warnings.warn(message, AnalysisWarning, stacklevel=3)


def enter_periods(table: pd.DataFrame, roles: dict[str, str], data: Data) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The eligible people's rows of a table of periods or steps, timed from their entry, and the flow."""
    faults, everyone, time = Faults(table, roles), pd.factorize(table[roles["id"]])[0], as_numbers(table[roles["time"]])
    faults.refuse("id", np.flatnonzero(everyone < 0), "the id is missing. Fill it in or remove the row.")
    faults.refuse("time", np.flatnonzero(~np.isfinite(time)), "{value} is not a number. Count each person's periods.")
    faults.raise_any()
    order = np.lexsort((time, everyone))
    person = everyone[order]
    flags = {role: as_flags(table[roles[role]])[order] for role in ("treatment", *ENDINGS) if role in roles}
    for role in flags.keys() & ENDINGS:
        faults.refuse(role, order[marks_whole_people(person, flags[role] == 1)], WHOLE_PERSON)
    faults.raise_any()

    def earlier(marks: Bools) -> Bools:
        return pd.Series(marks).groupby(person).cumsum().to_numpy() > marks

    followed = ~earlier(np.any([flags[role] == 1 for role in flags.keys() & ENDINGS], axis=0))
    first = pd.Series(time[order]).groupby(person).transform("min").to_numpy()
    step = ((time[order] - first) / find_spacing(person, time[order])).round().astype(np.int64)
    covariates = table.drop(columns=[roles[role] for role in flags])
    period, before = step[followed] // (data.steps_per_period or 1), earlier(flags["treatment"] == 1)[followed]
    entering, flow = _Moments(data, covariates, roles["id"], order[followed], person[followed], period, before).select()

    entry = order[followed][entering]
    time_zero = np.full(everyone.max() + 1, np.inf)
    time_zero[everyone[entry]] = time[entry]
    before = (time < time_zero[everyone]) & np.isfinite(time_zero[everyone])
    for role, values in flags.items():
        faults.refuse(role, order[before[order] & np.isnan(values)], "{value} is not a flag. Use 0 or 1.")
    faults.raise_any()
    if data.entry:
        table = table.assign(**{roles["time"]: (time - time_zero[everyone]).round(9)})
    return table[time >= time_zero[everyone]], flow


def enter_intervals(intervals: Intervals, id_column: str, data: Data) -> tuple[Intervals, pd.DataFrame]:
    """The eligible people's intervals, timed from their entry, and the flow."""
    period, rows, people = data.clock.length, intervals.rows, intervals.people
    moments, noise = rows, 1e-9 * period
    if data.entry:
        condition = _read("data.entry", data.entry, intervals.covariates)
        if condition.constants or condition.looks_back or data.missing:
            moments = _with_openings(rows, people["end"].to_numpy() / period, period)
    position, person, start = (moments[name].to_numpy() for name in ("position", "person", "start"))
    periods, before = ((start + noise) // period).astype(np.int64), people["treated"].to_numpy()[person] < start - noise
    entering, flow = _Moments(data, intervals.covariates, id_column, position, person, periods, before).select()

    people = people.iloc[person[entering]].reset_index(drop=True)
    times = ["treated", "stopped", "end", *people.columns.intersection(list(EXITS))]
    people[times] = people[times].sub(start[entering], axis=0).clip(lower=0)
    place = pd.Index(person[entering]).get_indexer(rows["person"])
    rows = rows.assign(person=place, start=(rows["start"] - start[entering][place]).clip(lower=0))[place >= 0]
    return replace(intervals, rows=rows.drop_duplicates(["person", "start"], keep="last"), people=people), flow


def _with_openings(rows: pd.DataFrame, end: Floats, period: float) -> pd.DataFrame:
    """The rows, and one more for the opening of each period. `end` counts periods."""
    counts = np.maximum(np.ceil(end.round(9)), 1)
    require_at_most(MAX_ARRAY_ENTRIES // 10, counts.sum(), "The number of periods to search", "Use longer periods.")
    person = np.repeat(np.arange(len(end)), counts.astype(np.int64))
    openings = pd.DataFrame({"person": person, "start": pd.Series(person).groupby(person).cumcount() * period})
    both = pd.concat([rows, openings]).assign(periods=lambda frame: (frame["start"] / period).round(9))
    both = both.sort_values(["person", "periods"], kind="stable").ffill()
    return both.drop_duplicates(["person", "periods"], keep="last").astype({"position": np.int64})


def _read(key: str, text: str, covariates: pd.DataFrame) -> Expression:
    try:
        return Expression(text, list(covariates.columns), ["time"])
    except InputError as error:
        hint = f" {_HINT}" * ("not a known name" in str(error))
        raise InputError(*(f"{key}: {problem}{hint}" for problem in error.problems)) from None
