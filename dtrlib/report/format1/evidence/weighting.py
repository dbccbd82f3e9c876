"""The chapter on the weights: their models, their sizes, and the support behind each regime."""

from functools import partial
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import MISSING, capital, counted, number, percent, with_interval
from dtrlib.report.format1.evidence.common import ranked, selection
from dtrlib.studies.study import Study

_MOST_COVARIATES = 20


def finding(study: Study) -> str:
    words, best = study.words, selection(study).best
    support = study.table("support").set_index("regime").loc[best]
    thin, total = len(words.thin.keys() - {OBSERVED}), len(study.weights.regimes)
    flagged = f"Support is thin for {thin:,} of {counted(total, 'rule')}." if thin else "No rule has thin support."
    return (
        f"Under the best rule, {words.quoted(best)}, {words.count(support['compatible'])} of "
        f"{study.cohort.n_people:,} {words.people} are never censored. Weighted, they are as informative as "
        f"{number(support['effective_size'], 0)} equally weighted ones, and the largest weight is "
        f"{number(support['max_weight'], 1)}. {flagged}"
    )


def model(study: Study, name: str = "treatment") -> str:
    """How the treatment model or the loss model was fitted."""
    models = study.params.weights
    formula, learner = {
        "treatment": (models.treatment_model, models.treatment_learner),
        "loss": (models.loss_model or "time", models.loss_learner),
    }[name]
    return f"{method_of(learner, 'a pooled logistic regression')} with the terms {' '.join(formula.split())}"


def method_of(learner: str, logistic: str) -> str:
    names = {"gradient_boosting": "cross-fitted gradient boosting", "random_forest": "a cross-fitted random forest"}
    return names.get(learner, logistic)


def has_coefficients(study: Study, name: str) -> bool:
    return bool((study.table("coefficients")["model"] == name).any())


def odds_ratios(study: Study, name: str = "treatment") -> Table:
    rows = study.table("coefficients")
    rows = rows[(rows["model"] == name) & (rows["term"] != "Intercept")]
    words = study.words
    logs = rows[["estimate", "lower", "upper"]].to_numpy()
    columns = {
        "Term": [words.column(term) for term in rows["term"]],
        f"Log odds ratio ({words.level} interval)": [with_interval(partial(number, digits=3), *each) for each in logs],
        "Odds ratio": [number(value) for value in np.exp(logs[:, 0].clip(max=700))],
    }
    note = "For one unit more of each term."
    if any("[T." in term for term in rows["term"]):
        note += " A term such as a[T.b] compares level b with the unlisted level."
    return table(columns, note=note, rest="coefficients.csv", most=40)


def support_table(study: Study) -> Table:
    words = study.words
    rows = study.table("support").set_index("regime").loc[[OBSERVED, *ranked(study)]]
    return table(
        {
            "Rule": rows.index.map(words.regime),
            "Never censored": rows["compatible"].map(words.count),
            "Events": rows["events"].map(words.count),
            "Told to start": [MISSING, *map(words.count, rows["due"].iloc[1:])],
            "Did start": [MISSING, *map(words.count, rows["started"].iloc[1:])],
            "Chance of starting": rows["chance_of_start"].map(percent),
            "Effective size": [number(size, 0) for size in rows["effective_size"]],
            "Mean weight": rows["mean_weight"].map(number),
            "Largest weight": [number(weight, 1) for weight in rows["max_weight"]],
        },
        rest="support.csv",
    )


def thin_table(study: Study) -> Table:
    words = study.words
    columns = {"Rule": map(words.regime, words.thin), "Why": [f"{capital(why)}." for why in words.thin.values()]}
    return table(columns, text_columns=2, rest="support.csv")


