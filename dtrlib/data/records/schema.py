"""The `records:` section of a params file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dtrlib.base.errors import suggest
from dtrlib.base.schema import Section, as_list
from dtrlib.data.records.durations import SECONDS_IN, seconds
from dtrlib.data.records.source_schema import Duration, Source, Stays

ADMISSION_YEAR = "admission_year"
"""A name that conditions may use without defining it: the calendar year of `stays.start`."""


def _window(text: str) -> str:
    if text not in ("stay", "all"):
        seconds(text)
    return text


Window = Annotated[str, AfterValidator(_window)]
Rule = Literal["refuse", "drop"]


SUMMARIES = ("min", "max", "last", "sum")
_OPTIONS = {
    "number": {"recode"},
    "category": {"recode"},
    "min": {"window", "carry_forward", "otherwise", "kdigo", "weight", "at_entry"},
    "max": {"window", "carry_forward", "otherwise", "kdigo", "weight", "at_entry"},
    "last": {"window", "carry_forward", "otherwise", "kdigo", "weight", "at_entry"},
    "sum": {"window", "otherwise", "at_entry"},
    "any": {"window", "at_entry"},
    "days_since": {"otherwise", "at_entry"},
    "ever": {"at_entry"},
    "compute": {"otherwise", "at_entry"},
}


class Variable(Section):
    """A column of the table. Exactly one of the keys from `number` to `compute` says what it is."""

    number: str | None = Field(default=None, description="A numeric column of the stays, known at admission.")
    category: str | None = Field(default=None, description="A text column of the stays, known at admission.")
    min: str | None = Field(default=None, description="The lowest value of this source in the window.")
    max: str | None = Field(default=None, description="The highest value of this source in the window.")
    last: str | None = Field(default=None, description="The latest value of this source in the window.")
    sum: str | None = Field(default=None, description="The total of this source in the window.")
    any: str | None = Field(default=None, description="1 if this source has a record in the window, else 0.")
    days_since: str | None = Field(default=None, description="The days since this source's latest record.")
    ever: str | None = Field(
        default=None, description="1 once this condition on the variables above has held during the stay, else 0."
    )
    compute: str | None = Field(default=None, description="Arithmetic or a condition on the variables above.")

    window: Window = Field(
        default="stay", description="How far to look back: a length such as `24h`, `stay` (to admission) or `all`."
    )
    carry_forward: Duration | None = Field(
        default=None, description="If the window is empty, take the latest record if it is younger than this."
    )
    otherwise: float | None = Field(default=None, description="The value when there is none. Default: missing.")
    at_entry: bool = Field(default=False, description="Keep the value at time zero in every row.")
    recode: dict[str, str] = Field(default={}, description="Texts to replace in a column of the stays.")
    kdigo: Literal["creatinine", "urine"] | None = Field(
        default=None, description="Summarise the records' KDIGO stages. The source is in mg/dL, or in mL for urine."
    )
    weight: str | None = Field(default=None, description="For `kdigo: urine`, the variable above with weight in kg.")

    @property
    def kind(self) -> str:
        """The key that says what the variable is."""
        return next(kind for kind in _OPTIONS if getattr(self, kind) is not None)

    @property
    def subject(self) -> str:
        """The column, source or expression under that key."""
        return getattr(self, self.kind)

    @property
    def source(self) -> str | None:
        """The source that it reads, if it reads one."""
        return self.subject if self.kind in (*SUMMARIES, "any", "days_since") else None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        given = [key for key, field in type(self).model_fields.items() if getattr(self, key) != field.default]
        if sum(key in _OPTIONS for key in given) != 1:
            raise ValueError(f"give exactly one of {', '.join(_OPTIONS)}.")
        if stray := [key for key in given if key != self.kind and key not in _OPTIONS[self.kind]]:
            raise ValueError(f"{' and '.join(stray)} cannot go with {self.kind}.")
        if (self.kdigo == "urine") != (self.weight is not None):
            raise ValueError("kdigo: urine and weight go together.")
        if self.carry_forward and (
            self.window in ("stay", "all") or seconds(self.carry_forward) <= seconds(self.window)
        ):
            raise ValueError("carry_forward is a record's greatest age, and needs a window that is shorter.")
        return self


class BadRecords(Section):
    """For each kind of bad record, `refuse` to go on, or `drop` it and count it in the report."""

    unknown_stay: Rule = Field(default="refuse", description="A record whose key matches no stay.")
    unreadable_time: Rule = Field(default="refuse", description="A record or stay whose time is empty or no time.")
    unreadable_value: Rule = Field(default="refuse", description="Text in place of a number, such as `<7.0`.")
    unknown_unit: Rule = Field(default="refuse", description="A unit that `units.factors` does not list.")
    out_of_range: Rule = Field(default="refuse", description="A value outside its source's `range`.")
    end_before_start: Rule = Field(default="refuse", description="A stay that ends before it starts.")
    unknown_exclusion: Rule = Field(
        default="refuse", description="A stay for which a missing value leaves an exclusion undecided."
    )
    unknown_outcome: Rule = Field(
        default="refuse",
        description="A stay that ends before the horizon with no event, competing event or loss, "
        "or that had a record of treatment or outcome dropped.",
    )


class Records(Section):
    """How timestamped records become the person-period table."""

    root: Path | None = Field(default=None, description="The folder of the files. Absent for simulated records.")
    period: Duration = Field(description="The time between decisions, such as `24h`.")
    step: Duration | None = Field(
        default=None,
        description="How often values are brought up to date. It divides `period`. The default is about a 24th of "
        "that, and no finer than the times of treatments and outcomes.",
    )
    period_column: str = Field(default="period", description="The name of the table's column of periods.")
    stays: Stays = Field(description="The table with one row for each stay.")
    sources: dict[str, Annotated[list[Source], BeforeValidator(as_list), Field(min_length=1)]] = Field(
        description="Each kind of record, by name. A list pools several files or selections."
    )
    variables: dict[str, Variable] = Field(default={}, description="The table's covariates, by name.")
    entry: str | None = Field(
        default=None, description="Time zero is the first moment at which this condition holds. Default: admission."
    )
    exclude: dict[str, str] = Field(
        default={}, description="Conditions that exclude a stay at time zero, each under its label in the flow diagram."
    )
    one_stay_per: str | None = Field(
        default=None, description="A column of the stays, such as the patient. Only their first eligible stay is kept."
    )
    treatment: str = Field(description="The source whose first record is the start of treatment.")
    event: str = Field(description="The source whose first record is the event.")
    competing: str | None = Field(default=None, description="The source whose first record is the competing event.")
    lost: str | None = Field(default=None, description="The source whose first record is the loss to follow-up.")
    bad_records: BadRecords = Field(default_factory=BadRecords, description="What to do with each kind of bad record.")

    @property
    def flags(self) -> dict[str, str]:
        """The source, and so the column, of each of treatment, event, competing and lost that is defined."""
        return {role: name for role in ("treatment", "event", "competing", "lost") if (name := getattr(self, role))}

    @property
    def roles(self) -> dict[str, str]:
        """The table's columns by role, as `Cohort` takes them."""
        return {"id": self.stays.id, "time": self.period_column, **self.flags}

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        uses = {f"variables.{name}": variable.source for name, variable in self.variables.items() if variable.source}
        for user, source in (self.flags | uses).items():
            if source not in self.sources:
                raise ValueError(f"{user} names '{source}', which is not a source.{suggest(source, self.sources)}")
        for role, source in self.flags.items():
            if any(part.value or not part.time for part in self.sources[source]):
                raise ValueError(f"sources.{source} is the {role}: give it a time and no value, and select with where.")
        for name, variable in self.variables.items():
            if variable.kind in SUMMARIES and not all(part.value for part in self.sources[variable.subject]):
                raise ValueError(f"variables.{name} summarises sources.{variable.subject}, which has no value.")
        columns = [*self.roles.values(), *self.variables, ADMISSION_YEAR]
        if repeated := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(f"the name '{repeated[0]}' is taken twice. Each column of the table needs its own.")
        return self

    @model_validator(mode="after")
    def _clocks_agree(self) -> Self:
        if self.step and seconds(self.period) % seconds(self.step):
            raise ValueError(f"a step of {self.step} does not divide the period of {self.period}. Give one that does.")
        if self.stays.start:
            return self
        if self.one_stay_per:
            raise ValueError("one_stay_per needs stays.start, to tell which stay came first.")
        for name, parts in self.sources.items():
            if any(part.time_format and part.time_format not in SECONDS_IN for part in parts):
                raise ValueError(f"sources.{name} has dates, which need the dates of admission in stays.start.")
        return self
