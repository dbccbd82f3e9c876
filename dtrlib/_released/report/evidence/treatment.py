"""The chapter on how many people each regime would treat."""

from dtrlib._released.report.evidence.summary import how_many_treated
from dtrlib.base.results import OBSERVED
from dtrlib.display.charts import Chart
from dtrlib.display.frames import at_horizon
from dtrlib.display.tables import Table
from dtrlib.display.words import percent
from dtrlib.workbench.studies.study import Study


def finding(study: Study) -> str:
    shares = at_horizon(study.table("treated"))["estimate"].drop(OBSERVED)
    low, high = percent(shares.min()), percent(shares.max())
    return how_many_treated(study) + (f" Over all the rules, the share runs from {low} to {high}." * (low != high))


def curves_chart(study: Study) -> Chart:
    return study.treated.plot(study.featured, bootstrap=study.bootstrap)


def shares_table(study: Study) -> Table:
    return study.treated.table(study.curves["aj"], bootstrap=study.bootstrap)


def trade_off_chart(study: Study) -> Chart:
    return study.treated.plot_against(study.curves["aj"])
