"""The `records:` section of a params file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dtrlib.base.errors import suggest
from dtrlib.base.schema import Section, as_list
from dtrlib.workbench.data.durations import SECONDS_IN, seconds
from dtrlib.workbench.data.records.source_schema import Duration, Source, Stays
from dtrlib.workbench.data.records.variable_schema import GCS_PARTS, SOFA_SOURCES, SUMMARIES, Variable

ADMISSION_YEAR = "admission_year"
"""A name that conditions may use without defining it: the calendar year of `stays.start`."""


Rule = Literal["refuse", "drop"]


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
        "that, and no finer than the data's own times.",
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
    treatment: str = Field(description="The source whose first record starts treatment, or whose episodes are it.")
    on_treatment_at_entry: bool = Field(
        default=False,
        description="Keep those who are on treatment at time zero, as its episodes show, for `stop_when`.",
    )
    event: str = Field(description="The source whose first record is the event.")
    competing: str | None = Field(default=None, description="The source whose first record is the competing event.")
    lost: str | None = Field(default=None, description="The source whose first record is the loss to follow-up.")
    lost_without: dict[str, Duration] = Field(
        default={},
        description="Follow-up ends once a source has had no record for so long, as in `{visits: 365d}`. Time zero "
        "counts as a record.",
    )
    values_at_start: Literal["before", "after"] | None = Field(
        default=None,
        description="Whether a value with the very time or date of the start of treatment came `before` it, and so "
        "informed it, or `after`. The default is `after`, with a warning if there are many.",
    )
    bad_records: BadRecords = Field(default_factory=BadRecords, description="What to do with each kind of bad record.")

    @property
    def flags(self) -> dict[str, str]:
        """The source, and so the column, of each of treatment, event, competing and lost that is defined."""
        return {role: name for role in ("treatment", "event", "competing", "lost") if (name := getattr(self, role))}

    @property
    def roles(self) -> dict[str, str]:
        """The table's columns by role, as `Cohort` takes them."""
        return {"id": self.stays.id, "time": self.period_column, **self.flags}

    @property
    def columns(self) -> list[str]:
        return [*self.roles.values(), *self.variables]

    def read_by(self, variable: Variable) -> list[str]:
        """The sources that a variable reads itself."""
        names = [variable.source, variable.fio2, *(name for organ in variable.organs for name in SOFA_SOURCES[organ])]
        if "gcs" in names and "gcs" not in self.sources and self.sources.keys() & GCS_PARTS:
            names = [*(name for name in names if name != "gcs"), *GCS_PARTS]
        return [name for name in names if name]

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        uses = [(f"variables.{name}", source) for name, it in self.variables.items() for source in self.read_by(it)]
        scores = {f"variables.{name}" for name, it in self.variables.items() if it.sofa}
        screens = [
            (f"sources.{name}", other)
            for name, parts in self.sources.items()
            for part in parts
            for other in (part.only_with, part.not_with)
            if other
        ]
        for user, source in (*self.flags.items(), *uses, *screens, *(("lost_without", it) for it in self.lost_without)):
            if source not in self.sources:
                verb = "is a SOFA score and so reads" if user in scores else "names"
                raise ValueError(f"{user} {verb} '{source}', which is not a source.{suggest(source, self.sources)}")
        for user, source in screens:
            if not all(part.sample for part in self.sources[source]):
                raise ValueError(f"{user} is screened by sources.{source}, which needs a sample too.")
        for role, source in self.flags.items():
            if all(part.optional for part in self.sources[source]):
                raise ValueError(f"sources.{source} is the {role}, so at least one of its files cannot be optional.")
            if any(part.value or not part.time for part in self.sources[source]):
                raise ValueError(f"sources.{source} is the {role}: give it a time and no value, and select with where.")
        for name, variable in self.variables.items():
            for source in self.read_by(variable) if variable.kind in (*SUMMARIES, "sofa") else ():
                if not all(part.value for part in self.sources[source]):
                    raise ValueError(f"variables.{name} summarises sources.{source}, which has no value.")
            if variable.running and not self.sources[variable.running][0].lasts:
                raise ValueError(f"variables.{name} needs an end or a duration in sources.{variable.running}.")
        for name, parts in self.sources.items():
            if len({part.lasts for part in parts}) > 1:
                raise ValueError(f"sources.{name} has parts with an end or a duration and without. Give all one.")
        columns = [*self.columns, ADMISSION_YEAR]
        if repeated := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(f"the name '{repeated[0]}' is taken twice. Each column of the table needs its own.")
        return self

    @model_validator(mode="after")
    def _clocks_agree(self) -> Self:
        if self.step and seconds(self.period) % seconds(self.step):
            raise ValueError(f"a step of {self.step} does not divide the period of {self.period}. Give one that does.")
        if self.stays.start:
            return self
        if self.one_stay_per and not self.stays.order:
            raise ValueError("one_stay_per needs stays.start or stays.order, to tell which stay came first.")
        for name, parts in self.sources.items():
            if any(part.time_format and part.time_format not in SECONDS_IN for part in parts):
                raise ValueError(f"sources.{name} has dates, which need the dates of admission in stays.start.")
        return self
