"""The data chapter: who is in the cohort, and how the table was made."""

from collections.abc import Iterator
from textwrap import wrap
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from dtrlib.cohorts.names import find_column
from dtrlib.display import charts
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import MISSING, Words, capital, counted, listing, percent
from dtrlib.expansion.expressions import Expression
from dtrlib.studies.study import Study

_MOST_LEVELS = 8
_LINE, _GAP = 17, 22


def finding(study: Study) -> str:
    words, counts = study.words, study.cohort.summary()
    return (
        f"The cohort has {counted(counts['people'], words.person, words.people)}, followed for "
        f"{words.span(counts['periods'])} in all. "
        f"{capital(words.treatment)} started in {_share(counts['starts'], counts['people'], words)}, and "
        f"{words.event} came within {words.horizon} in {_endings(study)[0][1]}."
    )


def flow_diagram(study: Study) -> Chart:
    words, prepared = study.words, study.source.prepared
    boxes = []
    if prepared:
        steps = prepared.flow.iloc[1:]
        reasons = zip(steps["step"], words.parts(steps["excluded"]), strict=True)
        boxes.append((False, [f"{prepared.flow['remaining'].iloc[0]:,} {words.people} in the records"]))
        boxes.append((True, ["Excluded", *(f"{reason}: {count}" for reason, count in reasons)]))
    boxes.append((False, [f"{study.cohort.n_people:,} {words.people} followed from {words.entry}"]))
    boxes.append(
        (False, [f"Within {words.horizon}", *(f"{capital(what)}: {count}" for what, count in _endings(study))])
    )

    frames, lines, top = [], [], 0
    for aside, content in boxes:
        left, right = (200, 580) if aside else (0, 360)
        texts = [(index == 0, part) for index, line in enumerate(content) for part in wrap(line, 58)]
        lines += [(left + 10, top + 15 + _LINE * row, text, first) for row, (first, text) in enumerate(texts)]
        frames.append((left, right, top, top + 13 + _LINE * len(texts), aside))
        top = frames[-1][3] + (_GAP // 2 if aside or (prepared and len(frames) == 1) else _GAP)
    links = [(180, 180, 0, frames[-1][2])]
    links += [(180, left, (y + y2) // 2, (y + y2) // 2) for left, _, y, y2, aside in frames if aside]

    at: dict[str, Any] = {"x": alt.X("x:Q", scale=None, axis=None), "y": alt.Y("y:Q", scale=None, axis=None)}
    corners = ["x", "x2", "y", "y2"]
    label = charts.base(pd.DataFrame(lines, columns=["x", "y", "text", "first"])).encode(**at, text="text:N")
    chart = alt.layer(
        charts.base(pd.DataFrame(links, columns=corners)).mark_rule(color="#7A8791").encode(**at, x2="x2:Q", y2="y2:Q"),
        charts.base(pd.DataFrame(frames, columns=[*corners, "aside"]))
        .mark_rect(fill="#F4F7F9", stroke="#7A8791", cornerRadius=4)
        .encode(**at, x2="x2:Q", y2="y2:Q"),
        label.mark_text(align="left", fontSize=13, fontWeight="bold").transform_filter("datum.first"),
        label.mark_text(align="left", fontSize=13).transform_filter("!datum.first"),
    ).properties(width=max(frame[1] for frame in frames), height=frames[-1][3])
    return charts.finish(chart, words, "Flow diagram. " + " ".join("; ".join(content) + "." for _, content in boxes))


def baseline_table(study: Study) -> Table:
    """The columns that the analysis uses or the params give a label, and no others: those might identify someone."""
    words, cohort = study.words, study.cohort
    started = cohort.panel.treated[cohort.panel.last_row]
    groups = {"All": np.ones_like(started), f"Started {words.treatment}": started, "Did not": ~started}
    rows = [(capital(words.people), f"{cohort.n_people:,}", *words.parts([started.sum(), (~started).sum()]))]
    # With one part withheld, the other would give it away by subtraction from the whole.
    if min(started.sum(), (~started).sum()) < study.disclosure.fewest_described:
        groups, rows = {"All": groups["All"]}, [rows[0][:2]]
    if cohort.n_people >= study.disclosure.fewest_described:
        for column in _described_columns(study):
            values = pd.Series(cohort.values(column)[: cohort.n_people])
            rows += _describe(
                words.column(column),
                [values[people] for people in groups.values()],
                words,
                study.disclosure.fewest_described,
            )
    note = "Median (quartiles), or count (share of the column)."
    return table(dict(zip(["At time zero", *groups], zip(*rows, strict=True), strict=True)), note=note)


def sources_table(study: Study) -> Table:
    prepared = study.source.prepared
    assert prepared
    words, sources = study.words, prepared.sources
    titles = {"read": "Rows read", "selected": "Match its filter", "used": "Used"}
    return table(
        {"Source": sources["source"]} | {title: sources[key].map(words.count) for key, title in titles.items()}
    )


def variables_table(study: Study) -> Table:
    prepared = study.source.prepared
    assert prepared
    words, variables = study.words, prepared.variables
    counts = {
        "Rows filled": variables["filled"].map(words.count),
        "Rows missing": variables["missing"].map(words.count),
    }
    return table({"Variable": variables["name"], "Definition": variables["definition"]} | counts, text_columns=2)


def has_bad_records(study: Study) -> bool:
    return bool(study.source.prepared and len(study.source.prepared.dropped))


def bad_records_table(study: Study) -> Table:
    prepared = study.source.prepared
    assert prepared
    dropped = prepared.dropped
    counts = dropped["records"].map(study.words.count)
    return table({"Source": dropped["source"], "Problem": dropped["problem"], "Dropped": counts}, text_columns=2)


def missing_table(study: Study) -> Table:
    words, filled = study.words, study.cohort.filled
    titles = {"missing": "Rows missing", "carried_forward": "Carried forward", "fixed_value": "Given the fixed value"}
    return table(
        {"Column": filled["column"].map(words.column)}
        | {title: filled[key].map(words.count) for key, title in titles.items()}
        | {"Indicator": ["yes" if column in study.cohort.indicators else "no" for column in filled["column"]]}
    )


def notes(study: Study) -> str:
    """What was done to the table on the way in."""
    words, counts = study.words, study.cohort.summary()
    sentences = list(map(study.disclosure.note, study.source.notes))
    if counts["ignored_rows"]:
        ignored = words.count(counts["ignored_rows"])
        sentences.append(f"{ignored} rows lie after the end of follow-up or past the horizon, and enter no model.")
    if counts["incomplete"]:
        sentences.append(
            f"In {words.count(counts['incomplete'])} of the {words.people}, follow-up stops early with no event, and "
            "counts as lost."
        )
    return " ".join(sentences)


def entry_rule(study: Study) -> str:
    records = study.params.records
    return records.entry if records and records.entry else ""


def exclusions(study: Study) -> str:
    records = study.params.records
    return listing(f"“{reason}”" for reason in records.exclude) if records else ""


def _endings(study: Study) -> list[tuple[str, str]]:
    words, counts = study.words, study.cohort.summary()
    endings = {"events": words.event, "competing": words.competing, "lost": "lost to follow-up"}
    endings = {key: what for key, what in endings.items() if counts[key] or key == "events"}
    endings["event_free"] = "still at risk at the end"
    return list(zip(endings.values(), _shares(list(counts[list(endings)]), counts["people"], words), strict=True))


def _share(count: int, total: int, words: Words) -> str:
    return _shares([count, total - count], total, words)[0]


def _shares(counts: list[int], total: int, words: Words) -> list[str]:
    shown = zip(counts, words.parts(counts), strict=True)
    return [f"{text} ({percent(count / total)})" if text[0].isdigit() else text for count, text in shown]


def _described_columns(study: Study) -> list[str]:
    cohort, params, weights = study.cohort, study.params, study.weights
    rules = [Expression(str(family.start_when), cohort.columns, ["time", *family.grid]) for family in params.regimes]
    wanted = [
        *params.labels.columns,
        *(column for model in (weights.treatment, weights.loss) if model for column in model.covariates),
        *(column for rule in rules for column in rule.columns),
        *params.msm.baseline,
        *(params.strata or ()),
    ]
    found = dict.fromkeys(find_column(name, cohort.columns) for name in wanted)
    return [column for column in found if column and column not in cohort.roles.values()]


def _describe(label: str, groups: list[pd.Series], words: Words, fewest: int) -> Iterator[tuple[str, ...]]:
    everyone = groups[0]
    if everyone.dtype != "category" and everyone.nunique() > 4:
        # The quartiles of a handful of values are those values.
        yield label, *(_quartiles(group) if group.count() >= 2 * fewest else MISSING for group in groups)
        known, missing = [int(group.count()) for group in groups], [int(group.isna().sum()) for group in groups]
        counts = {"known": known, "missing": missing} if missing[0] else {}
    else:
        frequencies = everyone.value_counts(sort=False)
        # A level that few people have may itself identify them.
        common = frequencies[frequencies >= fewest].nlargest(_MOST_LEVELS)
        levels = sorted(common.index)
        counts = {_level(level): [int((group == level).sum()) for group in groups] for level in levels}
        counts["other"] = [int((~group.isin(levels) & group.notna()).sum()) for group in groups]
        counts["missing"] = [int(group.isna().sum()) for group in groups]
        counts = {level: each for level, each in counts.items() if each[0]}
    columns = [
        _shares([each[index] for each in counts.values()], len(group), words) for index, group in enumerate(groups)
    ]
    for level, cells in zip(counts, zip(*columns, strict=True), strict=True):
        if any(not cell[0].isdigit() for cell in cells[1:]):
            cells = (cells[0], *("hidden" if cell[0].isdigit() else cell for cell in cells[1:]))
        if list(counts) != ["0", "1"]:
            yield f"{label}: {level}", *cells
        elif level == "1":
            yield label, *cells


def _level(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _quartiles(values: pd.Series) -> str:
    low, middle, high = (f"{value:,.6g}".replace("-", "−") for value in values.quantile([0.25, 0.5, 0.75]).map(_round))
    return f"{middle} ({low} to {high})"


def _round(value: float) -> float:
    return round(value) if abs(value) >= 100 else float(f"{value:.3g}")
