"""The chapter on choosing a regime: cross-validation, and intervals that allow for the choice."""

import math

from dtrlib._released.report.evidence.common import ranked, selection
from dtrlib.base.results import OBSERVED
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import ESTIMATORS, counted, listing, percent, points
from dtrlib.workbench.studies.study import Study


def finding(study: Study) -> str:
    cv = study.cv
    if math.isnan(cv.risk):
        return "Cross-validation gave no estimate: too few follow the chosen rule within each fold."
    reading = "" if cv.optimism > -0.0005 else " Below zero, it shows the noise of small folds, not a hidden gain."
    subject = (
        "The best rule’s risk" if cv.estimator == "aj" else "By the marginal structural model, its best rule’s risk"
    )
    if cv.failed:
        reading += (
            f" This leaves out {cv.failed:,} of {len(cv.folds):,} folds that gave no estimate, and may be biased."
        )
    return (
        f"{subject} is {percent(cv.in_sample_risk)} in the data that chose it. Choosing in one part of the data and "
        f"measuring in another gives {percent(cv.risk)}, so the optimism is {points(cv.optimism)} percentage points."
        f"{reading} Under usual care the risk is {percent(study.curves['aj'].risk(OBSERVED))}."
    )


def design(study: Study) -> str:
    words, asked, folds = study.words, study.params.cv, study.cv.folds["fold"].nunique()
    dealt = (
        f"{folds} folds given by the column “{asked.fold_column}”"
        if asked.fold_column
        else f"{folds} random folds of {words.people}"
    )
    repeated = f", dealt {asked.repeats:,} times" if asked.repeats > 1 else ""
    weights = "refitted without each fold" if asked.refit_weights else "fitted once to everyone"
    estimator = "Aalen-Johansen estimator" if study.cv.estimator == "aj" else ESTIMATORS["msm"].lower()
    return f"{dealt}{repeated}, with the {estimator} and with weights {weights}"


def curves_chart(study: Study) -> Chart:
    return study.cv.plot(study.curves["aj"])


def folds_table(study: Study) -> Table:
    return study.cv.table()


def wins(study: Study) -> str:
    words, rows, total = study.words, study.table("cv_wins"), len(study.cv.folds)
    if rows.empty:
        return "No rule could be chosen in any fold."
    leader, most = words.quoted(rows["regime"].iloc[0]), rows["wins"].iloc[0]
    if most == total:
        return f"{leader} won in all {total:,} training sets."
    top = "None won in more than" if (rows["wins"] == most).sum() > 1 else f"The most frequent, {leader}, won in"
    return f"{counted(len(rows), 'rule')} won in at least one of the {total:,} training sets. {top} {most:,}."


def wins_table(study: Study) -> Table:
    words, rows = study.words, study.table("cv_wins")
    columns = {
        "Rule": rows["regime"].map(words.regime),
        "Times chosen": rows["wins"],
        "Share": rows["share"].map(percent),
    }
    return table(columns, rest="cv_wins.csv")


def winner_table(study: Study) -> Table:
    return selection(study).table()


def contenders(study: Study) -> str:
    words, chosen = study.words, selection(study)
    others = [name for name in ranked(study) if name in chosen.contenders and name != chosen.best]
    if not others:
        return f"No other rule is left beside {words.quoted(chosen.best)}."
    named = f": {listing(map(words.quoted, others))}" if len(others) <= 6 else ""
    return (
        f"Of the {len(chosen.regimes):,} rules with an estimate, {len(others):,} cannot be told from "
        f"{words.quoted(chosen.best)}{named}."
    )


def simultaneous_chart(study: Study) -> Chart:
    return selection(study).plot(truth=study.details.get("truth"))


def simultaneous_table(study: Study) -> Table:
    return selection(study).table(every_regime=True)