def weights_chart(study: Study) -> Chart:
    """The best regime's weights in each period, from their quantiles."""
    words, best = study.words, selection(study).best
    rows = study.diagnostics.to_frame()
    rows = rows[(rows["regime"] == best) & (rows["compatible"] >= study.disclosure.fewest_described)]
    rows = rows.rename(columns=lambda name: name.removeprefix("weight_"))
    rows = rows[["time", "min", "q25", "median", "q75", "q99", "max"]]
    horizon, colour = study.cohort.horizon, words.colour(best)
    when = charts.time_axis(words, horizon).scale(domain=[-0.6, horizon - 0.4], nice=False)
    chart = charts.base(rows).encode(x=when, tooltip=charts.tips(rows, dict.fromkeys(rows, ".2f") | {"time": "d"}))
    height: dict[str, Any] = {
        "title": "Weight (log scale)",
        "scale": alt.Scale(type="log", base=2),
        "axis": alt.Axis(format="~g"),
    }
    box = min(18, max(1, 0.6 * charts.WIDTH / horizon))
    layers = alt.layer(
        chart.mark_rule(color=colour).encode(y=alt.Y("min:Q", **height), y2="q99:Q"),
        chart.mark_rule(color=colour, strokeWidth=box, opacity=0.55).encode(y=alt.Y("q25:Q", **height), y2="q75:Q"),
        chart.mark_tick(color=charts.INK, size=box, orient="horizontal").encode(y=alt.Y("median:Q", **height)),
        chart.mark_point(color=colour, size=25).encode(y=alt.Y("max:Q", **height)),
    ).properties(width=charts.WIDTH, height=charts.HEIGHT, title=words.regime(best))
    description = f"Box plots of the weights over time under {best}. The largest is {number(rows['max'].max(), 1)}."
    return charts.finish(layers, words, description, [best])


def has_balance(study: Study) -> bool:
    return not _mean_imbalance(study).empty


def balance_finding(study: Study) -> str:
    before, after = _mean_imbalance(study).abs().max()
    return (
        f"Under the best rule the largest imbalance is {before:.3f} standard deviations before weighting and "
        f"{after:.3f} after."
    )


def balance_chart(study: Study) -> Chart:
    words, best, means = study.words, selection(study).best, _mean_imbalance(study)
    means = means.loc[means.abs().max(axis=1).nlargest(_MOST_COVARIATES).index]
    rows = means.rename(columns={"before": "Before weighting", "after": "After weighting"}).reset_index()
    rows = rows.melt("covariate", var_name="kind", value_name="estimate")
    rows = rows.assign(series=rows["covariate"].map(words.column), colour=words.colour(best))
    chart = charts.forest(rows, "Difference, in standard deviations", reference=0, style=".2f")
    return charts.finish(chart, words, f"Covariate balance. {balance_finding(study)}")


def cap(study: Study) -> str:
    truncation = study.weights.truncation
    assert truncation
    return (
        f"{truncation.value:g}" if truncation.value else f"percentile {truncation.percentile:g} of each rule’s weights"
    )


def truncation_table(study: Study) -> Table:
    words = study.words
    rows = study.table("truncation").set_index("regime").loc[[OBSERVED, *ranked(study)]]
    return table(
        {
            "Rule": rows.index.map(words.regime),
            "Rows capped": rows["rows_capped"].map(words.count),
            "Largest weight before": [number(weight, 1) for weight in rows["max_before"]],
            "Largest weight after": [number(weight, 1) for weight in rows["max_after"]],
            "Risk before": rows["risk_before"].map(percent),
            "Risk after": rows["risk_after"].map(percent),
        },
        rest="truncation.csv",
    )


def _mean_imbalance(study: Study) -> pd.DataFrame:
    """Each covariate's difference under the best regime, averaged over the rows that follow it."""
    best = selection(study).best
    rows = study.table("balance").merge(study.diagnostics.to_frame()[["regime", "time", "compatible"]])
    rows = rows[rows["regime"] == best].dropna(subset=["before", "after"]).set_index("covariate")
    totals = rows[["before", "after"]].mul(rows["compatible"], axis=0).groupby(level=0, sort=False).sum()
    return totals.div(rows["compatible"].groupby(level=0).sum(), axis=0).rename_axis("covariate")
