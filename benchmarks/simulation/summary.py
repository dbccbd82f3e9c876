"""Turns the cohorts' scores into the figure and the tables of docs/validation.md."""

import altair as alt
import numpy as np
import pandas as pd
from simulation.settings import ON_RECORDS, STOPPING, UNTIDY

from dtrlib.workbench.data.simulated import courses

_ESTIMATORS = {"aj": "Aalen-Johansen", "dr": "doubly robust"}
_PANELS = {
    "difference bias": ("Bias, points", 0, (-0.6, 0.6)),
    "difference covered": ("Interval holds the truth, %", 95, (85, 100)),
    "difference too low": ("Interval wholly too low, %", 2.5, (0, 12)),
    "winner's gain found": ("The winner shows a gain, %", 2.5, (0, 100)),
}
_TABLES = {
    "After choosing": (
        ["usual", "null", "poor overlap", "loss", "120 rules", "120 rules, null", "120 unlike rules, null"],
        [
            "winner's gain found",
            "winner's gain covered",
            "all differences covered",
            "best is a contender",
            "band covers",
        ],
    ),
    "The winner's curse": (
        ["usual", "120 rules", "120 unlike rules, null"],
        ["in-sample error", "cross-validated error", "naive gain covered"],
    ),
    "Flags": (
        ["usual", "loss", "poor overlap", "wrong treatment model", "wrong loss model", "wrong outcome model"],
        ["treatment model flagged", "loss model flagged", "disagreement flagged", "any flag"],
    ),
    "Untidy data, in which every gain is false": (
        list(UNTIDY),
        ["difference covered", "gain found", "any flag", "gain found with no flag"],
    ),
    "Stopping": (list(STOPPING), ["risk bias", "risk covered", "difference bias", "difference covered", "gain found"]),
    **{
        f"Stopping, {figure} by regime": (list(STOPPING), [f"{figure}, {regime.name}" for regime in courses.REGIMES])
        for figure in ("difference error", "difference covered")
    },
    "Each estimator": (
        ["usual", "bootstrap", "wrong treatment model", "wrong loss model"],
        ["risk bias", "risk covered", "risk too low", "difference rmse", "difference covered"],
    ),
}


def summarise(scores):
    """From each setting's scores by cohort, a row for each setting, estimator and figure, in percent or points."""
    rows = []
    for setting, cohorts in scores.items():
        for estimator in next(iter(cohorts.values()), ()):
            table = pd.DataFrame([cohort[estimator] for cohort in cohorts.values()])
            for figure, values in _figures(table, setting):
                values = 100 * values.astype(float).dropna()
                value, error = values.mean(), values.sem()
                if figure.endswith("rmse"):
                    value, error = np.sqrt(100 * value), error * 5 / np.sqrt(value)
                rows.append((setting, estimator, figure, value, error, len(values), len(table)))
    return pd.DataFrame(rows, columns=["setting", "estimator", "figure", "value", "error", "cohorts", "simulated"])


def _figures(table, setting):
    """A figure's value in each cohort. Errors come by regime, and are averaged over the regimes."""
    for name, values in table.drop(columns="refused", errors="ignore").items():
        if setting in STOPPING and name.endswith(("error", "by regime")) and name != "in-sample error":
            each = pd.DataFrame(values.dropna().tolist(), columns=[regime.name for regime in courses.REGIMES])
            yield from ((f"{name.removesuffix(' by regime')}, {regime}", each[regime]) for regime in each)
        if name.endswith("by regime"):
            continue
        if name not in ("risk error", "difference error"):
            yield name, values
            continue
        errors, measure = pd.DataFrame(values.dropna().tolist()), name.split()[0]
        yield f"{measure} bias", errors.mean(axis=1)
        yield f"{measure} rmse", (errors**2).mean(axis=1)
        if measure == "difference" and "records" in setting:
            yield from zip((regime.name for regime in ON_RECORDS), (errors[at] for at in errors), strict=True)


def tables(summary):
    on_records = [setting for setting in summary["setting"].unique() if "records" in setting]
    biases = [regime.name for regime in ON_RECORDS]
    for title, (settings, figures) in (
        _TABLES | {"Records": (on_records, [*biases, "difference covered", "winner's gain found"])}
    ).items():
        rows = summary[summary["setting"].isin(settings) & summary["figure"].isin(figures)]
        lines = [["setting", "estimator", "cohorts", *figures], ["---"] * (len(figures) + 3)]
        for (setting, estimator), each in rows.groupby(["setting", "estimator"], sort=False):
            cells = {row.figure: _cell(row) for row in each.itertuples()}
            lines.append([setting, estimator, str(each["cohorts"].max()), *(cells.get(it, "") for it in figures)])
        yield "\n".join([f"{title}\n", *(f"| {' | '.join(line)} |" for line in lines)])


def _cell(row):
    is_share = any(word in row.figure for word in ("cover", "low", "found", "flag", "contender"))
    digits = 1 if is_share else 2
    return f"{row.value:z.{digits}f}" + (f" ({row.error:.{digits}f})" if row.setting in STOPPING else "")


def chart(summary):
    """The differences from usual care in each setting, with twice their Monte Carlo errors."""
    rows = summary[summary["estimator"].isin(list(_ESTIMATORS)) & (summary["simulated"] > 1)]
    rows = rows[~rows["setting"].isin([*UNTIDY, *STOPPING])]
    rows = rows.assign(
        setting=rows["setting"].str.removesuffix(": doubly robust"), estimator=rows["estimator"].map(_ESTIMATORS)
    )
    settings = alt.Scale(domain=list(rows["setting"].unique()))
    panels = [
        _panel(rows[rows["figure"] == figure], *look, settings, labelled=figure == next(iter(_PANELS)))
        for figure, look in _PANELS.items()
    ]
    return alt.hconcat(*panels).configure_legend(orient="top")


def _panel(rows, title, nominal, span, settings, labelled):
    """A value beyond the span is written at its edge."""
    rows = rows.eval("low = value - 2 * error\nhigh = value + 2 * error")
    rows = rows.assign(**rows[["value", "low", "high"]].clip(*span), text=rows["value"].round(1))
    scale = alt.Scale(domain=span, nice=False, zero=False)
    base = alt.Chart(rows, width=150, height=alt.Step(11)).encode(
        alt.X("value", title=title, scale=scale, axis=alt.Axis(tickCount=4, grid=False)),
        alt.Y("setting", title=None, scale=settings, axis=alt.Axis(grid=True, tickBand="extent", labels=labelled)),
        alt.YOffset("estimator"),
        alt.Color("estimator", scale=alt.Scale(range=["#E69F00", "#0072B2"]), title=None),
    )
    text = base.encode(text="text")
    return alt.layer(
        base.mark_point(filled=True, opacity=1).encode(alt.Shape("estimator", legend=None)),
        base.mark_rule().encode(alt.X("low", title=title, scale=scale), x2="high"),
        text.mark_text(align="left", dx=7, fontSize=9).transform_filter(alt.datum.text < span[0]),
        text.mark_text(align="right", dx=-7, fontSize=9).transform_filter(alt.datum.text > span[1]),
        alt.Chart().mark_rule(color="grey", strokeDash=[3, 3]).encode(x=alt.XDatum(nominal, scale=scale)),
    )
