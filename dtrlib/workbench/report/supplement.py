"""The tables of manuscript/supplement.qmd that the report lacks. Each is None where a study has nothing for it."""

from dataclasses import replace

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.finding import Finding
from dtrlib.display.frames import at_horizon, with_any_interval
from dtrlib.display.tables import Table, table
from dtrlib.display.words import ESTIMATORS, MISSING, capital, listing, only_if, with_interval
from dtrlib.inference.comparison import contrasts
from dtrlib.workbench.data.records.source_schema import Source
from dtrlib.workbench.report import protocol, trial
from dtrlib.workbench.report.manuscript import headline
from dtrlib.workbench.report.paper import LIMITS, other_outcomes
from dtrlib.workbench.studies.study import Study


def pair(study: Study) -> list[str]:
    """The rules of the headline. Usual care is none."""
    return [name for name in headline(study).pair if name != OBSERVED]


def code_lists(study: Study) -> Table | None:
    if (records := study.params.records) is None:
        return None
    words, rows = study.words, []
    roles = {"treatment": words.treatment, "event": words.event, "competing": words.competing, "lost": "loss"}
    named = {source: f"{source} ({roles[role]})" for role, source in records.flags.items() if source != roles[role]}
    for name, parts in records.sources.items():
        rows += [(named.get(name, name), part.file, _selected(part, records.code_lists), _read(part)) for part in parts]
    titles = "Source", "Table", "Records selected", "What is read"
    note = only_if(any("*" in row[2] for row in rows), "* stands for any further characters.")
    return table(dict(zip(titles, zip(*rows, strict=True), strict=True)), text_columns=4, note=note)


def columns(study: Study) -> Table | None:
    """What a study of a ready table reads from it."""
    if study.source.prepared:
        return None
    words, cohort = study.words, study.cohort
    roles = {"id": words.person, "time": words.period, "treatment": words.treatment, "event": words.event}
    roles |= {"competing": words.competing, "lost": "loss to follow-up"}
    rows = [(capital(what), cohort.naming[role]) for role, what in roles.items() if role in cohort.roles]
    rows += [(f"Covariate: {words.inline(name)}", name) for name in trial.variables(study.params, study.weights)]
    return table(dict(zip(("Meaning", "Column of the data"), zip(*rows, strict=True), strict=True)), text_columns=2)


def exclusions(study: Study) -> Table | None:
    if study.source.flow is None:
        return None
    words, criteria = study.words, study.params.records or study.params.data
    flow = protocol.flow_table(study.source.flow, words)
    steps, *counts = zip(*flow.rows, strict=True)
    rules = {f"Excluded: {label}": f"If {code.condition(rule, words)}" for label, rule in criteria.exclude.items()}
    defined = [rules.get(step, "") for step in steps]
    if criteria.entry:
        defined[-1] = f"From the first time that {code.condition(criteria.entry, words)}"
    shown = {"Step": steps, **({"Definition": defined} if any(defined) else {})}
    return table(shown | dict(zip(flow.titles[1:], counts, strict=True)), text_columns=len(shown))


def models(study: Study) -> Table:
    asked, words = study.params, study.words
    titles = {"treatment": "Start of treatment", "loss": "Loss to follow-up"}
    rows = [
        (titles.get(it.name, f"{capital(it.name)} of treatment"), code.model(it, words), it.formula)
        for it in study.weights.models
    ]
    if "dr" in study.curves:
        terms = study.weights.terms
        rows.append(("Outcome", code.outcome_model(asked, words, terms), asked.dr.outcome_model or terms))
    if "msm" in study.curves:
        fitted = f"a weighted model of the hazards on {code.formula(asked.msm.formula, words)}"
        rows.append((ESTIMATORS["msm"], fitted, asked.msm.formula))
    shown = {
        "Model": [row[0] for row in rows],
        "Fitted as": [f"{row[1][0].upper()}{row[1][1:]}." for row in rows],
        "Formula": [" ".join(row[2].split()) for row in rows],
    }
    return table(shown, text_columns=3)


def odds_ratios(study: Study, model: str) -> Table | None:
    logistic = set(study.table("coefficients")["model"])
    return study.weights.table(model, study.params.confidence_level) if model in logistic else None


def balance(study: Study) -> Table | None:
    differences = {name: study.diagnostics.imbalance(study.details["balance"], name) for name in study.featured}
    return protocol.balance_table(differences, study.words) if any(map(len, differences.values())) else None


