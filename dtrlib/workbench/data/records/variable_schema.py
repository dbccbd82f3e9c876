"""The keys of `records:` that define a column of the table."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dtrlib.base.schema import Section
from dtrlib.workbench.data.durations import DAY, seconds
from dtrlib.workbench.data.records.source_schema import Duration

RECENT = 7 * DAY
"""KDIGO's span for an acute rise of creatinine."""
SOFA_SOURCES = {
    "respiration": ("pao2", "fio2", "ventilation"),
    "coagulation": ("platelets",),
    "liver": ("bilirubin",),
    "cardiovascular": ("map", "dobutamine", "dopamine", "epinephrine", "norepinephrine"),
    "cns": ("gcs",),
    "renal": ("creatinine", "urine"),
}
GCS_PARTS = {"gcs_eye": 4, "gcs_verbal": 5, "gcs_motor": 6}
"""The sources that may stand for `gcs`, with the normal value of each."""


def _window(text: str) -> str:
    if text not in ("stay", "all"):
        seconds(text)
    return text


Window = Annotated[str, AfterValidator(_window)]


SUMMARIES = ("min", "max", "last", "sum")
_WINDOW = {"window", "before_admission", "at_entry"}
_PICKING = _WINDOW | {"carry_forward", "otherwise", "kdigo", "weight", "baseline", "fio2"}
_OPTIONS = {
    "number": {"recode"},
    "category": {"recode"},
    "min": _PICKING,
    "max": _PICKING,
    "last": _PICKING,
    "sum": _WINDOW | {"otherwise"},
    "any": _WINDOW,
    "count": _WINDOW,
    "running": {"at_entry"},
    "sofa": _WINDOW,
    "days_since": {"otherwise", "at_entry"},
    "years_since": {"otherwise", "at_entry"},
    "since_admission": {"at_entry"},
    "calendar": {"at_entry"},
    "ever": {"at_entry"},
    "compute": {"otherwise", "at_entry"},
}


class Baseline(Section):
    """A stay's usual creatinine: from earlier values or, failing that, from age and sex."""

    earlier: Duration | None = Field(
        default=None, description="Take the median from this long before admission until 7 days before."
    )
    age: str | None = Field(default=None, description="For an estimate, the variable above with the age in years.")
    female: str | None = Field(default=None, description="For an estimate, a condition such as `sex == 'F'`.")
    unless: str | None = Field(default=None, description="Make no estimate where this holds, as in kidney disease.")

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if bool(self.age) != bool(self.female) or (not self.age and (self.unless or not self.earlier)):
            raise ValueError("give earlier, or age and female for an estimate, or all three.")
        if self.earlier and seconds(self.earlier) <= RECENT:
            raise ValueError("the last 7 days always count, so earlier must be longer, such as 365d.")
        return self


class Variable(Section):
    """A column of the table. Exactly one of the keys from `number` to `compute` says what it is."""

    number: str | None = Field(default=None, description="A numeric column of the stays, known at admission.")
    category: str | None = Field(default=None, description="A text column of the stays, known at admission.")
    min: str | None = Field(default=None, description="The lowest value of this source in the window.")
    max: str | None = Field(default=None, description="The highest value of this source in the window.")
    last: str | None = Field(default=None, description="The latest value of this source in the window.")
    sum: str | None = Field(default=None, description="The total of this source in the window.")
    any: str | None = Field(default=None, description="1 if this source has a record in the window, else 0.")
    count: str | None = Field(default=None, description="The number of this source's records in the window.")
    running: str | None = Field(default=None, description="1 while an episode of this source is running, else 0.")
    days_since: str | None = Field(default=None, description="The days since this source's latest record.")
    years_since: str | None = Field(default=None, description="The same in years, as for age from a record of birth.")
    since_admission: Literal["days", "months", "years"] | None = Field(
        default=None, description="The time since the stay or the spell of enrolment began, in this unit."
    )
    calendar: Literal["year"] | None = Field(
        default=None, description="The date as a decimal `year`: 2015.5 is early July 2015."
    )
    sofa: Literal["total", "respiration", "coagulation", "liver", "cardiovascular", "cns", "renal"] | None = Field(
        default=None, description="The SOFA score or a part of it, at its worst in the window, by default `24h`."
    )
    ever: str | None = Field(
        default=None, description="1 once this condition on the variables above has held during the stay, else 0."
    )
    compute: str | None = Field(default=None, description="Arithmetic or a condition on the variables above.")

    window: Window = Field(
        default="stay", description="How far to look back: a length such as `24h`, `stay` (to admission) or `all`."
    )
    before_admission: Duration | None = Field(default=None, description="Open the window `stay` this much earlier.")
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
    baseline: Baseline | None = Field(
        default=None, description="For `kdigo: creatinine`, a baseline besides the lowest value of the past 7 days."
    )
    fio2: str | None = Field(
        default=None, description="Summarise P/F ratios. The records are PaO2, and this source has FiO2 as a fraction."
    )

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
        return (
            self.subject if self.kind in (*SUMMARIES, "any", "count", "running", "days_since", "years_since") else None
        )

    @property
    def drifts(self) -> bool:
        """Whether it changes between records, merely because time passes."""
        return self.kind in ("days_since", "years_since", "since_admission", "calendar")

    @property
    def organs(self) -> list[str]:
        """The parts of SOFA that it adds up."""
        return [organ for organ in SOFA_SOURCES if self.sofa in (organ, "total")]

    @model_validator(mode="before")
    @classmethod
    def _sofa_is_daily(cls, given: Any) -> Any:
        return {"window": "24h"} | given if isinstance(given, dict) and given.get("sofa") else given

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        given = [key for key, field in type(self).model_fields.items() if getattr(self, key) != field.default]
        if sum(key in _OPTIONS for key in given) != 1:
            raise ValueError(f"give exactly one of {', '.join(_OPTIONS)}.")
        if stray := [key for key in given if key != self.kind and key not in _OPTIONS[self.kind]]:
            raise ValueError(f"{' and '.join(stray)} cannot go with {self.kind}.")
        if (self.kdigo == "urine") != (self.weight is not None):
            raise ValueError("kdigo: urine and weight go together.")
        if self.baseline and self.kdigo != "creatinine":
            raise ValueError("baseline needs kdigo: creatinine.")
        if self.fio2 and self.kdigo:
            raise ValueError("fio2 cannot go with kdigo.")
        if self.before_admission and self.window != "stay":
            raise ValueError("before_admission lengthens the window `stay`, and cannot go with another.")
        if self.carry_forward and (
            self.window in ("stay", "all") or seconds(self.carry_forward) <= seconds(self.window)
        ):
            raise ValueError("carry_forward is a record's greatest age, and needs a window that is shorter.")
        return self
