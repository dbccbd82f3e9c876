"""The `data` section of a params file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, model_validator

from dtrlib.base.errors import Problems
from dtrlib.base.schema import Section, as_list


def _with_forward_slashes(given: Any) -> Any:
    """Params written on Windows must work elsewhere, and Windows takes either slash."""
    return given.replace("\\", "/") if isinstance(given, str) else given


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


class StartStop(Section):
    """A table with one row per interval (start, stop], R's counting-process form, to be cut into periods."""

    start: str = Field(description="The column with the time at which the row's values begin to hold.")
    stop: str = Field(description="The column with the time at which the row ends, and at which its event happens.")
    period: float = Field(gt=0, description="The length of a period, in the unit of `start` and `stop`.")


class Data(Section):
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
        default=None, description="The flag that treatment has started, in this period or earlier."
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

    encoding: str | None = Field(
        default=None, description="The file's text encoding, such as `cp1251`, where it is unclear."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The file's decimal mark, where it is unclear.")
    sheet: str | None = Field(default=None, description="The name of the sheet, where several hold a table.")
    value_labels: bool = Field(
        default=True,
        description="Read a Stata or SPSS column in which every code has a label as levels. `false` keeps codes.",
    )


def require_keys(data: Data) -> None:
    """Refuse a `data` section that lacks a key that a table needs, or gives two alternatives."""
    problems = Problems()
    for key, meaning in (("id", "identifies a person"), ("treatment", "marks the start of treatment")):
        if getattr(data, key) is None:
            problems.add(f"data.{key} is missing. Name the column that {meaning}.")
    for key, other, advice in (
        ("path", "dataset", "Name the file that holds the table."),
        ("time", "start_stop", "Name the column that counts periods, or give data.start_stop for intervals."),
        ("event", "outcome", "Name the column that flags the event, or give data.outcome for a column of codes."),
    ):
        if getattr(data, key) is None and getattr(data, other) is None:
            problems.add(f"data.{key} is missing. {advice}")
        elif getattr(data, key) is not None and getattr(data, other) is not None:
            problems.add(f"data.{key} and data.{other} are alternatives. Keep one.")
    for key in ("competing", "lost"):
        if getattr(data, key) and data.outcome and getattr(data.outcome, key):
            problems.add(f"data.{key} and data.outcome.{key} are alternatives. Keep one.")
    problems.raise_any()
