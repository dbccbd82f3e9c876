"""All that a chapter imports besides `dtrlib`. Study folders hold copies of the chapters, so these names must last."""

from dtrlib._released.report import protocol
from dtrlib._released.report.chapter import begin, note_changes
from dtrlib._released.report.example import example_people, example_table
from dtrlib.display import code
from dtrlib.display.frames import at_horizon, resampled_as
from dtrlib.display.summaries import intervals
from dtrlib.display.tables import table
from dtrlib.display.words import capital, counted, listing, number, only_if, percent, points, size_in_points
from dtrlib.workbench.report import provenance, trial
from dtrlib.workbench.report.arms import Arms
from dtrlib.workbench.report.working import columns_in_use, columns_of_codes, sample, treatment_regression
from dtrlib.workbench.studies.inputs import learner
from dtrlib.workbench.studies.protocol import Protocol

__all__ = [
    "Arms",
    "Protocol",
    "at_horizon",
    "begin",
    "capital",
    "code",
    "columns_in_use",
    "columns_of_codes",
    "counted",
    "example_people",
    "example_table",
    "intervals",
    "learner",
    "listing",
    "note_changes",
    "number",
    "only_if",
    "percent",
    "points",
    "protocol",
    "provenance",
    "resampled_as",
    "sample",
    "size_in_points",
    "table",
    "treatment_regression",
    "trial",
]
