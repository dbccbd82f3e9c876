"""Results within strata."""

import math

from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table
from dtrlib.display.words import counted, percent
from dtrlib.workbench.studies.study import Study

_MOST_PANELS = 8


def finding(study: Study) -> str:
    assert study.strata
    cv, common = study.strata.cv, study.strata.common_cv
    estimator = "Aalen-Johansen" if cv.estimator == "aj" else "the marginal structural model"
    opening = f"By {estimator}, giving each subgroup its own best rule has a risk of {percent(cv.in_sample_risk)}"
    if math.isnan(cv.risk):
        return f"{opening}. Too few follow those rules within each fold to cross-validate it."
    failed = f", leaving out {counted(cv.failed, 'fold')} without an estimate" if cv.failed else ""
    return (
        f"{opening} in sample, and {percent(cv.risk)} when cross-validated{failed}. Choosing one rule for all has a "
        f"cross-validated risk of {percent(common.risk)}."
    )


def best_table(study: Study) -> Table:
    assert study.strata
    return study.strata.table(study.curves["aj"], bootstrap=study.bootstrap)


def which_are_drawn(study: Study) -> str:
    total = len(study.strata.sizes) if study.strata else 0
    return f"the first {_MOST_PANELS} of {total} subgroups" if total > _MOST_PANELS else "each subgroup"


def curves_chart(study: Study) -> Chart:
    assert study.strata
    return study.strata.plot(study.curves["aj"], _MOST_PANELS)
