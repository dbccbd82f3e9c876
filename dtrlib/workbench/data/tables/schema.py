"""The `data` section of a params file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, model_validator

from dtrlib.base.errors import Problems
from dtrlib.base.schema import Section, as_list
from dtrlib.workbench.data.durations import DAY, seconds
from dtrlib.workbench.data.files.schema import Reading, TimeZone


def _with_forward_slashes(given: Any) -> Any:
    """Params written on Windows must work elsewhere, and Windows takes either slash."""
    return given.replace("\\", "/") if isinstance(given, str) else given


_ROUNDED = 2e-3
"""How far off a step may be that was written with few digits, as 0.0417 is for an hour."""
_STEP = (
    "The length of a step, in the form of `period`, which it divides. The default is about a 24th of that, and no "
    "finer than the data's own times."
)

Code = StrictBool | StrictInt | StrictFloat | str | None
Codes = Annotated[tuple[Code, ...], BeforeValidator(as_list)]


class MissingPolicy(Section):
    """What to do where a column has no value. Carrying forward comes first, then the fixed value."""

    carry_forward: int | None = Field(
        default=None,
        ge=1,
        strict=True,
        description="Use the person's last value, if it is at most this many periods old.",
    )
    value: float | str | None = Field(
        default=None, description="Use this number or level where a value is still missing."
    )
    indicator: bool = Field(
        default=False,
        description="Add a 0/1 column, `<column>_missing`, that marks where `value` was used. Needs `value`.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.indicator and self.value is None:
            raise ValueError("`indicator` needs a `value` to put in the place of what is missing.")
        if self.carry_forward is None and self.value is None:
            raise ValueError("give `carry_forward`, `value` or both.")
        return self


class Outcome(Section):
    """One column of codes in place of the flags. Each key takes a code or a list; `null` is an empty cell."""

    column: str = Field(description="The column that holds the codes.")
    event: Codes = Field(min_length=1, description="The codes of the event.")
    competing: Codes = Field(default=(), description="The codes of the competing event.")
    lost: Codes = Field(default=(), description="The codes of loss to follow-up.")
    no_event: Codes = Field(default=(0,), description="The codes of a row in which nothing happened.")


class Clock(Section):
    """The lengths of a period and of a step. Text such as `12h` is a number of days."""

    period: float | str
    step: float | str | None = None

    @property
    def length(self) -> float:
        """Of a period."""
        return _as_number(self.period)

    @property
    def steps(self) -> int | None:
        """How many make a period, unless that is left to the data."""
        return None if self.step is None else max(1, round(min(self.length / _as_number(self.step), 1e12)))

    def step_for(self, steps: int) -> str:
        """The `step` that gives at most so many to a period: if possible, a whole number."""
        whole = (count for count in range(min(steps, 10_000), steps // 2, -1) if self.length % count == 0)
        return f"{self.length / next(whole, steps):.6g}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(_as_number(each) <= 0 for each in (self.period, self.step) if each is not None):
            raise ValueError("`period` and `step` must be above zero.")
        if isinstance(self.step, str) and not isinstance(self.period, str):
            raise ValueError("`step` has a unit and `period` has none. Write them in the same way.")
        if self.step and self.steps and abs(self.steps * _as_number(self.step) / self.length - 1) > _ROUNDED:
            raise ValueError(
                f"a step of {self.step} does not divide the period of {self.period}. Give one that does, such as "
                f"{self.step_for(self.steps)}."
            )
        return self


def _as_number(length: float | str) -> float:
    return seconds(length) / DAY if isinstance(length, str) else length


class StartStop(Clock):
    """A table with one row per interval (start, stop], R's counting-process form, to be cut into periods."""

    start: str = Field(description="The column with the time at which the row's values begin to hold.")
    stop: str = Field(description="The column with the time at which the row ends, and at which its event happens.")
    period: float = Field(gt=0, description="The length of a period, in the unit of `start` and `stop`.")
    step: float | None = Field(default=None, gt=0, description=_STEP)


class OneRow(Clock):
    """A table with one row a person. `data.event` and its fellows say how follow-up ended."""

    period: float | str = Field(
        description="The length of a period, in the unit of the times. For dates: in days, or such as `12h`."
    )
    step: float | str | None = Field(default=None, description=_STEP)
    treated_at: str | None = Field(
        default=None,
        description="The column with the time or date of treatment. It is empty for the untreated, and needed unless "
        "`on_treatment_at_entry` is `true`.",
    )
    stopped_at: str | None = Field(
        default=None, description="The column with the time or date at which treatment stopped. Empty: it never did."
    )
    ended_at: str = Field(description="The column with the time or date at which follow-up ended.")
    stay_ended_at: str | None = Field(
        default=None,
        description="The column with the end of the stay, where follow-up goes on after it. The rules stop there.",
    )
    started_at: str | None = Field(
        default=None, description="The column with the time or date at which follow-up started. Dates need it."
    )
    date_format: str | None = Field(default=None, description="How dates other than 2024-01-31 read: `%d/%m/%Y`.")
    time_zone: TimeZone | None = Field(
        default=None, description="The zone of times that name none, such as `Europe/Brussels`."
    )
    wide: dict[str, tuple[str, ...] | dict[str, Annotated[float, Field(ge=0)]]] | None = Field(
        default=None,
        description="For each covariate that changes, a list with a column for each period, or each column's time. "
        "The default finds columns such as `ph_0, ph_1`.",
    )


