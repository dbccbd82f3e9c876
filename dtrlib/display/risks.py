"""Sets the curves of several estimators, and a simulator's truth, side by side in one chart or table."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from dtrlib import display
from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED, OUTCOMES
from dtrlib.display import frames, summaries
from dtrlib.display.tables import Table
from dtrlib.display.words import ESTIMATORS, Words


class Risks(NamedTuple):
    """One estimator's tidy curves."""

    estimator: str
    rows: pd.DataFrame
    has_gaps: bool

    @property
    def title(self) -> str:
        titles = ESTIMATORS | {"fixed_competing": "With usual care’s competing hazard"}
        return titles.get(self.estimator, self.estimator)


def curves(
    results: Sequence[Risks],
    words: Words,
    regimes: Sequence[str],
    outcome: str,
    at_risk: pd.DataFrame,
    truth: pd.DataFrame | None,
    intervals: bool | pd.DataFrame,
    usual_care: bool = True,
) -> "display.charts.Chart":
    if outcome not in OUTCOMES:
        raise InputError(f"The outcome must be 'event' or 'competing', but was '{outcome}'.")
    draw = partial(display.plots.risk_curves, usual_care=usual_care)
    if isinstance(intervals, pd.DataFrame):
        return draw(intervals.assign(outcome="event"), words, regimes, bands=True)
    whole = [each for each in results if not each.has_gaps]
    sparse = [each.rows.assign(kind=each.title) for each in results if each.has_gaps]
    points = pd.concat(sparse) if sparse else None
    if not whole:
        return draw(None, words, regimes, outcome=outcome, points=points)
    rows = _side_by_side(whole).dropna(subset="estimate")
    if len(whole) > 1:
        rows = rows.drop(columns=["lower", "upper"])
    elif truth is not None:
        rows = pd.concat([rows.assign(kind=whole[0].title if sparse else "Estimate"), truth.assign(kind="Truth")])
    numbers = at_risk if outcome == "event" and len(whole) == 1 else None
    return draw(rows, words, regimes, outcome=outcome, at_risk=numbers, bands=intervals, points=points)


def forest(
    results: Sequence[Risks], words: Words, regimes: Sequence[str], truth: pd.DataFrame | None
) -> "display.charts.Chart":
    return display.plots.risk_forest(
        frames.with_truth(frames.at_horizon(_side_by_side(results)), truth), words, regimes
    )


def table(
    results: Sequence[Risks],
    words: Words,
    regimes: Sequence[str],
    contrasts: pd.DataFrame | None,
    truth: pd.DataFrame | None,
) -> Table:
    time = int((results[0].rows if contrasts is None else contrasts)["time"].max())
    columns = {each.title: each.rows for each in results}
    if truth is not None:
        columns["Truth"] = frames.with_any_interval(truth[["regime", "outcome", "time", "estimate"]])
    columns = {title: frames.at_horizon(rows[rows["time"] == time]) for title, rows in columns.items()}
    return summaries.risks(columns, contrasts, words, regimes, time)


def by_stratum(
    strata: Mapping[str, Sequence[Risks]], words: Words, thin: Mapping[str, dict[str, str]]
) -> "display.charts.Chart":
    rows = pd.concat(each.rows.assign(stratum=name) for name, results in strata.items() for each in results)
    rows = rows.drop_duplicates(["stratum", "regime", "estimator", "outcome", "time"]).dropna(subset="estimate")
    # A panel has a solid and a dashed line to give, and none for estimates of only some times.
    whole = {each.estimator for each in next(iter(strata.values())) if not each.has_gaps}
    rows = rows[rows["estimator"].isin([key for key in ("aj", "dr", "msm") if key in whole][:2])]
    return display.plots.subgroup_curves(rows, words, {name: thin[name] for name in strata})


def _side_by_side(results: Sequence[Risks]) -> pd.DataFrame:
    if len(results) == 1:
        return results[0].rows
    # An MSM repeats Aalen-Johansen's rows for usual care.
    rows = pd.concat(each.rows.assign(kind=each.title) for each in results)
    return rows[(rows["kind"] != ESTIMATORS["msm"]) | (rows["regime"] != OBSERVED)]
