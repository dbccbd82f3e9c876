"""The target trial beside its emulation, in words, from the plan and never from a result."""

import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.expressions import Expression
from dtrlib.display import code
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table, table
from dtrlib.display.words import SWITCHES, Words, capital, counted, listing, only_if
from dtrlib.expansion.regimes import Regime
from dtrlib.models.formulas import Formula
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.studies.params import Params, SecondaryOutcome
from dtrlib.workbench.studies.protocol import Change, Protocol
from dtrlib.workbench.studies.statements import Manuscript
from dtrlib.workbench.studies.study import Study


def statement(params: Params, key: str) -> str:
    """What the authors wrote under `manuscript`, or a mark where it is to go."""
    if key in unwritten(params):
        return f"[For the authors to write, in manuscript.{key}. {Manuscript.model_fields[key].description}]"
    return getattr(params.manuscript, key)


def unwritten(params: Params) -> list[str]:
    return [key for key, text in params.manuscript if key != "protocol" and not (text or "").strip()]


def variables(params: Params, weights: Weights) -> list[str]:
    """The columns that a rule, a model of the weights or the outcome model reads."""
    cohort = weights.cohort
    rules = (
        Expression(str(rule), cohort.names, ["time", *family.grid])
        for family in params.regimes
        for rule in family.rules
    )
    read = [name for rule in rules for name in rule.columns]
    read += [name for model in weights.models for name in model.covariates]
    read += _outcome_covariates(params, weights)
    made = {*cohort.roles.values(), *cohort.indicators.values()}
    return [name for name in dict.fromkeys(read) if name in cohort.columns and name not in made]


def families(regimes: Sequence[Regime]) -> list[SimpleNamespace]:
    """Regimes that differ only in their thresholds, as the params would give them."""
    found = []
    for _, members in groupby(
        regimes, lambda it: (it.laws, it.restart, it.description, tuple(it.thresholds) or it.name)
    ):
        first, *rest = members
        grid = {key: list(dict.fromkeys(it.thresholds[key] for it in (first, *rest))) for key in first.thresholds}
        name = f"{first.name} to {rest[-1].name}" if rest else first.name
        found.append(SimpleNamespace(**vars(first) | {"name": name, "thresholds": None, "grid": grid}))
    return found


def protocol_table(params: Params, weights: Weights, words: Words | None = None) -> Table:
    """It holds no count and no result, so it reads the same before and after the analysis."""
    words = words or Words.of_cohort(weights.cohort, params.confidence_level)
    parts = {
        "Eligibility": _eligibility,
        "Strategies": _strategies,
        "Assignment": _assignment,
        "Time zero": _time_zero,
        "Follow-up": _follow_up,
        "Outcomes": _outcomes,
        "Contrast": _contrast,
        "Assumptions": _assumptions,
        "Analysis": _analysis,
    }
    trial, emulation = zip(*(part(params, weights, words) for part in parts.values()), strict=True)
    return table({"Part": parts, "The target trial": trial, "Its emulation": emulation}, text_columns=3)


def changes(study: Study) -> list[Change]:
    """The keys of the analysis that have changed since the protocol, if the params name one."""
    return [change for change in _every_change(study) if not change.key.startswith("manuscript.")]


def describe_changes(study: Study) -> Finding:
    if (planned := Protocol.named_in(study.params)) is None:
        return Finding.of(
            "",
            "The params name no protocol, so nothing here shows that the rules and models were settled before the "
            "results were seen.",
        )
    changed, same_data = changes(study), planned.data_sha256 == study.source.sha256
    reworded = [change.key for change in _every_change(study) if change not in changed]
    return Finding.of(
        only_if(not same_data, "The data are not those that the protocol described."),
        not same_data
        and changed
        and not study.params.data.path
        and "Their hash is that of the table that the params make, so a changed key may be the cause.",
        f"The params name the protocol with the SHA-256 {planned.sha256}. Compare that with the one that was "
        f"registered. It was made with dtrlib {planned.dtrlib}.",
        same_data and "The data are those that the protocol described.",
        not changed and "No key of the analysis has changed since.",
        reworded and f"The authors have since written or changed {listing(reworded, most=99)}.",
    )


def _every_change(study: Study) -> list[Change]:
    planned = Protocol.named_in(study.params)
    return planned.changes(study.params, study.path.parent) if planned else []


def changes_table(changes: Sequence[Change]) -> Table:
    def shown(value: Any) -> str:
        return (
            "not set" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        )

    columns = {
        "Key": [change.key for change in changes],
        "In the protocol": [shown(change.planned) for change in changes],
        "In this report": [shown(change.used) for change in changes],
    }
    return table(columns, text_columns=3)