class Data(Reading):
    """Where the table is, and what its columns mean."""

    path: Annotated[Path, BeforeValidator(_with_forward_slashes)] | None = Field(
        default=None, description="The table: CSV or TSV (gzipped too), Parquet, Excel, Stata, SAS or SPSS."
    )
    dataset: Literal["stanford_heart"] | None = Field(
        default=None, description="An example table in place of `path`. It comes from the package lifelines."
    )

    id: str | None = Field(default=None, description="The column that identifies a person.")
    time: str | None = Field(default=None, description="The column that counts periods, from 0 or from 1.")
    treatment: str | None = Field(
        default=None, description="The flag of being on treatment. Without `stop_when`, only its first 1 matters."
    )
    on_treatment_at_entry: StrictBool | str = Field(
        default=False, description="`true` if everyone is on treatment already at time zero, or a column of flags."
    )
    event: str | None = Field(default=None, description="The flag that the event happened by the end of the period.")
    competing: str | None = Field(
        default=None, description="The flag that the competing event happened, if there is one."
    )
    lost: str | None = Field(default=None, description="The flag that follow-up ends here with the outcome unseen.")
    outcome: Outcome | None = Field(
        default=None, description="One column of codes, in place of `event` and its fellows."
    )
    start_stop: StartStop | None = Field(default=None, description="Intervals to cut into periods, in place of `time`.")
    one_row: OneRow | None = Field(default=None, description="One row a person, in place of `time` and `treatment`.")
    steps_per_period: StrictInt | None = Field(
        default=None, ge=1, description="For a table whose rows are steps: how many make a period. `time` counts them."
    )
    lost_after_outcome: bool = Field(
        default=False, description="`lost` means lost after this row, whose outcome was still seen."
    )

    imputation: str | None = Field(
        default=None, description="The column that numbers multiple imputations, such as `.imp` or `_mi_m`."
    )
    trial: str | None = Field(
        default=None,
        description="Where `trials` are stacked already, as by `dtr prepare`: the column with the period in which each "
        "opened.",
    )

    entry: str | None = Field(
        default=None, description="Time zero is the first row in which this condition holds. Default: the first row."
    )
    exclude: dict[str, str] = Field(
        default={}, description="Conditions that exclude a person at time zero, each under its label in the flow."
    )

    categorical: Annotated[tuple[str, ...], BeforeValidator(as_list)] = Field(
        default=(), description="Columns whose values are levels, even where they look like numbers."
    )
    incomplete: Literal["refuse", "lost"] = Field(
        default="refuse",
        description="Follow-up that ends before the horizon with no event: `refuse` it, or count it `lost`.",
    )
    missing: dict[str, MissingPolicy] = Field(
        default_factory=dict, description="A policy for each column that may have missing values."
    )

    @property
    def clock_key(self) -> str | None:
        """The key of the form that has to be cut into periods, if the table has one."""
        return "start_stop" if self.start_stop else "one_row" if self.one_row else None

    @property
    def loses_after(self) -> bool:
        """`lost_after_outcome`, unless the table has times, which give the order themselves."""
        return self.lost_after_outcome and not self.clock_key

    @property
    def clock(self) -> Clock:
        clock = self.start_stop or self.one_row
        assert clock
        return clock


def require_keys(data: Data) -> None:
    """Refuse a `data` section that lacks a key that a table needs, or gives two alternatives."""
    problems = Problems()
    for key, meaning in (("id", "identifies a person"), ("treatment", "marks the start of treatment")):
        if getattr(data, key) is None and not data.one_row:
            problems.add(f"data.{key} is missing. Name the column that {meaning}.")
    for key, other, advice in (
        ("path", "dataset", "Name the file that holds the table."),
        ("time", data.clock_key or "one_row", "Name the column of periods, or give data.start_stop or data.one_row."),
        ("event", "outcome", "Name the column that flags the event, or give data.outcome for a column of codes."),
    ):
        if getattr(data, key) is None and getattr(data, other) is None:
            problems.add(f"data.{key} is missing. {advice}")
        elif getattr(data, key) is not None and getattr(data, other) is not None:
            problems.add(f"data.{key} and data.{other} are alternatives. Keep one.")
    if data.one_row and not data.one_row.treated_at and data.on_treatment_at_entry is not True:
        problems.add("data.one_row.treated_at is missing. Name the column with the time of treatment.")
    if data.start_stop and data.one_row:
        problems.add("data.start_stop and data.one_row are alternatives. Keep one.")
    if data.steps_per_period and data.clock_key:
        problems.add(f"data.steps_per_period is for a table of steps. Remove it, and give data.{data.clock_key}.step.")
    for key in ("start_stop", "one_row", "entry", "exclude"):
        if data.trial and getattr(data, key):
            problems.add(f"data.trial is for a table whose trials are chosen and cut already. Remove data.{key}.")
    for key in ("competing", "lost"):
        if getattr(data, key) and data.outcome and getattr(data.outcome, key):
            problems.add(f"data.{key} and data.outcome.{key} are alternatives. Keep one.")
    problems.raise_any()
