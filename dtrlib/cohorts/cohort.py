"""A validated person-period table."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError, Problems
from dtrlib.base.limits import MAX_HORIZON, MAX_STEPS, require_at_most
from dtrlib.base.packed import Packed, is_long, is_packed
from dtrlib.base.style import Style
from dtrlib.cohorts.columns import as_categories, as_flags, interpret
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.history import History
from dtrlib.cohorts.imputations import for_each_imputation, require_the_same_people
from dtrlib.cohorts.layout import lay_out
from dtrlib.cohorts.look_ahead import foretold
from dtrlib.cohorts.missing import Fill, fill
from dtrlib.cohorts.names import find_column
from dtrlib.cohorts.panel import COMPETING, EVENT, NEITHER
from dtrlib.cohorts.spells import COUNTERS, SWITCHES, Spells
from dtrlib.cohorts.validation import ENDINGS, complaint, find_rows_at_risk, locate_columns
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.display.words import Words

_FEWEST_CLUSTERS = 30


class Cohort:
    """People followed from time zero, one row per person and period, or per person and step.

    A row holds, in this order in time: the covariates known when the period starts, the treatment, loss to follow-up,
    the competing event and the event. Rows after a person's last period at risk, or past the horizon, are ignored.

    Parameters
    ----------
    table
        The rows, in any order. Messages name a row by its index label.
    id, time
        The person, and the period counted from 0 (or from 1, if everyone's is).
    treatment
        1 while on treatment. Only the first 1 matters, unless a regime has `stop_when`.
    event, competing, lost
        1 in the period in which that happens.
    horizon
        The number of periods to follow people for.
    incomplete
        Whether follow-up that ends early with no event is refused, or counts as lost in the next period.
    missing
        A policy for each covariate that may be missing.
    categorical
        Covariates that are categories although they hold numbers.
    steps_per_period
        Each row is one of this many equal steps of a period, and `time` counts steps. Rules are read when a period
        opens; the models and the hazards follow every step. The horizon and the results count periods.
    length
        A column that lets a row stand for several steps of one period. A start, and a last row, take one step.
    lost_after_outcome
        `lost` marks the last row whose outcome was seen, and not the first whose outcome was not.
    cluster
        A baseline column, such as the patient or the hospital, within which people are not independent. Standard
        errors, folds and resamples then take each of its values as one unit.
    best
        'highest' if the event is to be wished for, such as recovery. The regime that makes it likeliest then wins.
    imputation
        A column that numbers multiple imputations, each a whole copy of the table. Every estimate is made in each and
        pooled by Rubin's rules. Counts and diagnostics describe the first.
    rules_apply_when
        A condition, such as ``"comfort_care == 0"``, that is read at every step. Where it is false, usual care decides
        under every regime, no rule becomes met, and the step enters no model of starting or stopping.
    on_treatment_at_entry
        True if everyone is on treatment already at time zero, or a column that flags those who are.
    trial
        For stacked sequential trials, the column that tells a person's trials apart. Each then counts as one of the
        `n_people`, and errors, folds and resamples keep a person's together.
    """

    imputations: tuple["Cohort", ...] = ()
    entry_flag: str | None = None
    """The column of `on_treatment_at_entry`."""

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        id: str,
        time: str,
        treatment: str,
        event: str,
        horizon: int,
        competing: str | None = None,
        lost: str | None = None,
        incomplete: Literal["refuse", "lost"] = "refuse",
        missing: Mapping[str, Fill] | None = None,
        categorical: Collection[str] = (),
        steps_per_period: int = 1,
        length: str | None = None,
        lost_after_outcome: bool = False,
        cluster: str | None = None,
        best: Literal["lowest", "highest"] = "lowest",
        imputation: str | None = None,
        rules_apply_when: str | None = None,
        on_treatment_at_entry: bool | str = False,
        trial: str | None = None,
    ) -> None:
        if imputation:
            options = {name: given for name, given in locals().items() if name not in ("self", "table", "imputation")}
            each = for_each_imputation(table.rename(columns=str), imputation, id, partial(Cohort, **options))
            require_the_same_people({number: cohort.ids for number, cohort in each.items()})
            vars(self).update(vars(each[min(each)]), imputations=tuple(each.values()))
            return
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise InputError(f"The horizon must be a whole number of periods, at least 1, but was {horizon!r}.")
        require_at_most(MAX_HORIZON, horizon, "The horizon", "Use longer periods.")
        if not isinstance(steps_per_period, int | np.integer) or steps_per_period < 1:
            raise InputError(f"`steps_per_period` must be a whole number, at least 1, but was {steps_per_period!r}.")
        require_at_most(MAX_STEPS, horizon * steps_per_period, "The number of steps to the horizon", "Use longer ones.")
        if incomplete not in ("refuse", "lost"):
            raise InputError(f"`incomplete` must be 'refuse' or 'lost', but was {incomplete!r}.")
        if best not in ("lowest", "highest"):
            raise InputError(f"`best` must be 'lowest' or 'highest', but was {best!r}.")
        self.best, self.cluster, self.style = best, cluster or (id if trial else None), Style()
        self._table = _own_copy(table)
        given = {"id": id, "time": time, "treatment": treatment, "event": event, "competing": competing, "lost": lost}
        given |= {"length": length, "trial": trial}
        self.roles = locate_columns(self._table, {role: name for role, name in given.items() if name is not None})
        self.horizon, self.steps_per_period = int(horizon), int(steps_per_period)

        rows = find_rows_at_risk(
            self._table,
            self.roles,
            self.horizon,
            self.steps_per_period,
            allow_incomplete=incomplete == "lost",
            lost_after=lost_after_outcome,
            on_at_entry=bool(on_treatment_at_entry),
        )
        self.first_time, self.stopped_treatment = rows.first_time, rows.stopped_treatment
        self.panel, self._position = lay_out(rows, self.horizon, self.steps_per_period)

        runs, self._spacing = self.panel.runs, rows.spacing
        del rows
        self._categorical = {self._locate(name, "categorical") for name in categorical}
        self._values: dict[str, Floats | pd.Categorical | Packed] = {}
        self._unreadable: dict[str, Bools] = {}
        self._foretold: dict[str, str | None] = {}
        self.indicators: dict[str, str] = {}
        self._absent: dict[str, Bools] = {}
        self.filled_earlier: dict[str, Bools] = {}
        """For a column, the people whose value at time zero was filled in before the table was made."""
        filled = [self._fill(self._locate(name, "missing"), policy) for name, policy in (missing or {}).items()]
        self.filled = pd.DataFrame(filled, columns=["column", "missing", "carried_forward", "fixed_value"])
        self.unit = self._find_units(self.cluster) if self.cluster else np.arange(self.n_people)
        """Each person's independent unit: their cluster, or themselves."""
        self.rules_apply_when = rules_apply_when
        self.on_at_entry = self._on_at_entry(on_treatment_at_entry)
        """For each person."""
        if on_treatment_at_entry:
            already = self.on_at_entry[self.panel.person[runs.row]]
            runs = replace(runs, treated=runs.treated | already, deciding=runs.deciding & ~already)
            self.panel = replace(self.panel, runs=runs)
            self._values.pop(self.roles["treatment"], None)
        self._suspend()

    @property
    def n_people(self) -> int:
        return self.panel.n_people

    @property
    def sign(self) -> int:
        """Times a risk, it gives something of which less is better."""
        return 1 if self.best == "lowest" else -1

    @property
    def columns(self) -> list[str]:
        return [*self._table.columns, *self.indicators.values()]

    @property
    def names(self) -> list[str]:
        """What a rule or a formula may read: the columns, and the `COUNTERS` that none of them is called."""
        return [*self.columns, *(name for name in COUNTERS if not find_column(name, self.columns))]

    @property
    def ids(self) -> pd.Index:
        """The people's ids, in the order of every per-person array. With trials, each is a pair of id and trial."""
        first_runs = self.panel.runs.opening[: self.n_people]
        return self.keys_of(pd.DataFrame({key: self._cells(key, first_runs) for key in self._keys}))

    def keys_of(self, table: pd.DataFrame) -> pd.Index:
        """What `ids` calls the person of each row of a table like this cohort's."""
        return pd.MultiIndex.from_frame(table[self._keys]) if "trial" in self.roles else pd.Index(table[self._keys[0]])

    @property
    def _keys(self) -> list[str]:
        return [self.roles[role] for role in ("id", "trial") if role in self.roles]

    @cached_property
    def individual(self) -> Ints:
        """For each of the `n_people`, a number that the trials of one person share."""
        return pd.factorize(self.ids.get_level_values(0))[0] if "trial" in self.roles else np.arange(self.n_people)

    def by_individual(self, values: Floats) -> Floats:
        """The sums over each person's trials, which are not independent."""
        return np.bincount(self.individual, values).astype(float) if "trial" in self.roles else values

    @property
    def most_trials(self) -> int:
        """That one person is in. A count of trials is of at least so many times fewer people."""
        return int(np.bincount(self.individual).max())

    @cached_property
    def places(self) -> list[Ints]:
        """For each imputation, what puts a per-person array in the order of its people."""
        return [self.ids.get_indexer(each.ids) for each in self.imputations]

    def is_imputed(self, column: str) -> bool:
        """Whether someone's value at time zero differs between imputations."""
        own = np.asarray(self.at_entry(column))
        pairs = zip(self.imputations, self.places, strict=True)
        return any((np.asarray(each.at_entry(column)) != own[place]).any() for each, place in pairs)

    @property
    def naming(self) -> dict[str, str]:
        """The column whose name says what each role is. A column that counts steps says nothing of the period."""
        counts_steps = self.steps_per_period > 1 and "length" not in self.roles
        return self.roles | {"time": "period"} if counts_steps else self.roles

    def values(self, column: str) -> Floats | pd.Categorical:
        """A column on the rows of `panel`, as it stands when each period opens, missing values included."""
        return self.panel.runs.at_opening(self.run_values(column))

    def at_entry(self, column: str) -> Floats | pd.Categorical:
        """Each person's value at time zero."""
        return self.run_values(column, self.panel.runs.opening[: self.n_people])

    def run_values(self, column: str, runs: Ints | slice = slice(None)) -> Floats | pd.Categorical:
        """A column on the runs of `panel`, or on these."""
        if column not in self._values:
            self._keep(column, self._read(column))
        return self._values[column][runs]

    def absent(self, column: str) -> Bools:
        """The rows of `panel` that opened without a value of this column, before any was filled in."""
        absent = self._absent[column] if column in self._absent else pd.isna(self.run_values(column))
        return self.panel.runs.at_opening(absent)

    def measured(self, column: str) -> pd.Series:
        """Each person's value at time zero, but missing where it was filled in or differs between imputations."""
        values = pd.Series(self.at_entry(column))
        made_up = self.absent(column)[: self.n_people] | self.filled_earlier.get(column, False)
        for each, place in zip(self.imputations, self.places, strict=True):
            made_up[place] |= np.asarray(each.at_entry(column)) != np.asarray(values)[place]
        return values.mask(made_up)

    def is_covariate(self, column: str) -> bool:
        """Whether a model could take it: it is not a date, and has no text among its numbers."""
        if pd.api.types.is_datetime64_any_dtype(self._table.get(column)):
            return False
        self.run_values(column, slice(0))
        return not self._unreadable.get(column, np.False_).any()

    def foretells(self, column: str) -> str | None:
        """What a column's value at time zero gives away of the future, if anything."""
        if column not in self._foretold:
            is_role = column in self.roles.values()
            self._foretold[column] = None if is_role else foretold(self.at_entry(column), self.panel)
        return self._foretold[column]

    def ungoverned(self) -> pd.Series:
        """The `people` whom the rules at times did not govern, those `periods`, and their `starts`.

        `all_periods` counts all the time in which a regime could have had a say.
        """
        runs = self.panel.runs
        free = self.panel.can_switch & runs.suspended
        counts = {
            "people": len(np.unique(self.panel.person[runs.row[free]])),
            "periods": runs.length[free].sum() / self.steps_per_period,
            "starts": np.count_nonzero(self.panel.switches & self.panel.on & free),
            "all_periods": runs.length[self.panel.can_switch].sum() / self.steps_per_period,
        }
        return pd.Series(counts, dtype=object)

    def for_outcome(self, event: Literal["competing", "either"], label: str | None = None) -> Self:
        """The same people at risk, with the two outcomes swapped or joined. `label` names the new event."""
        if event not in ("competing", "either"):
            raise InputError(f"The outcome must be 'competing' or 'either', but was {event!r}.")
        if "competing" not in self.roles:
            raise InputError(f"The outcome '{event}' needs a competing event, and the cohort has none.")
        words, other = Words.of_cohort(self), copy(self)
        if event == "competing":
            outcome, labels = [NEITHER, COMPETING, EVENT], {"event": label or words.competing, "competing": words.event}
            other.roles = self.roles | {"event": self.roles["competing"], "competing": self.roles["event"]}
        else:
            outcome, labels = [NEITHER, EVENT, EVENT], {"event": label or f"{words.event} or {words.competing}"}
            other.roles = {role: name for role, name in self.roles.items() if role != "competing"}
        other.panel = replace(self.panel, outcome=np.array(outcome, self.panel.outcome.dtype)[self.panel.outcome])
        other.style = replace(self.style, labels={**self.style.labels, **labels, "per": None})
        other.imputations = tuple(each.for_outcome(event, label) for each in self.imputations)
        return other

    def with_stops(self) -> Self:
        """The same people, with the treatment read as it stands in each row: 1 while on."""
        if self.panel.spells:
            return self
        other, column = copy(self), self.roles["treatment"]
        on = as_flags(self._table[column])[self._position]
        self.refuse(column, np.isnan(on), "{value} is not a flag. With stop_when, use 0 or 1 in every row.")
        spells = self._spells(on == 1)
        problem = "{value} is no length for a row in which treatment switches. Keep that to one step."
        self.refuse(self.roles.get("length", column), spells.switches & (self.panel.runs.length > 1), problem)
        other.panel, other.stopped_treatment = replace(self.panel, spells=spells), 0
        other._values = {name: it for name, it in self._values.items() if name in self.columns and name != column}
        other._suspend()
        other.imputations = tuple(each.with_stops() for each in self.imputations)
        return other

    def require(self, columns: Collection[str], runs: Bools, user: str, *, after_treatment: bool = False) -> None:
        """Refuse columns that `user` (a rule or a model) may not see, or cannot read on these runs."""
        roles = [*ENDINGS, "length", *["treatment"] * (not after_treatment)]
        future = {self.roles[role] for role in roles if role in self.roles}
        problems = Problems()
        for column in columns:
            if column in future:
                problems.add(f"{user} uses '{column}', which is not known yet at that point of a period. Remove it.")
                continue
            if column == self.roles["time"] and "length" in self.roles:
                problems.add(f"{user} uses '{column}', which counts steps. Use `time`, the period.")
                continue
            if future_told := self.foretells(column):
                problems.add(
                    f"{user} uses '{column}', which looks ahead: its value at time zero tells {future_told}. "
                    "Remove it, or give it only what was known in each row."
                )
                continue
            self.run_values(column, slice(0))
            if isinstance(kept := self._values[column], Packed) and np.isfinite(kept.distinct).all():
                continue
            absent = pd.isna(self.run_values(column)) & runs
            unreadable = self._unreadable.get(column, np.False_) & runs
            with problems.collect():
                self._refuse_text(column, unreadable)
            with problems.collect():
                self.refuse(
                    column,
                    absent & ~unreadable,
                    "the value is missing while the person is at risk. Fill it in, or name a policy for this column "
                    "under data.missing (carry_forward, value, indicator).",
                )
        problems.raise_any()

    def require_so_far(self, columns: Collection[str], runs: Bools, user: str) -> None:
        """Refuse columns that cannot be read on these runs, or on any earlier one of the same people."""
        if runs.any():
            person, last = self.panel.person[self.panel.runs.row], np.full(self.n_people, -1)
            np.maximum.at(last, person[runs], np.flatnonzero(runs))
            self.require(dict.fromkeys(columns), np.arange(len(runs)) <= last[person], user, after_treatment=True)

    def refuse(self, column: str, runs: Bools, problem: str) -> None:
        """Raise an error that names the row of the first of these runs, if there is one."""
        if runs.any():
            positions = np.unique(self._position[runs])
            column = column if column in self._table else self.roles["time"]
            raise InputError(complaint(self._table, self.roles["id"], column, positions, problem))

    def baseline(self, names: Collection[str], user: str) -> pd.DataFrame:
        """One row per person, of columns that must not change over time."""
        columns = [self._locate(name, user) for name in names]
        self.require(columns, self.panel.opens(self.panel.time == 0), user)
        problems, runs = Problems(), self.panel.runs
        for column in columns:
            codes = pd.factorize(self.run_values(column))[0]
            with problems.collect():
                self.refuse(
                    column,
                    (codes != runs.of_rows(codes[runs.opening[: self.n_people]][self.panel.person])) & (codes >= 0),
                    f"{{value}} differs from this person's first row, but {user} takes only columns that stay "
                    "the same. Give it a column that holds the value at time zero.",
                )
        problems.raise_any()
        return pd.DataFrame({name: self.at_entry(name) for name in columns}, index=range(self.n_people))

    def to_frame(self) -> pd.DataFrame:
        """A row for each person and period at risk, with the covariates of its opening, indexed as in `panel`."""
        position = self._position[self.panel.runs.opening]
        frame = self._table.iloc[position].reset_index(drop=True)
        for column in self.names if self.panel.spells else self.columns:
            if column != self.roles["id"] and self.is_covariate(column):
                frame[column] = self.values(column)
        endings = self.panel.outcome == EVENT, self.panel.outcome == COMPETING, self.panel.lost
        for role, flag in zip(("treatment", *ENDINGS), (self.panel.on[self.panel.runs.closing], *endings), strict=True):
            if role in self.roles:
                frame[self.roles[role]] = flag.astype(int)
        if (frame[self.roles["time"]] % 1 == 0).all():
            frame = frame.astype({self.roles["time"]: int})
        frame = frame.drop(columns=self.roles.get("length", []))
        first_seen = position[: self.n_people]
        return frame.iloc[np.argsort(first_seen[self.panel.person], kind="stable")]

    def follow_up(self) -> pd.DataFrame:
        """For each person in `ids`: the `periods` at risk, whether treatment `started`, and how follow-up ended."""
        panel, last = self.panel, self.panel.last_row
        flags = {"event": panel.outcome == EVENT, "competing": panel.outcome == COMPETING, "lost": panel.lost}
        columns = {"periods": (panel.last_step + 1) / panel.steps, "started": panel.treated, **flags}
        return pd.DataFrame({name: values[last] for name, values in columns.items()})

    def summary(self) -> pd.Series:
        """Counts of people, rows, starts and endings."""
        panel = self.panel
        ended = {
            "events": np.count_nonzero(panel.outcome == EVENT),
            "competing": np.count_nonzero(panel.outcome == COMPETING),
            "lost": np.count_nonzero(panel.lost),
        }
        return pd.Series(
            {
                "people": self.n_people,
                "periods": np.count_nonzero(self.panel.recorded),
                "starts": np.count_nonzero(panel.treated & panel.deciding),
                **ended,
                "event_free": self.n_people - sum(ended.values()),
                "incomplete": np.count_nonzero(~panel.runs.recorded),
                "ignored_rows": len(self._table) - np.count_nonzero(panel.runs.recorded),
                **({"individuals": self.individual.max() + 1} if "trial" in self.roles else {}),
            }
        )

    def describe(self) -> Finding:
        """Who is followed, for how long, and on which clocks."""
        features = self.steps_per_period, len(self.imputations), self.stopped_treatment
        counts, panel = self.summary(), self.panel
        counts["entered_on"] = self.on_at_entry.sum()
        for name in ("stop", "restart"):
            runs = panel.switches & (panel.spells.of_kind(SWITCHES[name]) if panel.spells else False)
            counts[name] = len(np.unique(panel.person[panel.runs.row[runs]]))
        said = display.findings.cohort(counts, Words.of_cohort(self), *features)
        return said + Finding.of("", self.describe_scope())

    def describe_scope(self) -> str:
        """How many people, and how much time, the rules did not govern. Nothing, if they always apply."""
        if not self.rules_apply_when:
            return ""
        return display.cautions.ungoverned(
            self.ungoverned(), self.rules_apply_when, self.n_people, Words.of_cohort(self)
        )

    def plot(self, flow: pd.DataFrame | None = None) -> "display.charts.Chart":
        """A flow diagram: who is followed, and how that ends. `flow` holds the steps by which others were excluded."""
        return display.plots.flow_diagram(self.summary(), Words.of_cohort(self), flow)

    def table(self, columns: Sequence[str], categories: Sequence[str] = ()) -> Table:
        """These columns at time zero, in all and by whether treatment ever starts. `categories` hold codes."""
        values = pd.DataFrame({name: self.measured(name) for name in columns if name not in self.indicators.values()})
        values = values.astype(dict.fromkeys(values.columns.intersection(categories), "category"))
        started = self.follow_up()["started"].to_numpy()
        return display.table_one.baseline(values, started, Words.of_cohort(self), self.individual)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}={count}" for name, count in self.summary().iloc[:6].items())
        return f"Cohort(horizon={self.horizon}, {counts})"

    def _locate(self, name: str, purpose: str) -> str:
        return locate_columns(self._table, {purpose: name})[purpose]

    def _cells(self, column: str, runs: Ints | slice = slice(None)) -> pd.Series:
        """As the table has them."""
        cells = self._table[column]
        return pd.Series(cells.array.take(self._position[runs]), dtype=cells.dtype, copy=False)

    def _read(self, column: str) -> Floats | pd.Categorical:
        panel = self.panel
        if column == self.roles["treatment"]:
            return panel.on.astype(float)
        if column == self.roles["time"]:
            step = panel.runs.of_rows(panel.time) * self.steps_per_period + panel.runs.offset
            return (self.first_time + self._spacing * step).round(9)
        if column not in self._table:
            return (panel.spells or self._spells(panel.on)).counter(column).astype(float)
        raw = self._cells(column)
        values = as_categories(raw) if column in self._categorical else interpret(raw)
        if isinstance(values, np.ndarray) and (unreadable := ~np.isfinite(values) & raw.notna().to_numpy()).any():
            self._unreadable[column] = unreadable
        return values

    def _keep(self, column: str, values: Any) -> None:
        packs = isinstance(values, np.ndarray) and is_long(len(values))
        self._values[column] = Packed.of(values) if packs else values

    def _spells(self, on: Bools) -> Spells:
        row = self.panel.runs.row
        return Spells.of(self.panel.person[row], self.panel.time[row], on, self.on_at_entry)

    def _on_at_entry(self, given: bool | str) -> Bools:
        if not isinstance(given, str):
            return np.full(self.n_people, bool(given))
        column, first = self._locate(given, "on_treatment_at_entry"), self.panel.opens(self.panel.time == 0)
        self.entry_flag = column
        flags = as_flags(self._table[column])[self._position]
        self.refuse(column, first & np.isnan(flags), "{value} is not a flag. Use 0 or 1.")
        return flags[first] == 1

    def _suspend(self) -> None:
        if self.rules_apply_when is None:
            return
        panel, parsed = self.panel, Expression(str(self.rules_apply_when), self.names, ["time"])
        runs, read = panel.runs, panel.can_switch
        self.require(parsed.columns, read, "rules_apply_when")
        history = History.of_runs(panel) if parsed.looks_back else None
        truth = parsed.holds(self.run_values, {"time": panel.time[runs.row]}, history)
        problem = "rules_apply_when is neither true nor false here. Check it for 0/0 or log(-1)."
        self.refuse((*parsed.columns, self.roles["time"])[0], np.isnan(truth) & read, problem)
        suspended = np.broadcast_to(truth == 0, runs.row.shape).copy()
        if suspended[read if read.any() else runs.recorded].all():
            raise InputError(f"rules_apply_when, '{parsed.text}', is never true before treatment starts. Correct it.")
        self.panel = replace(panel, runs=replace(runs, suspended=suspended))

    def _find_units(self, name: str) -> Ints:
        # Taken as they are: ids that differ only in case, or in their last digits, are different clusters.
        column, runs = self._locate(name, "cluster"), self.panel.runs
        codes = pd.factorize(self._cells(column))[0]
        own = codes[runs.opening[: self.n_people]]
        self.refuse(column, codes < 0, "the cluster is missing. Fill it in.")
        changes = codes != runs.of_rows(own[self.panel.person])
        self.refuse(column, changes, "{value} differs from this person's first row. Give each person one cluster.")
        if "trial" in self.roles:
            moves = own != own[np.unique(self.individual, return_index=True)[1]][self.individual]
            problem = "{value} differs from this person's other trials. Give each person one cluster."
            self.refuse(column, runs.of_rows(moves[self.panel.person]), problem)
        if own.max() < 1:
            raise InputError(f"Everyone has the same '{column}', so it cannot be the cluster. Remove that setting.")
        if own.max() + 1 < _FEWEST_CLUSTERS:
            message = f"There are under {_FEWEST_CLUSTERS} clusters of '{column}', so the intervals are too narrow."
            warnings.warn(message, AnalysisWarning, stacklevel=3)
        return own

    def _refuse_text(self, column: str, runs: Bools) -> None:
        self.refuse(
            column,
            runs,
            "{value} is not a number, but the column seems to hold numbers. Replace it with a number or leave it "
            "empty. If the column holds categories, list it under data.categorical.",
        )

    def _fill(self, column: str, policy: Fill) -> tuple[str, int, int, int]:
        if column in self.roles.values():
            raise InputError(f"'{column}' is not a covariate, so it cannot have a missing-value policy.")
        values = self.run_values(column)
        self._refuse_text(column, self._unreadable.get(column, np.False_) & self.panel.runs.recorded)
        self._absent[column] = pd.isna(values)
        carried, filled = fill(column, values, policy, self.panel)
        self._keep(column, filled.array if isinstance(values, pd.Categorical) else filled.to_numpy())
        if policy.indicator:
            indicator = f"{column}_missing"
            if indicator in self._table:
                raise InputError(f"The indicator for '{column}' would replace the column '{indicator}'. Rename that.")
            self.indicators[column] = indicator
            self._keep(indicator, carried.isna().to_numpy(dtype=float))
        counted = self.panel.opens(self.panel.recorded)
        before, between, after = (int(np.sum(pd.isna(stage) & counted)) for stage in (values, carried, filled))
        return column, before, before - between, between - after


def _own_copy(table: pd.DataFrame) -> pd.DataFrame:
    """With names that are text. A table that was packed to fit in memory shares its cells."""
    copied = table.copy(deep=not any(is_packed(column) for _, column in table.items()))
    copied.columns = pd.Index(list(map(str, table.columns)))
    return copied
