"""The tables of the results, from their tidy frames."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.frames import CALLS, WITHHELD, at_horizon, taking, with_any_interval, withheld, without_small_counts
from dtrlib.display.tables import Table, table
from dtrlib.display.words import (
    ESTIMATORS,
    FLAG,
    MISSING,
    SWITCHES,
    Words,
    capital,
    number,
    percent,
    signed,
    with_interval,
)


def intervals(rows: pd.DataFrame, names: Any = None, write: Callable[[float], str] = percent) -> list[str]:
    """An estimate with its interval for each name, or each row, and a dash for a name that the rows lack."""
    rows = rows[["estimate", "lower", "upper"]]
    return [with_interval(write, *each) for each in (rows if names is None else rows.reindex(names)).to_numpy(float)]


def odds_ratios(rows: pd.DataFrame, columns: Mapping[str, Any], words: Words) -> Table:
    """`columns` holds the values of the terms that are plain columns."""
    steps = [_step(row.term, columns.get(row.term), row.estimate, row.se) for row in rows.itertuples()]
    ratios = np.exp(rows[["estimate", "lower", "upper"]].mul([step or 1 for step in steps], axis=0).clip(upper=700))
    cells = {
        "Term": [code.term(name, words) for name in rows["term"]],
        "For": [_per(name, step, words) for name, step in zip(rows["term"], steps, strict=True)],
        f"Odds ratio ({words.level} interval)": intervals(
            ratios.where(rows["term"] != "Intercept", axis=0), None, number
        ),
        "Log odds for one unit": [number(value, 3) for value in rows["estimate"]],
        "Standard error": [number(value, 3) for value in rows["se"]],
    }
    note = f"Each odds ratio holds the other terms fixed. Errors are clustered by {words.unit}."
    note += " A level is compared with the one that is not listed." * any("[T." in name for name in rows["term"])
    note += " The parts of a curve mean something only together." * any(", part " in name for name in cells["Term"])
    if "between periods" in set(rows["term"]):
        note += f" 'Between periods' marks a loss after a whole {words.period}, as against one within it."
    return table(cells, text_columns=2, note=note)


def support(rows: pd.DataFrame, words: Words, regimes: Sequence[str], events: bool) -> Table:
    rows = without_small_counts(rows, words.min_count).set_index("regime").loc[[OBSERVED, *regimes]]
    columns = {
        "Rule": rows.index.map(words.regime),
        "Never censored": _counts(rows, "compatible", words),
        **({"Events": _counts(rows, "events", words)} if events else {}),
        **({} if words.all_on else _calls(rows, "treatment", words)),
        "Effective size": [number(size, 0) for size in rows["effective_size"]],
        "Mean weight": rows["mean_weight"].map(number),
        **({} if words.min_count > 1 else {"Largest weight": [number(weight, 1) for weight in rows["max_weight"]]}),
    }
    notes = [WITHHELD] * bool(withheld(rows).any())
    if words.individuals:
        notes.insert(0, f"Counts are of {words.people}, and the effective size is in {words.individuals[1]}.")
    return table(columns, note=" ".join(notes), rest="support.csv")


def _counts(rows: pd.DataFrame, column: str, words: Words) -> list[str]:
    return [words.count_with_people(row, column) for _, row in rows.iterrows()]


def stops(rows: pd.DataFrame, words: Words, regimes: Sequence[str]) -> Table | None:
    rows = without_small_counts(rows, words.min_count).set_index("regime").loc[list(regimes)]
    asked = [name for name in ("stop", "restart") if (due := CALLS[name][0]) in rows and rows[due].fillna(1).any()]
    rows = rows[rows[[CALLS[name][0] for name in asked]].fillna(1).any(axis=1)]
    columns = {title: cells for name in asked for title, cells in _calls(rows, name, words).items()}
    note = f"Counts are of spells, and one {words.person} may have several. What is only permitted is not counted."
    return table({"Rule": rows.index.map(words.regime), **columns}, note=note, rest="support.csv") if asked else None


def _calls(rows: pd.DataFrame, switch: str, words: Words) -> dict[str, Any]:
    (due, came, chance), (verb, doing) = CALLS[switch], SWITCHES[switch]
    counts = {
        title: [MISSING if name == OBSERVED else words.count_in(row, column) for name, row in rows.iterrows()]
        for title, column in ((f"Told to {verb}", due), (f"Did {verb}", came))
    }
    return {**counts, f"Chance of {doing}": rows[chance].map(percent)}


def risks(
    ends: Mapping[str, pd.DataFrame], gaps: pd.DataFrame | None, words: Words, regimes: Sequence[str], time: int
) -> Table:
    """`ends` holds each estimator's rows at this time."""
    names, note = [OBSERVED, *regimes], f"At {words.duration(time)}, with {words.level} intervals."
    columns = {"Rule": list(map(words.regime, names))}
    for title, rows in ends.items():
        columns[title if len(ends) > 1 else words.risk_axis()] = intervals(rows, names, words.amount)
    if gaps is not None:
        reference = gaps["reference"].iloc[0]
        gaps = with_any_interval(gaps[gaps["reference"] == reference])
        for measure, write in (("difference", words.gap), ("ratio", number)):
            columns[capital(measure)] = intervals(at_horizon(gaps[gaps["measure"] == measure]), names, write)
        note += f" Differences, {words.in_gap_unit}, and ratios are against {words.quoted(reference)}."
    return table(columns, note=note, rest="curves.csv")


