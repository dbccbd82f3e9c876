"""The charts of the results that have a `plot`. The report draws the same ones, in the study's own words."""

from collections.abc import Sequence

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts
from dtrlib.display.charts import Chart
from dtrlib.display.words import Words, capital, listing, percent


def risk_curves(
    frame: pd.DataFrame,
    words: Words,
    regimes: Sequence[str],
    *,
    outcome: str = "event",
    at_risk: pd.DataFrame | None = None,
    bands: bool = False,
) -> Chart:
    """From rows like those of curves.csv, with a `kind` column if a regime has more than one curve."""
    shown, horizon = [*regimes, OBSERVED], int(frame["time"].max())
    rows = charts.labelled(frame[frame["outcome"] == outcome], words, shown)
    chart = charts.steps(rows, words, words.risk_axis(outcome), horizon, bands=bands)
    if at_risk is not None:
        chart = charts.with_numbers_at_risk(chart, charts.labelled(at_risk, words, shown), words, horizon)
    return charts.finish(chart, words, _describe(words.risk_axis(outcome), rows), shown)


def treated_curves(frame: pd.DataFrame, words: Words, regimes: Sequence[str]) -> Chart:
    shown, horizon = [*regimes, OBSERVED], int(frame["time"].max()) + 1
    rows = charts.labelled(frame.rename(columns={"boot_lower": "lower", "boot_upper": "upper"}), words, shown)
    rows = charts.held_to_the_end(rows, horizon)
    title = capital(f"{words.people} who have started {words.treatment}")
    return charts.finish(charts.steps(rows, words, title, horizon), words, _describe(title, rows), shown)


def cross_validation_curves(curves: pd.DataFrame, risks: pd.DataFrame, words: Words, best: str | None) -> Chart:
    """From rows like those of cv_curves.csv and curves.csv. `best` names the in-sample curve, if it is a regime's."""
    ours, plain = (table[table["outcome"] == "event"] for table in (curves, risks))
    if best:
        in_sample = charts.labelled(plain, words, [best]).assign(series=f"In sample: {words.regime(best)}")
    else:
        in_sample = ours.assign(estimate=ours["in_sample"], series="In sample", colour="#56B4E9")
    validated = ours.assign(estimate=ours["cross_validated"], series="Cross-validated", colour="#000000", dashed=True)
    rows = pd.concat([in_sample, validated, charts.labelled(plain, words, [OBSERVED])])
    chart = charts.steps(rows, words, words.risk_axis(), int(ours["time"].max()), bands=True)
    return charts.finish(chart, words, _describe(words.risk_axis(), rows), [best] if best else words.featured)


def _describe(title: str, rows: pd.DataFrame) -> str:
    ends = rows[rows["time"] == rows["time"].max()].drop_duplicates("series")
    values = listing(
        f"{percent(value)} for {name}" for name, value in zip(ends["series"], ends["estimate"], strict=True)
    )
    return f"Step curves over time. {title}, at the end: {values}."
