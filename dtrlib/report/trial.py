"""The target trial beside its emulation, in words, from the params alone."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from dtrlib.display import code
from dtrlib.display.tables import Table, table
from dtrlib.display.words import Words, capital, counted, listing
from dtrlib.studies.params import Params
from dtrlib.studies.protocol import Change
from dtrlib.studies.statements import Manuscript
from dtrlib.weighting.weights import Weights

_ESTIMATORS = {
    "aj": "the weighted Aalen-Johansen estimator",
    "msm": "a marginal structural model",
    "direct": "the direct weighted estimator",
    "dr": "a doubly robust estimator",
}
_LEARNERS = {"logistic": "logistic regression", "gradient_boosting": "gradient boosting"}


def statement(params: Params, key: str) -> str:
    """What the authors wrote under `manuscript`, or a mark where it is to go."""
    if key in unwritten(params):
        return f"[For the authors to write, in manuscript.{key}. {Manuscript.model_fields[key].description}]"
    return getattr(params.manuscript, key)


def unwritten(params: Params) -> list[str]:
    return [key for key, text in params.manuscript if key != "protocol" and not (text or "").strip()]


def protocol_table(params: Params, weights: Weights, words: Words) -> Table:
    """It holds no count and no result, so it reads the same before and after the analysis."""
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


def _eligibility(params: Params, _: Weights, words: Words) -> tuple[str, str]:
    criteria = params.records or params.data
    trial = [f"{capital(words.people)} at {words.entry} who have not started {words.treatment}."]
    emulation = [statement(params, "eligibility")]
    if criteria.exclude:
        trial.append(f"Excluded: {'; '.join(criteria.exclude)}.")
        rules = "; ".join(code.condition(rule, words) for rule in criteria.exclude.values())
        emulation.append(f"Excluded, on what is known at time zero, if: {rules}.")
    if params.records and params.records.one_stay_per:
        emulation.append(f"Only the first eligible {words.person} of each {params.records.one_stay_per} is kept.")
    return " ".join(trial), " ".join(emulation)


def _strategies(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    families = [
        capital(code.rule(family, words)) + f", for {code.values(family.grid, words)}" * bool(family.grid) + "."
        for family in params.regimes
    ]
    emulation = f"The same, read from the values known as each {words.period} opens."
    if weights.cohort.panel.decisions > 1:
        emulation += f" A start that is due falls at a time spread evenly over its {words.period}."
    count = counted(len(weights.regimes), "rule")
    return (
        f"Usual care, and {count} for {words.treatment}. {' '.join(families)}",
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


def _outcomes(_: Params, weights: Weights, words: Words) -> tuple[str, str]:
    competing = f" {capital(words.competing)} competes with it." * ("competing" in weights.cohort.roles)
    return f"{capital(words.event)} within {words.horizon}.{competing}", "The same, as the data record it."


def _contrast(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    references = listing("usual care" if it == "observed" else f"“{it}”" for it in params.contrasts.reference)
    total = f" It includes any effect by way of {words.competing}." * ("competing" in weights.cohort.roles)
    return (
        f"The per-protocol effect: the {words.risk} had everyone followed a rule, as a difference from and a ratio to "
        f"that under {references}.{total}",
        "The same. There is no intention-to-treat effect, because every arm holds the same people.",
    )


def _assumptions(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    def covariates(names: Sequence[str]) -> str:
        return listing(map(words.inline, names), most=200) or "time"

    lost = f" Loss depends on it only through {covariates(weights.loss.covariates)}." if weights.loss else ""
    return (
        "Randomisation makes the arms alike at time zero. Departures and losses depend only on what is recorded.",
        f"Each decision to start depends on the prognosis only through {covariates(weights.treatment.covariates)}."
        f"{lost} In every state that a rule leads to, some get what it asks for. A start under a rule acts as the "
        "recorded starts did. The models are right.",
    )


def _analysis(params: Params, weights: Weights, words: Words) -> tuple[str, str]:
    return (
        f"The cumulative incidence of {words.event} in each arm, adjusted for departures and losses.",
        " ".join([*_weighting(params, weights, words), *_filling(params, words), *_estimating(params, weights, words)]),
    )


def _weighting(params: Params, weights: Weights, words: Words) -> Iterator[str]:
    def model(learner: str, formula: str) -> str:
        return f"{_LEARNERS.get(learner, 'a random forest')} on {code.formula(formula, words)}"

    models = params.weights
    yield f"The chance of starting comes from {model(models.treatment_learner, models.treatment_model)}."
    if weights.loss:
        yield f"The chance of loss comes from {model(models.loss_learner, models.loss_model or 'time')}."
    if cap := models.truncate:
        yield f"Weights are capped at {f'{cap.value:g}' if cap.value else f'percentile {cap.percentile:g}'}."


def _filling(params: Params, words: Words) -> Iterator[str]:
    for column, policy in params.data.missing.items():
        steps = [f"carried forward for at most {words.span(policy.carry_forward)}"] if policy.carry_forward else []
        if policy.value is not None:
            steps.append(f"set to {code.value(policy.value)}{', with an indicator' * policy.indicator}")
        yield f"Where missing, {words.inline(column)} is {', and otherwise '.join(steps)}."
    yield f"Any {'other ' * bool(params.data.missing)}value that is needed and missing stops the analysis."


def _estimating(params: Params, weights: Weights, words: Words) -> Iterator[str]:
    leading = "dr" if str(params.cv.estimator) == "dr" else "aj"
    others = [_ESTIMATORS[name] for name in dict.fromkeys(("aj", *params.estimators)) if name != leading]
    yield f"Estimates, with {words.level} intervals, come from {_ESTIMATORS[leading]}."
    if "dr" in (leading, *params.estimators):
        formula = code.formula(params.dr.outcome_model or params.weights.treatment_model, words)
        same = not params.dr.outcome_model
        yield f"The doubly robust outcome model holds {'the terms for starting' if same else formula}."
    if params.cluster:
        yield f"Errors are clustered by {words.inline(params.cluster)}."
    if len(weights.regimes) > 1:
        yield f"The rule with the {words.best} {words.risk} is chosen, its intervals allow for that choice, and the"
        yield "choice is cross-validated."
    if params.bootstrap.replicates:
        yield f"The bootstrap has {params.bootstrap.replicates:,} resamples."
    if caps := params.robustness.truncation_percentiles:
        others.append(f"weights capped at percentile {listing(f'{cap:g}' for cap in caps)}")
    if others:
        yield f"As checks, the analysis is repeated with {'; '.join(others)}."
    if params.strata:
        yield f"Results are also given by {listing(map(words.inline, params.strata))}."
