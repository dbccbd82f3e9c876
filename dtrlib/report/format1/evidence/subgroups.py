"""Results within strata."""

import math

import altair as alt
import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import ESTIMATORS, FLAG, MISSING, capital, counted, percent, with_interval
from dtrlib.report.format1.evidence.common import at_horizon, shown
from dtrlib.studies.study import Study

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
    words, strata, published = study.words, study.strata, study.table("strata")
    rows = []
    for (stratum, by_estimator), size in zip(strata.curves.items(), words.parts(strata.sizes.values()), strict=True):
        own = at_horizon(published[published["stratum"] == stratum])
        usual = percent(own.loc[own["regime"] == OBSERVED, "estimate"].iloc[0])
        for estimator, result in by_estimator.items():
            best = result.best
            name = MISSING if best is None else best + f" {FLAG}" * (best in strata.thin[stratum])
            if estimator == "aj":
                rows.append((stratum, size, name, _risk(own, best, estimator), usual))
            else:
                rows.append(("by the model", "", name, _risk(own, best, estimator), ""))
    titles = ["Subgroup", capital(words.people), "Best rule", "Its risk", "Usual care"]
    note = f"{words.level} intervals, which do not allow for the choice."
    return table(dict(zip(titles, zip(*rows, strict=True), strict=True)), text_columns=3, note=note)


def which_are_drawn(study: Study) -> str:
    total = len(study.strata.sizes) if study.strata else 0
    return f"the first {_MOST_PANELS} of {total} subgroups" if total > _MOST_PANELS else "each subgroup"


def curves_chart(study: Study) -> Chart:
    assert study.strata
    words, rows = study.words, study.table("strata")
    rows = rows[rows["outcome"] == "event"].drop(columns=["lower", "upper"])
    if rows["estimator"].nunique() > 1:
        rows = rows.assign(kind=rows["estimator"].map(ESTIMATORS))
    panels = []
    for stratum in rows["stratum"].unique()[:_MOST_PANELS]:
        own = charts.labelled(rows[rows["stratum"] == stratum], words, shown(study))
        thin = [name for name in shown(study) if name in study.strata.thin[stratum] and name not in words.thin]
        title = alt.Title(stratum, subtitle=[f"{FLAG} here: {words.regime(name)}" for name in thin], frame="group")
        panel = charts.steps(own, words, words.risk_axis(), study.cohort.horizon)
        panels.append(panel.properties(title=title, width=charts.WIDTH // 2 - 30, height=190))
    chart = alt.concat(*panels, columns=2).resolve_scale(y="shared")
    return charts.finish(chart, words, "Step curves of the risk under each rule, by subgroup.", shown(study))


def _risk(rows: pd.DataFrame, regime: str | None, estimator: str) -> str:
    own = rows[(rows["regime"] == regime) & (rows["estimator"] == estimator)]
    if own.empty:
        return MISSING
    row = own.iloc[0]
    limits = ("boot_lower", "boot_upper") if pd.isna(row["lower"]) and "boot_lower" in row else ("lower", "upper")
    return with_interval(percent, row["estimate"], *row[list(limits)])
