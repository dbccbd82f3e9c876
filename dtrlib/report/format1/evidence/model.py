"""The chapter on the marginal structural model."""

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import plots
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import ESTIMATORS, capital, listing, number, percent, points, size_in_points
from dtrlib.report.format1.evidence.common import at_horizon, curves, ranked, selection
from dtrlib.report.format1.evidence.risks import intervals
from dtrlib.studies.study import Study


def finding(study: Study) -> str:
    words, msm = study.words, study.curves["msm"]
    if msm.best is None:
        return "The model gives no rule an estimate at the end of follow-up."
    agreement = "as without the model"
    if msm.best != selection(study).best:
        agreement = f"where without the model it is lowest under {words.quoted(selection(study).best)}"
    gap = (at_horizon(curves(study, "msm"))["estimate"] - at_horizon(curves(study))["estimate"]).abs().max()
    return (
        f"The modelled risk is lowest under {words.quoted(msm.best)}, at {percent(msm.risk(msm.best))}, {agreement}. "
        f"At {words.horizon} the model and Aalen-Johansen differ by at most {size_in_points(gap)}."
    )


def formula(study: Study) -> str:
    return " ".join(study.params.msm.formula.split())


def baseline(study: Study) -> str:
    return listing(study.params.msm.baseline)


def curves_chart(study: Study) -> Chart:
    rows = pd.concat(curves(study, name).assign(kind=ESTIMATORS[name]) for name in ("aj", "msm"))
    return plots.risk_curves(rows.drop(columns=["lower", "upper"]), study.words, study.featured)


def risk_table(study: Study) -> Table:
    words, names = study.words, ranked(study)
    gaps = study.table("contrasts")
    gaps = gaps[(gaps["estimator"] == "msm") & (gaps["measure"] == "difference") & (gaps["reference"] == OBSERVED)]
    gaps = gaps[gaps["time"] == study.cohort.horizon]
    columns = {
        "Rule": list(map(words.regime, names)),
        "Modelled risk": intervals(at_horizon(curves(study, "msm")), names),
        "Aalen-Johansen": intervals(at_horizon(curves(study)), names),
    }
    if len(gaps):
        gaps = gaps.assign(lower=gaps.get("boot_lower"), upper=gaps.get("boot_upper"))
        columns["Model minus usual care"] = intervals(at_horizon(gaps), names, points)
    note = "The model’s intervals come from the bootstrap" + (
        "." if study.bootstrap else ", which this study does not run."
    )
    return table(columns, note=f"{words.level} intervals. {note}", rest="curves.csv")


def coefficients_table(study: Study) -> Table:
    """Of a model with coefficients for each regime, the best regime's."""
    words, best, rows = study.words, selection(study).best, study.table("coefficients")
    rows = rows[rows["model"].str.startswith("msm_") & rows["regime"].isin(["", best])]
    columns = {"Term": list(rows["term"].unique())}
    for name, own in rows.groupby("model", sort=False):
        title = capital(words.event if name == "msm_event" else words.competing)
        columns[f"{title}, log odds"] = intervals(
            own.set_index("term"), columns["Term"], lambda value: number(value, 3)
        )
    note = f"Each rule has its own coefficients; these are for {words.quoted(best)}." if rows["regime"].any() else ""
    return table(columns, note=note, rest="coefficients.csv", most=40)
