"""The book's tables that no one result draws. Each is None where a study has nothing to put in it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display import code, tables
from dtrlib.display.frames import at_horizon
from dtrlib.display.summaries import intervals
from dtrlib.display.tables import Table
from dtrlib.display.words import Words, capital, number
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import truncation_effect
from dtrlib.inference.comparison import contrasts
from dtrlib.inference.resampling import Bootstrap
from dtrlib.inference.selection import Selection
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.report.trial import families
from dtrlib.workbench.studies.outcomes import Secondary
from dtrlib.workbench.studies.study import Study


def table(columns: Mapping[str, Any] | pd.DataFrame, **options: Any) -> Table:
    """A table in the report's style, of titles and their cells, or of a frame."""
    return tables.table(dict(columns.items()), **options)


def sources(study: Study) -> Table | None:
    if (prepared := study.source.prepared) is None:
        return None
    read, dropped, words = prepared.sources, prepared.dropped, study.words
    few = dropped.loc[dropped["records"] < words.min_count, "source"]  # Subtraction would give their counts away.
    columns = {
        "Source": read["source"],
        "Rows read": read["read"].map(words.count),
        "Match its filter": read["selected"].map(words.count),
        "Used": read["used"].map(words.count).mask(read["source"].isin(few), "hidden"),
    }
    return table(columns)


def definitions(study: Study) -> Table | None:
    if (prepared := study.source.prepared) is None:
        return None
    variables, words = prepared.variables, study.words
    counts = {f"Rows {name}": variables[name].map(words.count) for name in ("filled", "missing")}
    return table(
        {"Variable": variables["name"].map(words.column), "Definition": variables["definition"], **counts},
        text_columns=2,
    )


def dropped(study: Study) -> Table | None:
    if (prepared := study.source.prepared) is None or (rows := prepared.dropped).empty:
        return None
    problems, counts = rows["problem"].str.replace("_", " "), rows["records"].map(study.words.count)
    return table({"Source": rows["source"], "Problem": problems, "Dropped": counts}, text_columns=2)


def filled(cohort: Cohort) -> Table | None:
    rows, words = cohort.filled, Words.of_cohort(cohort)
    if rows.empty:
        return None
    carried, fixed = zip(*map(words.parts, rows[["carried_forward", "fixed_value"]].to_numpy()), strict=True)
    columns = {
        "Column": rows["column"].map(words.column),
        "Rows missing": rows["missing"].map(words.count),
        "Carried forward": carried,
        "Given the fixed value": fixed,
        "Indicator": ["yes" if column in cohort.indicators else "no" for column in rows["column"]],
    }
    return table(columns)


def rules(weights: Weights) -> Table:
    words, each = Words.of_cohort(weights.cohort), families(weights.regimes)
    columns = {
        "Rule": [family.name for family in each],
        "What it says": [f"{capital(code.rule(family, words))}." for family in each],
        "Thresholds": [capital(code.values(family.grid, words)) for family in each],
        "As written": list(map(code.as_written, each)),
    }
    return table({title: cells for title, cells in columns.items() if any(cells)}, text_columns=4)


def truth(study: Study, weights: Weights) -> pd.DataFrame | None:
    """The simulator's true curves. A rule that was changed has none, even if it kept its name."""
    if (rows := study.details.get("truth")) is None or weights.cohort is not study.cohort:
        return None
    return rows[rows["regime"].isin([OBSERVED, *(it.name for it in weights.regimes if it in study.regimes)])]


def capping(risks: Curves) -> Table | None:
    if risks.weights.truncation is None:
        return None
    words = risks.words()
    rows = truncation_effect(risks.weights).set_index("regime").loc[[OBSERVED, *risks.ranked()]]
    columns = {"Rule": rows.index.map(words.regime), "Rows capped": rows["rows_capped"].map(words.count)}
    for when in ("before", "after") if words.min_count < 2 else ():
        columns[f"Largest weight {when}"] = [number(it, 1) for it in rows[f"max_{when}"]]
    columns |= {capital(f"{words.risk} {when}"): rows[f"risk_{when}"].map(words.amount) for when in ("before", "after")}
    return table(columns, rest="truncation.csv")


