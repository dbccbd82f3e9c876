"""All that a chapter imports besides `dtrlib`. Study folders hold copies of the chapters, so these names must last."""

from dtrlib.display.finding import Finding
from dtrlib.workbench.report import listings, manuscript, paper, protocol, provenance, summary, supplement, trial
from dtrlib.workbench.report.arms import Arms
from dtrlib.workbench.report.chapter import open_chapter as begin
from dtrlib.workbench.report.listings import table
from dtrlib.workbench.report.protocol import open_protocol as begin_protocol
from dtrlib.workbench.report.working import columns_in_use, columns_of_codes, sample, treatment_regression
from dtrlib.workbench.site.home import keep_params
from dtrlib.workbench.studies.estimates import estimate, headline, resample
from dtrlib.workbench.studies.inputs import make_weights as weigh
from dtrlib.workbench.studies.outcomes import secondary_outcomes
from dtrlib.workbench.studies.subgroups import by_stratum

__all__ = [
    "Arms",
    "Finding",
    "begin",
    "begin_protocol",
    "by_stratum",
    "columns_in_use",
    "columns_of_codes",
    "estimate",
    "headline",
    "keep_params",
    "listings",
    "manuscript",
    "paper",
    "protocol",
    "provenance",
    "resample",
    "sample",
    "secondary_outcomes",
    "summary",
    "supplement",
    "table",
    "treatment_regression",
    "trial",
    "weigh",
]