def comparisons(gaps: pd.DataFrame, words: Words) -> Table:
    gaps = with_any_interval(gaps[gaps["outcome"] == "event"].dropna(subset="estimate"))
    differences, ratios = (
        gaps[gaps["measure"] == measure].set_index(["regime", "reference", "time"])
        for measure in ("difference", "ratio")
    )
    columns = {
        "Rule": differences.index.get_level_values("regime").map(words.regime),
        "Against": differences.index.get_level_values("reference").map(words.regime),
        capital(words.clock.units): [f"{words.elapsed(it):.4g}" for it in differences.index.get_level_values("time")],
        "Difference": intervals(differences, None, words.gap),
        "Ratio": intervals(ratios, differences.index, number),
    }
    if gaps["estimator"].nunique() > 1:
        columns["Estimator"] = differences["estimator"].map(ESTIMATORS)
    return table(columns, text_columns=2, note=f"Differences are {words.in_gap_unit}.", rest="contrasts.csv")


def means(rows: pd.DataFrame, words: Words, regimes: Sequence[str], competing: bool) -> Table:
    names, periods = [OBSERVED, *regimes], capital(words.clock.units)
    titles = {"event": f"{periods} after {words.event}"} if words.wanted else {}
    titles = titles or {"free_of_event": f"{periods} without {words.event}"}
    titles |= {"competing": f"{periods} after {words.competing}"} if competing else {}
    columns: dict[str, Any] = {"Rule": map(words.regime, names)}
    for index, (outcome, title) in enumerate(titles.items()):
        own = rows[rows["outcome"] == outcome].set_index("regime")
        gaps = own.filter(like="difference").rename(columns=lambda name: name.partition("_")[2] or "estimate")
        columns[title] = intervals(own, names, words.time)
        columns["Difference" + " in those" * index] = intervals(
            gaps.drop(OBSERVED), names, lambda it: signed(words.elapsed(it))
        )
    note = f"Means within {words.horizon}, with {words.level} intervals. Differences are from usual care."
    return table(columns, note=note, rest="means.csv")


def hazard_terms(rows: pd.DataFrame, words: Words, regime: str | None) -> Table:
    own = rows["regime"].any()
    rows = rows[rows["regime"].isin(["", regime])]
    terms = list(rows["term"].unique())
    columns = {"Term": [code.term(name, words) for name in terms]}
    for outcome, each in rows.groupby("outcome", sort=False):
        title = capital(f"{words.event if outcome == 'event' else words.competing}, log odds")
        columns[title] = intervals(each.set_index("term"), terms, lambda value: number(value, 3))
    note = f"Each rule has its own coefficients; these are for {words.quoted(regime)}." if own and regime else ""
    return table(columns, note=note, rest="coefficients.csv", most=40)


def hazard_ratios(rows: pd.DataFrame, words: Words) -> Table:
    pairs = pd.MultiIndex.from_frame(rows[["regime", "reference"]]).unique()
    columns = {
        "Rule": pairs.get_level_values(0).map(words.regime),
        "Against": pairs.get_level_values(1).map(words.regime),
    }
    for outcome, each in rows.groupby("outcome", sort=False):
        title = f"Hazard of {words.event if outcome == 'event' else words.competing}"
        columns[title] = intervals(each.set_index(["regime", "reference"]), pairs, number)
    note = f"Ratios with {words.level} intervals, which take the weights as known."
    return table(columns, text_columns=2, note=note, rest="hazard_ratios.csv")


def subgroup(name: str, words: Words) -> str:
    """A stratum such as 'ckd = 1, sex = male', with the labels of its columns."""
    return re.sub(r"(?:^|(?<=, ))[^,=]+?(?= = )", lambda found: words.column(found[0]), name)


def subgroups(
    ends: Mapping[str, Mapping[str, Any]], sizes: Sequence[int], thin: Mapping[str, Any], words: Words
) -> Table:
    """`ends` holds, by stratum and estimator, the best regime and the rows at the horizon."""
    rows = []
    for (stratum, by_estimator), size in zip(ends.items(), words.parts(sizes), strict=False):
        for place, (estimator, (best, own)) in enumerate(by_estimator.items()):
            name = MISSING if best is None else best + f" {FLAG}" * (best in thin[stratum])
            first = ("", "") if place else (subgroup(stratum, words), size)
            rows.append(
                (
                    *first,
                    ESTIMATORS[estimator],
                    name,
                    *intervals(own, [best], words.amount),
                    words.amount(own["estimate"][OBSERVED]),
                )
            )
    titles = ["Subgroup", capital(words.people), "Estimator", "Best rule", f"Its {words.risk}", "Usual care"]
    note = f"{words.level} intervals, which do not allow for the choice."
    return table(dict(zip(titles, zip(*rows, strict=True), strict=True)), text_columns=4, note=note)