def versions(study: Study) -> pd.DataFrame:
    """The headline's pair by each estimator and under each cap. No interval allows for a choice."""
    chosen, resampled, rows = headline(study), study.bootstrap, []
    names = [chosen.best, chosen.reference]
    for key, curves in sorted(study.curves.items(), key=lambda it: it[1] is not study.lead):
        bootstrap = resampled if resampled and resampled.covers(curves) else None
        gaps = contrasts(curves, chosen.reference, times=[study.cohort.horizon], bootstrap=bootstrap)
        gap = at_horizon(with_any_interval(gaps).query("measure == 'difference'")).loc[chosen.best, LIMITS]
        rows.append((ESTIMATORS[key], *map(curves.risk, names), *gap))
    for cap, own in study.table("robustness").groupby("percentile", sort=False) if study.has("robustness") else ():
        one, other = own.set_index("regime").loc[names, "estimate"]
        if cap < 100 or study.weights.truncation:
            capped = f"capped at percentile {cap:g}" if cap < 100 else "not capped"
            rows.append((f"Aalen-Johansen, weights {capped}", one, other, one - other, None, None))
    frame = pd.DataFrame(rows, columns=["analysis", "risk", "reference_risk", "difference", "lower", "upper"])
    return frame.assign(regime=chosen.best, reference=chosen.reference)


def versions_table(study: Study) -> Table:
    chosen, words, rows = headline(study), study.words, versions(study)
    gaps = rows[["difference", "lower", "upper"]].to_numpy()
    shown = {
        "Analysis": rows["analysis"],
        words.regime(chosen.best): rows["risk"].map(words.amount),
        words.regime(chosen.reference): rows["reference_risk"].map(words.amount),
        f"Risk difference, {words.gap_unit}": [with_interval(words.gap, *gap) for gap in gaps],
    }
    choice = only_if(not chosen.named and len(chosen.regimes) > 1, " They do not allow for the choice of the rule.")
    note = f"Cumulative incidence at {words.horizon}, with {words.level} confidence intervals where computed.{choice}"
    return table(shown, note=f"{note} The first row is the main analysis.")


def spread(study: Study) -> Finding:
    gaps, words = versions(study)["difference"].dropna(), study.words
    low, high = words.gap(gaps.min()), words.gap(gaps.max())
    ran = f"stayed at {low}" if low == high else f"ran from {low} to {high}"
    said = f"With other estimators or caps on the weights, the estimated risk difference {ran} {words.gap_unit}."
    return Finding.of("", len(gaps) > 1 and said)


def outcomes(study: Study) -> Table | None:
    chosen, words, rows = headline(study), study.words, other_outcomes(study)
    each = [(it, replace(words, per=it.per)) for it in rows.itertuples()]
    shown = {
        "Outcome": [f"{it.outcome}, within {words.duration(it.time)}" for it, _ in each],
        words.regime(chosen.best): [own.amount(it.risk) for it, own in each],
        words.regime(chosen.reference): [own.amount(it.reference_risk) for it, own in each],
        "Risk difference": [
            f"{with_interval(own.gap, it.difference, it.lower, it.upper)} {own.gap_unit}" for it, own in each
        ],
    }
    note = f"Cumulative incidence by {code.estimator(study.lead.estimator)}, with {words.level} confidence intervals."
    if any(it.curves["aj"].weights.cohort.n_people < study.cohort.n_people for it in study.outcomes.values()):
        note += " A secondary outcome leaves out those who had it by time zero, or whose follow-up for it is unknown."
    return table(shown, note=note) if len(rows) else None


def warnings(study: Study) -> Finding:
    return Finding.joined(Finding.of("", message) for message in study.warnings or ["The analysis raised none."])


def _selected(source: Source, lists: dict[str, list[str]]) -> str:
    said = [f"{column} matches {', '.join(patterns)}" for column, patterns in source.like.items()]
    said += [f"{column} is in the list {name}: {', '.join(lists[name])}" for column, name in source.codes.items()]
    said += [" ".join(source.where.split()).replace(" == ", " is ")] if source.where else []
    said += [f"the sample also has {source.only_with}"] if source.only_with else []
    said += [f"the sample has no {source.not_with}"] if source.not_with else []
    return "; ".join(said) or "All"


def _read(source: Source) -> str:
    units = source.units and listing(f"{unit} × {code.value(by)}" for unit, by in source.units.factors.items())
    parts = {
        "value": source.value,
        "units": units,
        "plausible range": source.range and " to ".join(map(code.value, source.range)),
        "time": source.time,
        "known after": source.delay,
        "end": source.end,
        "duration": source.duration,
        "gaps bridged up to": source.gap,
    }
    return capital("; ".join(f"{what}: {text}" for what, text in parts.items() if text)) or MISSING
