"""The methods chapter: what can be checked of the assumptions, and a paragraph for a manuscript."""

from importlib.metadata import version

from dtrlib._released.report.evidence import choice, model, robustness, weighting
from dtrlib._released.report.evidence.common import selection
from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.words import Words, capital, counted, listing, percent
from dtrlib.workbench.studies.study import Study


def adjusted_for(study: Study) -> str:
    return listing(study.weights.treatment.covariates, most=40) or "nothing but time"


def positivity(study: Study) -> str:
    words, best = study.words, selection(study).best
    support = study.table("support").set_index("regime").loc[best]
    thin = len(words.thin.keys() - {OBSERVED})
    flagged = f"{capital(counted(thin, 'rule'))} {'is' if thin == 1 else 'are'}" if thin else "No rule is"
    if words.count(support["due"]) == "0":
        return f"The best rule never asks for a start in these data. {flagged} flagged for thin support."
    return (
        f"The best rule asked for a start in {words.count(support['due'])} {words.people}, and "
        f"{words.count(support['started'])} did start; their fitted chance of doing so averages "
        f"{percent(support['chance_of_start'])}. {flagged} flagged for thin support."
    )


def paragraph(study: Study) -> str:
    words, params, weights = study.words, study.params, study.weights
    competing = "competing" in study.cohort.roles
    families = (
        code.rule(family, words) + f", for {code.values(family.grid, words)}" * bool(family.grid)
        for family in params.regimes
    )
    sentences = [
        "The data were simulated." * words.simulated,
        f"We emulated a trial of {counted(len(weights.regimes), 'rule')} for starting {words.treatment} "
        f"in {study.cohort.n_people:,} {words.people}, following Morzywołek et al. (2022).",
        f"The rules were: {'; '.join(families)}.",
        f"The outcome was {words.event} within {words.horizon} of {words.entry}"
        + (f", and {words.competing} competed with it." if competing else "."),
        f"Each {words.person} was cloned to every rule and censored as soon as treatment departed from it.",
        f"Each {words.period} was cut into {study.cohort.steps_per_period} steps."
        * (study.cohort.steps_per_period > 1),
        f"Clones were weighted by the inverse probability of their treatment history, from {weighting.model(study)}.",
        f"Loss to follow-up was weighted for by {weighting.model(study, 'loss')}." * bool(weights.loss),
        f"Weights were capped at {weighting.cap(study)}." if weights.truncation else "",
        *(
            _missing(column, policy.carry_forward, policy.value, policy.indicator, words)
            for column, policy in params.data.missing.items()
        ),
        f"Risks were estimated by the weighted Aalen-Johansen estimator, with {words.level} intervals from the "
        "infinitesimal jackknife, taking the weights as known.",
        f"We also fitted a marginal structural model with the terms {model.formula(study)}"
        f"{' and stabilised weights' * bool(params.weights.stabilize)}." * ("msm" in study.curves),
        "We also computed the direct weighted estimator." * ("direct" in study.curves),
        "Doubly robust estimates came from longitudinal targeted minimum loss-based estimation, in which the "
        f"outcome model was {robustness.outcome_model(study)}." * ("dr" in study.curves),
        f"Percentile intervals came from {params.bootstrap.replicates or 0:,} bootstrap resamples of {words.people}, "
        "refitting every model." * bool(study.bootstrap),
        "The rule with the lowest risk was chosen. Its risk and its difference from usual care have hybrid intervals "
        "that allow for that choice (Andrews et al., 2024).",
        f"Their variance was the larger of the usual one and one pooled over the most heavily weighted {words.people}."
        * (len(study.weights.regimes) > 1),
        f"The choice was cross-validated on {choice.design(study)}.",
        f"The analysis used dtrlib {version('dtrlib')}.",
    ]
    return " ".join(filter(None, sentences))


def _missing(column: str, age: int | None, value: float | str | None, indicator: bool, words: Words) -> str:
    steps = [f"carried forward for at most {words.span(age)}"] if age else []
    if value is not None:
        steps.append(f"set to {value if isinstance(value, str) else f'{value:g}'}{', with an indicator' * indicator}")
    return f"Missing values of {column} were {' and otherwise '.join(steps)}."