def _outcome_covariates(params: Params, weights: Weights) -> Sequence[str]:
    if "dr" not in params.estimators:
        return ()
    return Formula(params.dr.outcome_model or weights.terms, weights.cohort.names, ["time"]).columns


def _eligibility(params: Params, _: Weights, words: Words) -> tuple[str, str]:
    criteria = params.records or params.data
    on = f"{' who are' if words.all_on else ', whether or not they are'} on {words.treatment}"
    person, people = words.individuals or (words.person, words.people)
    trial = [f"{capital(people)} at {words.entry}{on if words.some_on else f' who have not {words.started}'}."]
    emulation = [statement(params, "eligibility")]
    if criteria.exclude:
        trial.append(f"Excluded: {'; '.join(criteria.exclude)}.")
        rules = "; ".join(code.condition(rule, words) for rule in criteria.exclude.values())
        emulation.append(f"Excluded, on what is known at time zero, if: {rules}.")
    if params.trials:
        emulation.append(
            f"Sequential trials: one opens at the start of each of the first {words.span(params.trials)} on record in "
            "which these criteria hold, and all are analysed together."
        )
    if params.records and params.records.one_stay_per:
        emulation.append(f"Only the first eligible {person} of each {params.records.one_stay_per} is kept.")
    return " ".join(trial), " ".join(emulation)


