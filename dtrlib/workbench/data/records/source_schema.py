"""The keys of `records:` that say which rows of which files to read, and how."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dtrlib.base.schema import Section, as_list
from dtrlib.workbench.data.durations import LENGTH, SECONDS_IN, seconds
from dtrlib.workbench.data.files.schema import Reading, TimeZone


def _duration(text: str) -> str:
    seconds(text)
    return text


def _time_format(text: str) -> str:
    if text not in ("iso", "excel") and text not in SECONDS_IN and "%" not in text:
        raise ValueError(
            f"must be iso, excel, {', '.join(SECONDS_IN)} or a pattern such as '%d/%m/%Y %H:%M', not '{text}'."
        )
    return text


def _date(text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError(f"'{text}' is not a date. Write the year first, as in 2020-12-31.") from None


Duration = Annotated[str, AfterValidator(_duration)]
TimeFormat = Annotated[str, AfterValidator(_time_format)]
Patterns = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]


class Table(Reading):
    """Some rows of a file."""

    file: str = Field(description="A file under `root`, in any format that `data.path` takes. With `*`, several.")
    join: dict[str, str] = Field(
        default={}, description="Files that lend further columns, each with the column that picks its one matching row."
    )
    where: str | None = Field(default=None, description="Keep the rows for which this condition on columns holds.")
    like: dict[str, Patterns] = Field(
        default={}, description="Keep the rows in which each column matches one of its patterns; `*` is any text."
    )


class Merge(Section):
    """Adjoining stays, as after a move to another unit or a visit to theatre."""

    same: str = Field(description="The column that they share, such as the hospital admission.")
    within: Duration = Field(description="The longest gap between the end of one and the start of the next.")


class Stays(Table):
    """The table with one row for each stay."""

    id: str = Field(description="The column that identifies a stay. It becomes the table's first column.")
    start: str | None = Field(default=None, description="The column of admission times. Absent if times are offsets.")
    end: str | None = Field(default=None, description="The column of the times at which the stays end.")
    study_end: Annotated[str, AfterValidator(_date)] | None = Field(
        default=None,
        description="The last date of the study, such as `2020-12-31`. Those who reach it are lost to follow-up, and "
        "an empty `end` means still enrolled.",
    )
    followed_until: str | None = Field(
        default=None,
        description="The column of times until which outcomes are known, where that is later than `end`. Or how long "
        "after `end` they are known, such as `365d`.",
    )
    time_format: TimeFormat = Field(
        default="iso",
        description="`iso` (year first), a pattern such as `%d/%m/%Y %H:%M`, `excel` for its count of days, or the "
        "unit of offsets from admission: `seconds`, `minutes`, `hours` or `days`.",
    )
    time_zone: TimeZone | None = Field(
        default=None, description="The zone of times that name none, such as `Europe/Brussels`."
    )
    end_like: dict[str, Patterns] = Field(
        default={}, description="If a stay's `end` stands in another row of the file, what selects those rows."
    )
    numbered: bool = Field(
        default=False, description="Several stays share an `id`. They are told apart as `ID-1`, `ID-2` and so on."
    )
    merge: Merge | None = Field(default=None, description="Which stays continue the one before, and become part of it.")
    order: Annotated[list[str], BeforeValidator(as_list)] = Field(
        default=[],
        description="Numeric columns, or arithmetic on them, that tell `one_stay_per` which stay came first.",
    )

    @model_validator(mode="after")
    def _start_suits_the_clock(self) -> Self:
        if (self.merge or self.numbered or self.study_end) and not self.start:
            raise ValueError("merge, numbered and study_end need start, the column of admission times.")
        if (self.merge or self.end_like) and not self.end:
            raise ValueError("merge and end_like need end, the column of the times at which the stays end.")
        if self.followed_until and not self.end:
            raise ValueError("followed_until needs end, the column of the times at which the stays end.")
        if self.end_like and self.numbered:
            raise ValueError("end_like finds a stay's end by its id, so it cannot go with numbered.")
        if self.time_format in SECONDS_IN and self.start:
            raise ValueError(f"times are {self.time_format} from admission, which is then 0. Remove start.")
        if self.time_format not in SECONDS_IN and not self.start:
            raise ValueError("give start, the column of admission times, or the unit of offsets as time_format.")
        return self


class Units(Section):
    """Conversion of values that come in several units."""

    column: str = Field(description="The column that names each record's unit.")
    factors: dict[str, float] = Field(min_length=1, description="For each accepted unit, what to multiply by.")


class Source(Table):
    """Records of one kind: whose they are, when they became known, and their value."""

    codes: dict[str, str] = Field(
        default={}, description="As `like`, with the name of one of `code_lists` in place of a column's patterns."
    )
    key: str | None = Field(default=None, description="The column that says whose record it is. Default: `stays.id`.")
    matches: str | None = Field(
        default=None, description="The column of the stays that `key` matches, if it has another name there."
    )
    time: str | None = Field(
        default=None, description="The column of times. Without it, the records count as known at admission."
    )
    time_format: TimeFormat | None = Field(default=None, description="As `stays.time_format`, which is the default.")
    time_zone: TimeZone | None = Field(default=None, description="As `stays.time_zone`, which is the default.")
    empty_time: Literal["never", "unknown"] | None = Field(
        default=None,
        description="Whether an empty time means that it `never` happened, or is `unknown` and so a bad record. "
        "Default: `never` if the source has no value, no filter and one row for each stay.",
    )
    delay: Duration | None = Field(default=None, description="How long after its time a record becomes known.")
    end: str | None = Field(
        default=None, description="The column of the times at which the rows end. An empty one is still running."
    )
    duration: str | None = Field(
        default=None,
        description="How long each row lasts, in place of `end`: a length such as `30d`, or a column or arithmetic.",
    )
    duration_unit: Literal["days", "hours", "minutes", "seconds"] | None = Field(
        default=None, description="The unit of a `duration` that comes from columns."
    )
    gap: Duration | None = Field(
        default=None, description="The longest gap between rows that is bridged. A stop is dated at the gap's end."
    )
    value: str | None = Field(
        default=None, description="A column of numbers, or arithmetic on columns. Absent if only the time matters."
    )
    units: Units | None = Field(default=None, description="The accepted units and their conversion.")
    range: tuple[float, float] | None = Field(
        default=None, description="The lowest and highest plausible value, after conversion."
    )
    recurs: bool = Field(
        default=False, description="As an outcome, its first record after time zero counts. Earlier ones are history."
    )
    optional: bool = Field(
        default=False, description="If the file or its `time` is absent, go on without it, and warn."
    )
    form: str | None = Field(
        default=None,
        description="A name for one of a source's alternative layouts. Only the parts of one form are read: the first "
        "whose first part finds its file and columns. Parts without a form are always read.",
    )
    sample: str | None = Field(default=None, description="The column that names the sample, such as a tube of blood.")
    only_with: str | None = Field(
        default=None, description="Keep a record only if this other source has one of the same `sample`."
    )
    within: Duration | None = Field(
        default=None,
        description="For `only_with`, where a sample's records differ in time and have no id: the other source's "
        "latest record, at most this much earlier, stands for the sample. A value of 0 there rejects it.",
    )
    not_with: str | None = Field(
        default=None, description="Set a record aside if this other source already has one of the same `sample`."
    )

    @property
    def lasts(self) -> bool:
        """Whether its rows make episodes."""
        return bool(self.end or self.duration)

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if both := sorted(self.codes.keys() & self.like.keys()):
            raise ValueError(f"column '{both[0]}' is under both like and codes. Keep one.")
        if self.end and self.duration:
            raise ValueError("end and duration are alternatives. Keep one.")
        if self.lasts and (not self.time or self.only_with or self.not_with):
            raise ValueError("end and duration need a time, and cannot go with only_with or not_with.")
        if self.gap and not self.lasts:
            raise ValueError("gap needs an end or a duration.")
        fixed = LENGTH.fullmatch(self.duration or "")
        if bool(self.duration_unit) != bool(self.duration and not (fixed and seconds(fixed[0]))):
            raise ValueError("give duration as a length such as 30d, or as a column with duration_unit, such as days.")
        if (self.units or self.range) and not self.value:
            raise ValueError("units and range need a value.")
        if (self.delay or self.time_format) and not self.time:
            raise ValueError("delay and time_format need a time.")
        if (self.only_with or self.not_with) and not self.sample:
            raise ValueError("only_with and not_with need sample, the column that names the sample.")
        if self.within and not self.only_with:
            raise ValueError("within needs only_with.")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError(f"range must be [lowest, highest], but is {list(self.range)}.")
        return self
