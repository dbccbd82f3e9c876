"""The chapter on the marginal structural model."""

from dtrlib._released.report.evidence.common import selection
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table
from dtrlib.display.words import listing, percent, size_in_points
from dtrlib.estimators.msm import MarginalStructuralModel
from dtrlib.inference.comparison import contrasts
from dtrlib.workbench.studies.study import Study


def finding(study: Study) -> str:
    words, msm = study.words, study.curves["msm"]
    if msm.best is None:
        return "The model gives no rule an estimate at the end of follow-up."
    agreement = "as without the model"
    if msm.best != selection(study).best:
        agreement = f"where without the model it is lowest under {words.quoted(selection(study).best)}"
    gap = (msm.standings() - study.curves["aj"].standings()).abs().max()
    return (
        f"The modelled risk is lowest under {words.quoted(msm.best)}, at {percent(msm.risk(msm.best))}, {agreement}. "
        f"At {words.horizon} the model and Aalen-Johansen differ by at most {size_in_points(gap)}."
    )


def formula(study: Study) -> str:
    return " ".join(study.params.msm.formula.split())


def baseline(study: Study) -> str:
    return listing(study.params.msm.baseline)


def curves_chart(study: Study) -> Chart:
    return study.curves["aj"].plot(beside=[study.curves["msm"]])


def risk_table(study: Study) -> Table:
    msm = study.curves["msm"]
    gaps = contrasts(msm, times=[study.cohort.horizon], bootstrap=study.bootstrap)
    return msm.table(gaps, beside=[study.curves["aj"]], bootstrap=study.bootstrap)


def coefficients_table(study: Study) -> Table:
    msm = study.curves["msm"]
    assert isinstance(msm, MarginalStructuralModel)
    return msm.table_coefficients()