def _strategies(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    rules = [
        capital(code.rule(family, words)) + f", for {code.values(family.grid, words)}" * bool(family.grid) + "."
        for family in families(weights.regimes)
    ]
    rules = code.numbered(families(weights.regimes), words) if words.spells else rules
    emulation = f"The same, read from the values known as each {words.period} opens."
    panel, fitted = weights.cohort.panel, [it.name for it in weights.models if it.name in SWITCHES]
    if spread := [SWITCHES[name][0] for name in fitted if np.max(panel.open_steps(panel.open_to(name))) > 1]:
        what = listing(spread).replace(" and ", " or ")
        emulation += f" A {what} that is due falls at a time spread evenly over its {words.period}."
    if scope := weights.cohort.rules_apply_when:
        rules.append(f"They apply while {code.condition(scope, words)}. Otherwise usual care decides.")
    count = counted(len(weights.regimes), "rule")
    return (
        f"Usual care, and {count} for {words.treatment}. {' '.join(rules)}",
        f"{emulation} Usual care is as recorded.",
    )


def _assignment(_: Params, __: Weights, words: Words) -> tuple[str, str]:
    return (
        "At random, and known to all involved.",
        f"Each {words.person} is copied to every strategy. A copy is censored when its treatment departs from its "
        "rule, and those that remain are weighted to stand in for it.",
    )


def _time_zero(params: Params, _: Weights, words: Words) -> tuple[str, str]:
    moment = "Admission" if params.records else f"The start of each {words.person}’s follow-up in the data"
    if entry := (params.records or params.data).entry:
        moment = f"The first {'moment at' if params.records else 'row in'} which {code.condition(entry, words)}"
    return f"Assignment, at {words.entry}.", f"{moment}. Eligibility, copying and follow-up all begin then."


def _follow_up(_: Params, weights: Weights, words: Words) -> tuple[str, str]:
    cohort = weights.cohort
    ends = [words.event, *[words.competing] * ("competing" in cohort.roles), "loss to follow-up"]
    steps = f", each cut into {cohort.steps_per_period:,} steps" * (cohort.steps_per_period > 1)
    return (
        f"For {words.horizon}, or until {', '.join(ends[:-1])} or {ends[-1]}.",
        f"The same, or until the copy is censored. Time is counted in {words.periods}{steps}.",
    )


def _outcomes(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    def secondary(outcome: SecondaryOutcome) -> str:
        known = {"competing": words.competing, "either": f"{words.event} or {words.competing}"}

        def either(names: Sequence[str | None]) -> str:
            return " or ".join(known.get(name, f"a record of “{name}”") for name in names if name)

        rivals = f", before {either(outcome.competing)}" if outcome.competing else ""
        rivals += only_if(outcome.negative_control, ", a negative control")
        within = words.duration(outcome.horizon or params.horizon)
        return f"“{outcome.name}” is {either([*outcome.event, outcome.at]) or words.event} within {within}{rivals}"

    trial = f"{capital(words.event)} within {words.horizon}."
    trial += only_if("competing" in weights.cohort.roles, f" {capital(words.competing)} competes with it.")
    if params.outcomes:
        trial += f" Secondary, with no part in choosing a rule: {'; '.join(map(secondary, params.outcomes))}."
    return trial, "The same, as the data record it."


def _contrast(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    def quoted(name: str) -> str:
        return "usual care" if name == OBSERVED else f"“{name}”"

    references, primary = listing(map(quoted, params.references)), ""
    if params.primary:
        rule = quoted(params.primary.regime) if params.primary.regime else "the best rule"
        primary = f"Primary: {rule} against {quoted(params.primary.reference)}, at {words.horizon}. "
    total = f" It includes any effect by way of {words.competing}." * ("competing" in weights.cohort.roles)
    return (
        f"{primary}The per-protocol effect: the {words.risk} had everyone followed a rule, as a difference from and a "
        f"ratio to that under {references}.{total}",
        "The same. There is no intention-to-treat effect, because every arm holds the same people.",
    )


def _assumptions(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    def covariates(names: Sequence[str]) -> str:
        return listing(map(words.inline, names), most=200) or "time"

    lost = f"Loss depends on it only through {covariates(weights.loss.covariates)}. " if weights.loss else ""
    also: Sequence[str] = ()
    models = "The models are right."
    if params.lead == "dr":
        also = [name for name in _outcome_covariates(params, weights) if name in weights.cohort.columns]
        models = "Either the models behind the weights or the outcome model is right."
    decisions = "".join(
        f"Each decision to {SWITCHES[it.name][0]} depends on the prognosis only through "
        f"{covariates(list(dict.fromkeys([*it.covariates, *also])))}. "
        for it in weights.models
        if it.name in SWITCHES
    )
    imputed = only_if(weights.imputations, " Values are missing at random, and the model that imputed them is right.")
    return (
        "Randomisation makes the arms alike at time zero. Departures and losses depend only on what is recorded.",
        f"{decisions}{lost}In every state that a rule leads to, some get what it asks for. A {words.switch} under a "
        f"rule acts as the recorded {'ones' if words.stops else 'starts'} did. {models}{imputed}",
    )


def _analysis(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    return (
        f"The cumulative incidence of {words.event} in each arm, adjusted for departures and losses.",
        " ".join(
            [*_weighting(weights, words), *_filling(params, weights, words), *_estimating(params, weights, words)]
        ),
    )


def _weighting(weights: Weights, words: Words) -> Iterator[str]:
    yield from (code.switch(it, words) for name, it in weights.propensities.items() if name in SWITCHES)
    if weights.loss:
        yield f"The chance of loss comes from {code.model(weights.loss, words)}."
    if weights.truncation:
        yield f"Weights are capped at {code.cap(weights.truncation)}."


def filling(policy: Any, words: Words) -> str:
    """What becomes of a missing value."""
    steps = [f"carried forward for at most {words.span(policy.carry_forward)}"] if policy.carry_forward else []
    if policy.value is not None:
        steps.append(f"set to {code.value(policy.value)}{', with an indicator' * policy.indicator}")
    return ", and otherwise ".join(steps)


def _filling(params: Params, weights: Weights, words: Words) -> Iterator[str]:
    if count := len(weights.imputations):
        yield f"The data hold {count} imputations. Each estimate is made in each, and pooled by Rubin’s rules."
    for column, policy in params.data.missing.items():
        yield f"Where missing, {words.inline(column)} is {filling(policy, words)}."
    yield f"Any {only_if(count or params.data.missing, 'other ')}value that is needed and missing stops the analysis."


def _estimating(params: Params, weights: Weights, words: Words) -> Iterator[str]:
    yield f"Estimates, with {words.level} intervals, come from {code.estimator(params.lead)}."
    if params.cluster or params.trials:
        yield f"Errors are clustered by {words.unit}."
    if named := params.primary and params.primary.regime:
        yield "The primary contrast is named in advance, and has ordinary intervals."
    if len(weights.regimes) > 1:
        rule = "As a secondary analysis, the rule" if named else "The rule"
        yield f"{rule} with the {words.best} {words.risk} is chosen, and its intervals allow for that choice."
        yield f"The choice is cross-validated{only_if(params.cv.estimator == 'msm', ', by the structural model')}."
    if params.bootstrap.replicates:
        spared = only_if(params.lead == "dr" and not params.dr.bootstrap, " of the other estimators")
        yield f"The bootstrap{spared} has {params.bootstrap.replicates:,} resamples."
    others = [code.estimator(name) for name in dict.fromkeys(("aj", *params.estimators)) if name != params.lead]
    if caps := params.robustness.truncation_percentiles:
        others.append(f"weights capped at percentile {listing(f'{cap:g}' for cap in caps)}")
    if others:
        yield f"As checks, the analysis is repeated with {'; '.join(others)}."
    if "dr" in params.estimators:
        model = code.outcome_model(params, words, weights.terms)
        yield f"The doubly robust estimator predicts the outcome from {model}."
    if params.strata:
        yield f"Results are also given by {listing(map(words.inline, params.strata))}."