def treated(shares: pd.DataFrame, ends: pd.DataFrame, words: Words, regimes: Sequence[str]) -> Table:
    names = [OBSERVED, *regimes]
    columns = {
        "Rule": map(words.regime, names),
        **({} if words.all_on else {capital(words.started): intervals(shares, names)}),
        **(
            {words.exposure: intervals(taking(shares, "periods_on_treatment"), names, words.time)}
            if words.stops
            else {}
        ),
        words.risk_axis(): ends.loc[names, "estimate"].map(words.amount),
    }
    note = f"{words.level} bootstrap intervals." * bool(shares["lower"].notna().any())
    return table(columns, note=note, rest="treated.csv")


def folds(rows: pd.DataFrame, words: Words) -> Table:
    repeats, rows = rows["repeat"].max(), without_small_counts(rows, words.min_count).query("repeat == 1")
    columns = {
        "Fold": rows["fold"],
        "Rule chosen without it": [words.regime(name) if isinstance(name, str) else MISSING for name in rows["regime"]],
        f"{capital(words.risk)} in the other folds": rows["train"].map(words.amount),
        f"{capital(words.risk)} in this fold": rows["test"].map(words.amount),
    }
    return table(columns, text_columns=2, note=f"The first of {repeats:,} deals." if repeats > 1 else "", rest="cv.csv")


def winner(rows: pd.DataFrame, words: Words, reference: str = OBSERVED) -> Table:
    measures = list(zip(rows.itertuples(), (words.amount, words.gap), strict=True))
    columns = {
        words.regime(rows["regime"].iloc[0]): [
            capital(words.risk),
            f"Minus {words.quoted(reference)}, {words.gap_unit}",
        ],
        "As if named in advance": [with_interval(f, it.estimate, it.naive_lower, it.naive_upper) for it, f in measures],
        "Allowing for the choice": [with_interval(f, it.adjusted, it.lower, it.upper) for it, f in measures],
    }
    return table(columns, note=f"{words.level} intervals.")


def contrast(ends: pd.DataFrame, rows: pd.DataFrame, words: Words, chosen: bool) -> Table:
    """From the risks at the horizon, and rows like those of primary.csv."""
    names, (difference, ratio) = list(rows.iloc[0][["regime", "reference"]]), (rows.iloc[[at]] for at in (0, 1))
    columns = {
        "Rule": map(words.regime, names),
        words.risk_axis(): intervals(ends, names, words.amount),
        f"Difference, {words.gap_unit}": [*intervals(difference, None, words.gap), "Reference"],
        "Ratio": [*intervals(ratio, None, number), "Reference"],
    }
    note = f"At {words.horizon}, by {code.estimator(rows['estimator'].iloc[0])}, with {words.level} intervals."
    return table(columns, note=note + " Those of the difference and the ratio allow for the choice." * chosen)


def contenders(rows: pd.DataFrame, words: Words, regimes: Sequence[str], reference: str = OBSERVED) -> Table:
    rows = rows.set_index("regime")
    rows = rows.loc[[name for name in regimes if name in rows.index]]
    gaps = rows[["difference", "difference_lower", "difference_upper"]].to_numpy()
    columns = {
        "Rule": rows.index.map(words.regime),
        capital(words.risk): intervals(rows.rename(columns={"risk": "estimate"}), None, words.amount),
        f"Minus {words.quoted(reference)}": [with_interval(words.gap, *each) for each in gaps],
        "Could be the best": ["yes" if flag else "no" for flag in rows["contender"]],
    }
    return table(columns, note=f"Differences are {words.in_gap_unit}.", rest="selection.csv")


def _step(term: str, values: Any, estimate: float, se: float) -> float | None:
    """A round step near a column's standard deviation. None for a term that is either there or not."""
    if values is not None and np.asarray(values).dtype.kind == "f":
        known = values[np.isfinite(values)]
        if np.isin(known, (0, 1)).all() or not known.std():
            return None
        power = 10.0 ** math.floor(math.log10(known.std()))
        step = min((size * power for size in (1, 2, 5, 10)), key=lambda size: abs(math.log(size / known.std())))
        return max(step, 1) if (known % 1 == 0).all() else step
    if term in ("Intercept", "between periods") or re.search(r"[\[<>=]", term):
        return None
    if term == "time":
        return 1
    size = max(abs(estimate), se)  # A computed term has no column, so its coefficient must tell its scale.
    return 1 if not 0 < size < math.inf or 0.01 <= size <= 3 else 10.0 ** math.floor(math.log10(1 / size))


def _per(term: str, step: float | None, words: Words) -> str:
    if step is None:
        return "" if term == "Intercept" or re.search(r"\)\[\d+\]", term) else "yes against no"
    return f"{words.duration(1)} later" if term == "time" else f"{step:,g} more"
