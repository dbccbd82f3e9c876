"""The robustness chapter: does the answer survive other estimators, caps on the weights and a fixed hazard?"""

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import ESTIMATORS, percent, points
from dtrlib.report.format1.evidence.common import at_horizon, curves, selection, shown, with_truth
from dtrlib.report.format1.evidence.risks import intervals
from dtrlib.report.format1.evidence.weighting import method_of
from dtrlib.studies.study import Study


def has_any(study: Study) -> bool:
    return len(study.curves) > 1 or study.has("robustness") or study.has("fixed_competing")


def finding(study: Study) -> str:
    words, best = study.words, selection(study).best
    versions = [(result.risk(best), result.risk(OBSERVED)) for result in study.curves.values()]
    varied = ["the estimator"] * (len(versions) > 1)
    if study.has("robustness"):
        capped = study.table("robustness").pivot(index="percentile", columns="regime", values="estimate")
        versions += list(zip(capped[best], capped[OBSERVED], strict=True))
        varied.append("the cap on the weights")
    if not varied:
        return fixed_competing_finding(study)
    risks = pd.DataFrame(versions, columns=["best", "usual"]).dropna()
    gaps = risks["best"] - risks["usual"]
    if (gaps == 0).all():
        side = "It equals usual care’s throughout"
    elif (gaps < 0).all() or (gaps > 0).all():
        side = f"The estimate stays {'below' if gaps.iloc[0] < 0 else 'above'} usual care’s throughout"
    else:
        side = "Whether it is below usual care’s depends on these choices"
    gain = selection(study).difference
    caveat = " The main analysis cannot tell the two apart." if gain.lower <= 0 <= gain.upper else ""
    return (
        f"As {' and '.join(varied)} {'change' if len(varied) > 1 else 'changes'}, the risk under {words.quoted(best)} "
        f"runs from {percent(risks['best'].min())} to {percent(risks['best'].max())}. {side}: the difference runs from "
        f"{points(gaps.min())} to {points(gaps.max())} percentage points.{caveat}"
    )


def outcome_model(study: Study) -> str:
    asked = study.params.dr
    formula = " ".join((asked.outcome_model or study.params.weights.treatment_model).split())
    return f"{method_of(asked.learner, 'a lightly penalised logistic regression')} with the terms {formula}"


def estimators_chart(study: Study) -> Chart:
    words = study.words
    rows = pd.concat(at_horizon(curves(study, name)).assign(kind=ESTIMATORS[name]) for name in study.curves)
    rows = charts.labelled(with_truth(study, rows), words, shown(study))
    chart = charts.forest(rows, f"{words.risk_axis()} within {words.horizon}")
    return charts.finish(chart, words, f"Each rule’s risk by each estimator. {finding(study)}", shown(study))


def estimators_table(study: Study) -> Table:
    words, names = study.words, shown(study)
    columns = {"Rule": list(map(words.regime, names))}
    for name in study.curves:
        columns[ESTIMATORS[name]] = list(at_horizon(curves(study, name))["estimate"].reindex(names).map(percent))
    if study.has("truth"):
        columns["Truth"] = list(at_horizon(study.table("truth")).loc[names, "estimate"].map(percent))
    return table(columns)


def truncation_table(study: Study) -> Table:
    words, names = study.words, shown(study)
    risks = study.table("robustness").drop_duplicates(["regime", "percentile"])
    risks = risks.pivot(index="regime", columns="percentile", values="estimate").loc[names].iloc[:, ::-1]
    titles = ["No cap" if percentile == 100 else f"Percentile {percentile:g}" for percentile in risks]
    columns = {title: risks[percentile].map(percent) for title, percentile in zip(titles, risks, strict=True)}
    return table({"Rule": map(words.regime, names), **columns})


def fixed_competing_finding(study: Study) -> str:
    assert study.fixed_competing
    words, best = study.words, selection(study).best
    return (
        f"With the hazard of {words.competing} held at usual care’s, the risk under {words.quoted(best)} is "
        f"{percent(study.fixed_competing.risk(best))} in place of {percent(study.curves['aj'].risk(best))}."
    )


def fixed_competing_table(study: Study) -> Table:
    assert study.fixed_competing
    words, names = study.words, shown(study)
    fixed = at_horizon(curves(study, "fixed_competing", table="fixed_competing"))
    columns = {
        "Rule": map(words.regime, names),
        "Main analysis": intervals(at_horizon(curves(study)), names),
        f"With usual care’s hazard of {words.competing}": intervals(fixed, names),
    }
    return table(columns)
