"""A variable's definition in plain words."""

from dtrlib.workbench.data.durations import in_words
from dtrlib.workbench.data.records.variable_schema import Baseline, Variable

_OPENINGS = {
    "number": "{subject}, as recorded for the stay",
    "category": "{subject}, as recorded for the stay",
    "min": "The lowest {subject} {window}",
    "max": "The highest {subject} {window}",
    "last": "The latest {subject} {window}",
    "sum": "The total of {subject} {window}",
    "any": "1 if there is a record of {subject} {window}, else 0",
    "count": "The number of records of {subject} {window}",
    "running": "1 while an episode of {subject} is running, else 0",
    "days_since": "The days since the latest record of {subject}",
    "years_since": "The years since the latest record of {subject}",
    "since_admission": "The {subject} since admission or enrolment",
    "calendar": "The date, as a decimal year",
    "sofa": "The SOFA score ({subject}), from the worst values {window}; an organ without records scores 0",
    "ever": "1 once {subject} has held during the stay, else 0",
    "compute": "Computed as {subject}",
}
_WINDOWS = {"stay": "since admission", "all": "at any time so far"}
_STAGES = {"creatinine": "KDIGO stage by creatinine", "urine": "KDIGO stage by urine output"}


def describe(variable: Variable) -> str:
    subject = _STAGES[variable.kdigo] if variable.kdigo else variable.subject
    window = _WINDOWS.get(variable.window) or f"in the past {in_words(variable.window)}"
    if variable.fio2:
        subject = f"ratio of {subject} to the latest {variable.fio2}"
    if variable.before_admission:
        window = f"since {in_words(variable.before_admission)} before admission"
    clauses = [_OPENINGS[variable.kind].format(subject=subject, window=window)]
    if variable.carry_forward:
        clauses.append(f"if there is none, the latest in the past {in_words(variable.carry_forward)}")
    if variable.otherwise is not None:
        clauses.append(f"failing that, {variable.otherwise:g}")
    if variable.recode:
        clauses.append(", ".join(f"'{old}' is read as '{new}'" for old, new in variable.recode.items()))
    if variable.at_entry:
        clauses.append("fixed at time zero")
    return "; ".join(clauses) + "." + (_baseline(variable.baseline) if variable.baseline else "")


def _baseline(baseline: Baseline) -> str:
    origins = [f"the median from {in_words(baseline.earlier)} to 7 days before admission"] if baseline.earlier else []
    if baseline.age:
        origins.append("an estimate from age and sex" + (f" (not if {baseline.unless})" if baseline.unless else ""))
    usual = " or, without one, ".join(origins)
    return f" The baseline is {usual}. The lowest value of the past 7 days takes its place where that is lower."
