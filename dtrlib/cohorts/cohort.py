"""A validated person-period table."""

from collections.abc import Collection, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError, Problems
from dtrlib.base.limits import MAX_HORIZON, require_at_most
from dtrlib.cohorts.columns import as_categories, interpret
from dtrlib.cohorts.missing import Fill, fill
from dtrlib.cohorts.panel import COMPETING, EVENT, Panel
from dtrlib.cohorts.validation import ENDINGS, AtRisk, complaint, find_rows_at_risk, locate_columns


class Cohort:
    """People followed from time zero, one row per person and period.

    A row holds, in this order in time: the covariates known when the period starts, the treatment, loss to follow-up,
    the competing event and the event. Rows after a person's last period at risk, or past the horizon, are ignored.

    Parameters
    ----------
    table
        The rows, in any order. Messages name a row by its index label.
    id, time
        The person, and the period counted from 0 (or from 1, if everyone's is).
    treatment
        1 in the period in which treatment starts. Later values do not matter.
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
    """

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
    ) -> None:
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise InputError(f"The horizon must be a whole number of periods, at least 1, but was {horizon!r}.")
        require_at_most(MAX_HORIZON, horizon, "The horizon", "Use longer periods.")
        if incomplete not in ("refuse", "lost"):
            raise InputError(f"`incomplete` must be 'refuse' or 'lost', but was {incomplete!r}.")
        self._table = table.rename(columns=str)
        given = {"id": id, "time": time, "treatment": treatment, "event": event, "competing": competing, "lost": lost}
        self.roles = locate_columns(self._table, {role: name for role, name in given.items() if name is not None})
        self.horizon = int(horizon)

        rows = find_rows_at_risk(self._table, self.roles, self.horizon, allow_incomplete=incomplete == "lost")
        self.first_time = rows.first_time
        self.panel, self._position = _lay_out(rows, self.horizon)

        self._categorical = {self._locate(name, "categorical") for name in categorical}
        self._values: dict[str, Floats | pd.Categorical] = {
            self.roles["treatment"]: self.panel.treated.astype(float),
            self.roles["time"]: self.panel.time + float(self.first_time),
        }
        self._unreadable: dict[str, Bools] = {}
        self.indicators: dict[str, str] = {}
        filled = [self._fill(self._locate(name, "missing"), policy) for name, policy in (missing or {}).items()]
        self.filled = pd.DataFrame(filled, columns=["column", "missing", "carried_forward", "fixed_value"])

    @property
    def n_people(self) -> int:
        return self.panel.n_people

    @property
    def columns(self) -> list[str]:
        return [*self._table.columns, *self.indicators.values()]

    @property
    def ids(self) -> pd.Index:
        """The people's ids, in the order of every per-person array."""
        return pd.Index(self._table[self.roles["id"]].iloc[self._position[: self.n_people]])

    def values(self, column: str) -> Floats | pd.Categorical:
        """A column on the rows of `panel`, missing values included."""
        if column not in self._values:
            raw = self._table[column].iloc[self._position]
            values = as_categories(raw) if column in self._categorical else interpret(raw)
            if not isinstance(values, pd.Categorical):
                self._unreadable[column] = ~np.isfinite(values) & raw.notna().to_numpy()
            self._values[column] = values
        return self._values[column]

    def require(self, columns: Collection[str], rows: Bools, user: str, *, after_treatment: bool = False) -> None:
        """Refuse columns that `user` (a rule or a model) may not see, or cannot read on these rows."""
        roles = ENDINGS if after_treatment else ("treatment", *ENDINGS)
        future = {self.roles[role]: role for role in roles if role in self.roles}
        problems = Problems()
        for column in columns:
            if column in future:
                problems.add(f"{user} uses '{column}', which is not known yet at that point of a period. Remove it.")
                continue
            absent = pd.isna(self.values(column)) & rows
            unreadable = self._unreadable.get(column, np.False_) & rows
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

    def refuse(self, column: str, rows: Bools, problem: str) -> None:
        """Raise an error that names the first of these rows, if there is one."""
        if rows.any():
            positions = np.unique(self._position[rows])
            column = column if column in self._table else self.roles["time"]
            raise InputError(complaint(self._table, self.roles["id"], column, positions, problem))

    def baseline(self, names: Collection[str], user: str) -> pd.DataFrame:
        """One row per person, of columns that must not change over time."""
        columns = [self._locate(name, user) for name in names]
        self.require(columns, self.panel.time == 0, user)
        problems = Problems()
        for column in columns:
            codes = pd.factorize(self.values(column))[0]
            with problems.collect():
                self.refuse(
                    column,
                    (codes != codes[self.panel.person]) & (codes >= 0),
                    f"{{value}} differs from this person's first row, but {user} takes only columns that stay "
                    "the same. Give it a column that holds the value at time zero.",
                )
        problems.raise_any()
        return pd.DataFrame({name: self.values(name)[: self.n_people] for name in columns}, index=range(self.n_people))

    def to_frame(self) -> pd.DataFrame:
        """The rows at risk as the analysis sees them, by person and time. The index is the row of `panel`."""
        frame = self._table.iloc[self._position].reset_index(drop=True)
        for column in self.columns:
            if column != self.roles["id"] and not pd.api.types.is_datetime64_any_dtype(frame.get(column)):
                values = self.values(column)
                if not self._unreadable.get(column, np.False_).any():
                    frame[column] = values
        endings = self.panel.outcome == EVENT, self.panel.outcome == COMPETING, self.panel.lost
        for role, flag in zip(("treatment", *ENDINGS), (self.panel.treated, *endings), strict=True):
            if role in self.roles:
                frame[self.roles[role]] = flag.astype(int)
        frame[self.roles["time"]] = self.panel.time + self.first_time
        first_seen = self._position[: self.n_people]
        return frame.iloc[np.argsort(first_seen[self.panel.person], kind="stable")]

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
                "incomplete": np.count_nonzero(~self.panel.recorded),
                "ignored_rows": len(self._table) - np.count_nonzero(self.panel.recorded),
            }
        )

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}={count}" for name, count in self.summary().iloc[:6].items())
        return f"Cohort(horizon={self.horizon}, {counts})"

    def _locate(self, name: str, purpose: str) -> str:
        return locate_columns(self._table, {purpose: name})[purpose]

    def _refuse_text(self, column: str, rows: Bools) -> None:
        self.refuse(
            column,
            rows,
            "{value} is not a number, but the column seems to hold numbers. Replace it with a number or leave it "
            "empty. If the column holds categories, list it under data.categorical.",
        )

    def _fill(self, column: str, policy: Fill) -> tuple[str, int, int, int]:
        if column in self.roles.values():
            raise InputError(f"'{column}' is not a covariate, so it cannot have a missing-value policy.")
        values = self.values(column)
        self._refuse_text(column, self._unreadable.get(column, np.False_) & self.panel.recorded)
        carried, filled = fill(column, values, policy, self.panel)
        self._values[column] = filled.array if isinstance(values, pd.Categorical) else filled.to_numpy()
        if policy.indicator:
            indicator = f"{column}_missing"
            if indicator in self._table:
                raise InputError(f"The indicator for '{column}' would replace the column '{indicator}'. Rename that.")
            self.indicators[column] = indicator
            self._values[indicator] = carried.isna().to_numpy(dtype=float)
        before, between, after = (
            int(np.sum(pd.isna(step) & self.panel.recorded)) for step in (values, carried, filled)
        )
        return column, before, before - between, between - after


def _lay_out(rows: AtRisk, horizon: int) -> tuple[Panel, Ints]:
    """The panel, and each of its rows' position in the table."""
    first = rows.time == 0
    treated = rows.flags["treatment"]
    deciding = first | ~np.roll(treated, 1)
    outcome = EVENT * rows.flags["event"] + COMPETING * rows.flags["competing"]

    # Someone whose rows just stop did survive their last one, so the loss goes in a further row that repeats it.
    stops = np.roll(first, -1) & (outcome == 0) & ~rows.flags["lost"] & (rows.time < horizon - 1)
    source = np.concatenate([np.arange(len(first)), np.flatnonzero(stops)])
    recorded = np.arange(len(source)) < len(first)
    person, time = rows.person[source], rows.time[source] + ~recorded

    place = np.argsort(np.argsort(-np.bincount(person), kind="stable"))
    order = np.lexsort((place[person], time))
    source, recorded = source[order], recorded[order]
    panel = Panel(
        horizon=horizon,
        person=place[person[order]],
        time=time[order],
        outcome=outcome[source],
        treated=treated[source],
        lost=rows.flags["lost"][source] | ~recorded,
        deciding=deciding[source] & recorded,
        recorded=recorded,
    )
    return panel, rows.position[source]
