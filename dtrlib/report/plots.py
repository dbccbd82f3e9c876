"""The charts of the results that have a `plot`. The report draws the same ones, in the study's own words."""

from collections.abc import Sequence

import pandas as pd

from dtrlib.crossval import CrossValidation
from dtrlib.curves import Curves
from dtrlib.diagnostics import diagnose
from dtrlib.errors import InputError
from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.direct import TreatedProportion
from dtrlib.regimes import OBSERVED
from dtrlib.report import charts
from dtrlib.report.charts import Chart
from dtrlib.report.words import Words, capital, listing, percent
from dtrlib.results import OUTCOMES
from dtrlib.weights import Weights


def plot_curves(curves: Curves, outcome: str, regimes: Sequence[str] | None) -> Chart:
    if outcome not in OUTCOMES:
        raise InputError(f"The outcome must be 'event' or 'competing', but was '{outcome}'.")
    words, at_risk = _context(curves.population, regimes or curves.featured(), curves.level)
    frame = curves.to_frame().dropna(subset="estimate")
    return risk_curves(frame, words, words.featured, outcome=outcome, at_risk=at_risk)


def plot_treated(treated: TreatedProportion, regimes: Sequence[str] | None) -> Chart:
    words, _ = _context(treated.weights, regimes or aalen_johansen(treated.weights).featured())
    return treated_curves(treated.to_frame(), words, words.featured)


def plot_cross_validation(cv: CrossValidation) -> Chart:
    aj = aalen_johansen(cv.weights)
    return cross_validation_curves(cv, aj, _context(cv.weights, aj.featured())[0])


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


def cross_validation_curves(cv: CrossValidation, aj: Curves, words: Words) -> Chart:
    ours, plain = (table[table["outcome"] == "event"] for table in (cv.curves(), aj.to_frame()))
    if aj.best and cv.estimator == "aj" and "stratum" not in cv.folds:
        in_sample = charts.labelled(plain, words, [aj.best]).assign(series=f"In sample: {words.regime(aj.best)}")
    else:
        in_sample = ours.assign(estimate=ours["in_sample"], series="In sample", colour="#56B4E9")
    validated = ours.assign(estimate=ours["cross_validated"], series="Cross-validated", colour="#000000", dashed=True)
    rows = pd.concat([in_sample, validated, charts.labelled(plain, words, [OBSERVED])])
    chart = charts.steps(rows, words, words.risk_axis(), cv.weights.cohort.horizon, bands=True)
    return charts.finish(chart, words, _describe(words.risk_axis(), rows), [aj.best or OBSERVED])


def _context(weights: Weights, regimes: Sequence[str], level: float = 0.95) -> tuple[Words, pd.DataFrame]:
    regimes = [name for name in regimes if name != OBSERVED]
    support = diagnose(weights.restricted(regimes))
    return Words.for_cohort(weights.cohort, {}, level, featured=regimes, thin=support.thin), support.to_frame()


def _describe(title: str, rows: pd.DataFrame) -> str:
    ends = rows[rows["time"] == rows["time"].max()].drop_duplicates("series")
    values = listing(
        f"{percent(value)} for {name}" for name, value in zip(ends["series"], ends["estimate"], strict=True)
    )
    return f"Step curves over time. {title}, at the end: {values}."
