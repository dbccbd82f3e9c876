"""The headline contrast by subgroup, from rows like those of subgroups.csv."""

import pandas as pd

from dtrlib import display
from dtrlib.display import code
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table, table
from dtrlib.display.words import FLAG, MISSING, Words, capital, counted, listing, number, with_interval


def finding(rows: pd.DataFrame, words: Words) -> Finding:
    tests = _of(rows, "difference").groupby("variable", sort=False)["p_interaction"].first().dropna()
    if tests.empty:
        return Finding.of("", "No subgroups could be compared.")
    low = [f"{_variable(name, words)} ({_p(value, 'p ')})" for name, value in tests[tests < 0.05].items()]
    said = (
        f"The risk difference varied by {listing(low)}." if low else "No variable was shown to change the difference."
    )
    return Finding.of(
        "",
        said,
        f"Interaction was tested for {counted(len(tests), 'variable')}, with no allowance for their number.",
        "Such tests have little power, and the models are those of the whole cohort.",
    )


def contrasts(rows: pd.DataFrame, words: Words) -> Table:
    gaps, ratios = _of(rows, "difference"), _of(rows, "ratio")
    first, limits = ~gaps["variable"].duplicated(), ["estimate", "lower", "upper"]
    pair = [words.regime(name) for side in ("regime", "reference") for name in gaps[side].unique()] or ["Rule", "Other"]
    tests = [
        f"{_p(one)}; {_p(other)}" for one, other in zip(gaps["p_interaction"], ratios["p_interaction"], strict=True)
    ]
    cells = {
        "Variable": [capital(_variable(name, words)) for name in gaps["variable"]],
        "Subgroup": _levels(gaps),
        capital(words.people): list(map(words.count, gaps["people"])),
        pair[0]: list(map(words.amount, gaps["risk"])),
        pair[1]: list(map(words.amount, gaps["reference_risk"])),
        f"Difference, {words.gap_unit}": [with_interval(words.gap, *it) for it in gaps[limits].to_numpy()],
        "Ratio": [with_interval(number, *it) for it in ratios[limits].to_numpy()],
        "Interaction p": [text * shown for text, shown in zip(tests, first, strict=True)],
    }
    by = listing(map(code.estimator, gaps["estimator"].unique()))
    note = (
        f"By {by}, with {words.level} intervals that allow for no choice. The tests of interaction are Wald’s, for the "
        "difference and then for the ratio."
    )
    return table(cells, text_columns=2, grouped=True, note=note)


def forest(rows: pd.DataFrame, overall: pd.DataFrame, words: Words) -> "display.charts.Chart":
    charts, gaps, everyone = display.charts, _of(rows, "difference"), _of(overall, "difference")
    labels = [
        f"{capital(_variable(name, words))}: {level}"
        for name, level in zip(gaps["variable"], _levels(gaps), strict=True)
    ]
    regime, reference = everyone.iloc[0][["regime", "reference"]]
    drawn = pd.concat(
        [everyone.assign(series="All", colour=charts.INK), gaps.assign(series=labels, colour=words.colour(regime))]
    )
    drawn[["estimate", "lower", "upper"]] *= words.per
    title = f"{capital(words.risk)} difference, {words.gap_unit}"
    description = f"{capital(words.quoted(regime))} against {words.quoted(reference)}, in each subgroup."
    chart = charts.forest(drawn, title, reference=0, style=".1f")
    return charts.finish(
        chart, words, description, [regime, reference], **charts.download(drawn, series="Subgroup", estimate=title)
    )


def _of(rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    return rows[rows["measure"] == measure]


def _variable(name: str, words: Words) -> str:
    return words.inline(name) if name.isidentifier() or name in words.columns else code.condition(name, words, None)


def _levels(rows: pd.DataFrame) -> list[str]:
    return [level + f" {FLAG}" * thin for level, thin in zip(rows["level"], rows["thin_support"], strict=True)]


def _p(value: float, prefix: str = "") -> str:
    if pd.isna(value):
        return MISSING
    return (
        f"{prefix}{'< ' if prefix else '<'}0.001"
        if value < 0.001
        else f"{prefix}{'= ' * bool(prefix)}{value:.{2 + (value < 0.1)}f}"
    )
