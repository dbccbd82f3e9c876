"""The robustness chapter: does the answer survive other estimators, caps on the weights and a fixed hazard?"""

import pandas as pd

from dtrlib._released.report.evidence.common import selection, shown
from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import percent, points
from dtrlib.workbench.studies.study import Study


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
    return code.outcome_model(study.params, study.words)


def estimators_chart(study: Study) -> Chart:
    aj, *others = study.curves.values()
    return aj.plot_forest(beside=others, truth=study.details.get("truth"), bootstrap=study.bootstrap)


def estimators_table(study: Study) -> Table:
    aj, *others = study.curves.values()
    return aj.table(regimes=study.featured, beside=others, truth=study.details.get("truth"))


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
    return study.curves["aj"].table(regimes=study.featured, beside=[study.fixed_competing], bootstrap=study.bootstrap)