def versions(analyses: Mapping[str, Curves], regimes: Sequence[str]) -> Table:
    """The risks at the horizon, with a column for each of these analyses."""
    names, words = [*regimes, OBSERVED], next(iter(analyses.values())).words()
    risks = {title: [words.amount(each.risk(name)) for name in names] for title, each in analyses.items()}
    return table({"Rule": map(words.regime, names), **risks})


def differences(analyses: Mapping[str, Curves]) -> Table:
    """The differences from usual care at the horizon, with a column for each of these analyses."""
    first = next(iter(analyses.values()))
    words, columns = first.words(), {}
    for title, curves in analyses.items():
        gaps = contrasts(curves, times=[curves.weights.cohort.horizon]).query("measure == 'difference'")
        columns[title] = intervals(at_horizon(gaps), first.featured(), words.gap)
    note = f"{capital(words.in_gap_unit)} at {words.horizon}, with {words.level} intervals."
    return table({"Rule": map(words.regime, first.featured()), **columns}, note=note)


def comparisons(
    curves: Curves, references: Sequence[str], times: Sequence[int], otherwise: Curves | None = None
) -> Table:
    """It names its estimator. `otherwise` serves at the times for which `curves` has no estimate."""
    lacking = [time for time in times if otherwise and pd.isna(curves.risk(OBSERVED, time))]
    parts = [(curves, [time for time in times if time not in lacking]), (otherwise or curves, lacking)]
    gaps = pd.concat(contrasts(each, name, times=at) for name in dict.fromkeys(references) for each, at in parts if at)
    shown, note = curves.table_contrasts(gaps), f"By {code.estimator(curves.estimator)}"
    if otherwise and lacking:
        note += f", or by {code.estimator(otherwise.estimator)} at times that it did not estimate"
    return replace(shown, notes=[f"{note}, with {curves.words().level} intervals.", *shown.notes])


def resamples(curves: Curves, resampled: Bootstrap) -> Table:
    words, ends = curves.words(), at_horizon(resampled.intervals(curves)).loc[[OBSERVED, *curves.featured()]]
    columns = {
        "Rule": ends.index.map(words.regime),
        "From the standard error": intervals(ends, None, words.amount),
        "Bootstrap": intervals(ends.assign(lower=ends["boot_lower"], upper=ends["boot_upper"]), None, words.amount),
        "Resamples": [number(count, 0) for count in ends["boot_replicates"]],
    }
    fitted = f"{resampled.failed:,} could not be" if resampled.failed else "all were"
    note = (
        f"By {code.estimator(curves.estimator)}, with {words.level} intervals. Of {resampled.replicates:,} resamples "
        f"by {words.unit}, {fitted} fitted."
    )
    return table(columns, note=note)


def outcomes(secondary: Mapping[str, Secondary], lead: Curves, headline: Selection | None = None) -> Table | None:
    pair, reference = (headline.pair, headline.reference) if headline and not headline.is_usual else ([], OBSERVED)
    names, words, parts = list(dict.fromkeys([OBSERVED, *lead.featured(), *pair])), lead.words(), []
    for name, outcome in secondary.items():
        curves, end = outcome.curves[lead.estimator], outcome.horizon
        risks, gaps, own = curves.to_frame(), contrasts(curves, reference, times=[end]), curves.words()
        columns = {
            "Outcome": f"{name}, within {words.duration(end)}" + f" (differences {own.gap_unit})" * (own.per != 100),
            "Rule": map(own.regime, names),
            "Chance": intervals(at_horizon(risks[risks["time"] == end]), names, own.amount),
            "Difference": intervals(at_horizon(gaps.query("measure == 'difference'")), names, own.gap),
            "Ratio": intervals(at_horizon(gaps.query("measure == 'ratio'")), names, number),
        }
        parts.append(pd.DataFrame(columns))
    note = (
        f"By {code.estimator(lead.estimator)}, with {words.level} intervals. Differences and ratios are against "
        f"{words.quoted(reference)}. Beside percentages, differences are in percentage points."
    )
    return table(pd.concat(parts), grouped=True, text_columns=2, note=note) if parts else None
