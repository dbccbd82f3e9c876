"""The chapter on the regimes: what they are, the trial that they imitate, and cloning by example."""

import re
from collections.abc import Mapping

import pandas as pd

from dtrlib.cohorts.names import format_threshold
from dtrlib.display import charts
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import Words, capital, counted, percent
from dtrlib.report.example import example_people, example_table
from dtrlib.report.format1.evidence.cohort import entry_rule, exclusions
from dtrlib.studies.params import RegimeFamily
from dtrlib.studies.study import Study
from dtrlib.weighting.clones import clone_table


def finding(study: Study) -> str:
    words, panel = study.words, study.cohort.panel
    followed = (study.weights.adherence.deviates[:-1] > panel.time[panel.last_row]).sum(axis=1)
    compared = f"{counted(len(followed), 'rule')} for starting {words.treatment}"
    if 0 < followed.min() < words.min_count:
        return f"We compare {compared} with usual care. Very few {words.people} followed the least followed one."
    low, high = (percent(count / study.cohort.n_people) for count in (followed.min(), followed.max()))
    share = low if low == high else f"Depending on the rule, {low} to {high}"
    return (
        f"We compare {compared} with usual care. {share} of {words.people} were in fact treated as the rule asks "
        "throughout their follow-up."
    )


def has_grace(study: Study) -> bool:
    return any(regime.grace for regime in study.weights.regimes)


def name_of(family: RegimeFamily) -> str:
    """Such as 'pH < x'."""
    return re.sub(r"\{(\w+)\}", lambda found: found[1] if found[1] in family.grid else found[0], family.name)


def condition(rule: object, values: Mapping[str, float | str] | None = None) -> str:
    """A rule as it was written, with these thresholds put in."""
    shown = {
        key: repr(value) if isinstance(value, str) else format_threshold(value) for key, value in (values or {}).items()
    }
    text = re.sub(r"""`.*?`|'.*?'|".*?"|[\w.]+""", lambda found: shown.get(found[0], found[0]), str(rule))
    return {"true": "at once", "false": "never"}.get(text.strip().lower(), " ".join(text.split()))


def in_full(rule: object, grace: int, words: Words, values: Mapping[str, float | str] | None = None) -> str:
    when = condition(rule, values)
    text = {"at once": "start at once", "never": "never start"}.get(when, f"start when {when}")
    return f"{text}, with a grace of {words.span(grace)}" if grace else text


def thresholds(family: RegimeFamily) -> str:
    return " crossed with ".join(f"{key} = {_values(values)}" for key, values in family.grid.items())


def definitions_table(study: Study) -> Table:
    words, families = study.words, study.params.regimes
    columns = {"Rule": list(map(name_of, families)), "Start when": [condition(it.start_when) for it in families]}
    if any(family.grid for family in families):
        columns["Thresholds"] = list(map(thresholds, families))
    if has_grace(study):
        columns["Grace"] = [words.span(each.grace) if each.grace else "none" for each in families]
    return table(columns, text_columns=4)


def protocol_table(study: Study) -> Table:
    words, cohort, records = study.words, study.cohort, study.params.records
    eligible = f"The {cohort.n_people:,} {words.people} in the table."
    if records:
        eligible = f"The {cohort.n_people:,} {words.people} in the records"
        eligible += f" in which {entry_rule(study)} comes to hold" if entry_rule(study) else ""
        eligible += f", less {exclusions(study)}." if exclusions(study) else "."
    endings = [words.event, *[words.competing] * ("competing" in cohort.roles)]
    lost = " Those lost to follow-up are censored, and the others are weighted." if study.weights.loss else ""
    competing = f" {capital(words.competing)} competes with it." if len(endings) > 1 else ""
    grace = ", or within its grace period if it has one" if has_grace(study) else ""
    rows = {
        "Eligibility": (f"{capital(words.people)} at {words.entry}, not yet on {words.treatment}.", eligible),
        "Strategies": (
            f"Start {words.treatment} when the assigned rule is first met{grace}, and not before; or usual care.",
            f"The same, checked once each {words.period}.",
        ),
        "Assignment": (
            "At random, without blinding.",
            f"Each {words.person} is copied to every rule. Weights stand in for randomisation.",
        ),
        "Follow-up": (
            f"From {words.entry} until {', '.join(endings)} or {words.horizon}.",
            f"The same. A copy is censored when its treatment departs from its rule.{lost}",
        ),
        "Outcome": (f"{capital(words.event)} within {words.horizon}.{competing}", "The same."),
        "Contrast": ("The per-protocol effect: the risk had everyone followed their rule.", "The same."),
        "Analysis": ("Cumulative incidence in each arm.", "Weighted cumulative incidence under each rule."),
    }
    trial, emulation = zip(*rows.values(), strict=True)
    return table({"": rows, "The trial we would run": trial, "How the data imitate it": emulation}, text_columns=3)


def clone_example(study: Study) -> Table:
    weights, people = example_people(study)
    return example_table(clone_table(weights, people=people), weights, study.words)


def adherence_chart(study: Study) -> Chart:
    """The share of those still at risk who have so far been treated as each regime asks."""
    words, counts = study.words, study.table("diagnostics")
    at_risk = counts["compatible"].astype(float).to_numpy().reshape(len(study.weights.names), -1)
    share = pd.DataFrame(at_risk).div(at_risk[-1]).to_numpy().ravel()
    rows = charts.labelled(counts.assign(estimate=share), words, study.featured)
    rows = charts.held_to_the_end(rows, study.cohort.horizon)
    title = capital(f"{words.people} at risk who follow the rule")
    chart = charts.steps(rows, words, title, study.cohort.horizon).properties(height=220)
    return charts.finish(chart, words, f"Step curves over time. {title}.", study.featured)


def _values(values: tuple[float | str, ...]) -> str:
    texts = list(map(format_threshold, values))
    return ", ".join(texts) if len(texts) <= 12 else f"{', '.join(texts[:3])}, …, {texts[-1]} ({len(texts)} values)"


def _yes(flag: object) -> str:
    return "yes" if flag else "no"
