"""Paragraphs for a paper, written from a study's params and results."""

from importlib.metadata import version
from math import inf

from dtrlib.base.results import OBSERVED
from dtrlib.display import code, findings
from dtrlib.display.finding import Finding
from dtrlib.display.words import counted, listing, number, only_if, with_interval
from dtrlib.inference.selection import Selection
from dtrlib.workbench.report import trial
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.study import Study

_MOST_WORDS_OF_RULES = 80


def statements(params: Params, **titles: str) -> Finding:
    """What the authors wrote under these keys of `manuscript`, each after its title, or a mark where it is to go."""
    return Finding.joined(Finding.of(f"{title}.", trial.statement(params, key)) for key, title in titles.items())


def unwritten(params: Params) -> Finding:
    keys = trial.unwritten(params)
    return Finding.caution(
        "For the authors to write",
        keys
        and f"No program can know {'this' if len(keys) == 1 else 'these'}: {listing(keys, most=99)}. Give each under "
        "“manuscript” in the params. Until then its place is marked with square brackets.",
    )


def starting(study: Study) -> str:
    """What the rules are for, such as 'starting dialysis'."""
    words = study.words
    return f"{words.switching} {words.treatment}" if words.spells else words.starting


def headline(study: Study) -> Selection:
    assert study.headline, "A report is only made of a study that has a best regime."
    return study.headline


def rivals(study: Study) -> int:
    """How many rules the headline's was chosen from."""
    return 1 if headline(study).named else len(headline(study).regimes)


def quoted(name: str) -> str:
    """Without the flag of thin support, which the result and the conclusion carry."""
    return "usual care" if name == OBSERVED else f"“{name}”"


def size(study: Study) -> str:
    """Such as '500 patients', or with sequential trials '900 patient-trials of 500 patients'."""
    cohort, words = study.cohort, study.words
    said = counted(cohort.n_people, words.person, words.people)
    return f"{said} of {counted(cohort.summary()['individuals'], *words.individuals)}" if words.individuals else said


def compared(study: Study) -> str:
    """The two sides of the question, as they were known before any result."""
    chosen = headline(study)
    others = [it.name for it in study.regimes if it.name != chosen.reference]
    side = f"the best of {len(others):,} {only_if(chosen.reference != OBSERVED, 'other ')}rules for {starting(study)}"
    if chosen.named or len(others) == 1:
        side = f"“{chosen.best}”"
    return f"{side} versus {quoted(chosen.reference)}"


def objective(study: Study) -> str:
    words = study.words
    competing = only_if("competing" in study.cohort.roles, f", with {words.competing} as a competing event")
    return (
        f"estimate the {words.risk} of {words.event} within {words.horizon} of {words.entry} under {compared(study)}"
        f"{competing}."
    )


def strategy(study: Study, name: str) -> str:
    """A sentence on what one regime says to do."""
    if name == OBSERVED:
        return ""
    return f"Under “{name}” the rule was: {code.rule(study.regimes[study.weights.index(name)], study.words)}."


def result(study: Study) -> str:
    """The headline's two risks, their difference and their ratio."""
    chosen, words = headline(study), study.words
    gap, ratio, winner = chosen.difference, chosen.contrast().iloc[1], words.quoted(chosen.best)
    if rivals(study) > 1:
        winner += f", the rule with the {words.best} estimate,"
    elif not chosen.named and len(study.regimes) > 1 + (chosen.reference != OBSERVED):
        winner += ", the only rule with an estimate,"
    ratios = with_interval(number, ratio["estimate"], ratio["lower"], ratio["upper"])
    return (
        f"The cumulative incidence of {words.event} at {words.horizon} was {words.amount(chosen.risk.estimate)} under "
        f"{winner} and {words.amount(chosen.curves.risk(chosen.reference))} under {words.quoted(chosen.reference)}. "
        f"The risk difference was {words.gap(gap.estimate)} {words.gap_unit} ({words.level} confidence interval "
        f"{words.gap(gap.lower)} to {words.gap(gap.upper)}{only_if(rivals(study) > 1, ', allowing for the choice')})"
        f"{only_if(0 < ratio['estimate'] < inf, f', and the risk ratio {ratios}')}."
    )


def conclusion(study: Study) -> str:
    chosen, words = headline(study), study.words
    one, other = map(quoted, (chosen.best, chosen.reference))
    gains = words.gain(chosen.difference.lower), words.gain(chosen.difference.upper)
    verdict = f"cannot tell {one} from {other}: the interval holds both benefit and harm"
    if not min(gains) <= 0 <= max(gains):
        verdict = f"favour {one} over {other}" if min(gains) > 0 else f"favour {other} over {one}"
    doubt = only_if(study.checks.flagged, " A model behind the weights did not fit, so the estimate may be biased.")
    if words.thin.keys() & {chosen.best, chosen.reference}:
        doubt += f" Support was thin, so the estimate rests on few {words.people} or on a few large weights."
    return f"If the assumptions hold, the data {verdict}.{doubt}"


def abstract(study: Study) -> Finding:
    chosen, cohort, words = headline(study), study.cohort, study.words
    pooled = only_if(cohort.imputations, f", pooled over {len(cohort.imputations)} imputations")
    rules = [strategy(study, name) for name in (chosen.best, chosen.reference)]
    others = len(chosen.contenders) - 1
    parts: dict[str, list[object]] = {
        "Objective.": [f"To {objective(study)}"],
        "Design.": [
            f"{'Simulated' if words.simulated else 'Observational'} data were used to emulate a target trial that "
            "would assign these strategies at random, by the clone-censor-weight approach. Estimates came from "
            f"{code.estimator(chosen.curves.estimator)}{pooled}. They assume exchangeability (no unmeasured "
            "confounding), positivity and consistency."
        ],
        "Setting.": [trial.statement(study.params, "setting")],
        "Participants.": [f"{size(study)}, followed from {words.entry}."],
        "Strategies.": [
            f"Usual care, and {counted(len(study.regimes), 'rule')} for {starting(study)}.",
            *(rules if len(" ".join(rules).split()) <= _MOST_WORDS_OF_RULES else ()),
        ],
        "Results.": [
            result(study),
            others and f"The data could not tell that rule from {counted(others, 'other')}.",
        ],
        "Conclusion.": [conclusion(study)],
    }
    return Finding.joined(Finding.of(title, *rest) for title, rest in parts.items())


def limitations(study: Study) -> Finding:
    cohort, words, weights = study.cohort, study.words, study.weights
    return Finding.of(
        "",
        study.has("order")
        and f"The order of things within a {words.period} is unknown. An outcome that came before a {words.switch} "
        "could be made counts as a departure from the rule, which can bias a rule that asks for "
        f"starts{only_if(words.stops, ' or stops')}.",
        weights.stop
        and "A stop is often prompted by a side effect, by recovery or by a decision to limit care. Whatever of that "
        "the stop model lacks biases the comparison of stopping with staying on.",
        study.checks.flagged and f"The checks of fit found fault with the model for {listing(study.checks.flagged)}.",
        study.has("agreement")
        and study.table("agreement")["flagged"].any()
        and "The weighted and the doubly robust estimates differ by more than chance, so one of them is biased.",
        any(each.changed_by for each in study.outcomes.values())
        and "A negative control outcome differed between rules.",
        words.thin
        and f"Support was thin for {counted(len(words.thin), 'strategy', 'strategies')}. Such estimates rest on few "
        f"{words.people} or on a few large weights.",
        weights.loss
        and f"Some {words.people} were lost to follow-up, and the weights repair that only as far as the loss model "
        "explains it.",
        cohort.filled["missing"].any()
        and "Missing values were filled in, which leaves some confounding by the true ones.",
        cohort.imputations
        and "Missing values were imputed, which assumes that what was recorded explains why they are missing.",
        weights.truncation
        and "The weights were capped, which steadies the estimates and lets some confounding back in.",
    ) + Finding.of("", trial.statement(study.params, "limitations"))


def methods(study: Study, *parts: str) -> Finding:
    """A paragraph for each of these parts, or for all."""
    every = {"design": _design, "weights": _weighting, "estimation": _estimation, "choice": _choice, "checks": _checks}
    return Finding.joined(Finding.of("", *every[part](study)) for part in parts or every)


def _design(study: Study) -> list[object]:
    cohort, words = study.cohort, study.words
    each = (
        code.rule(it, words) + (f", for {code.values(it.grid, words)}" if it.grid else f" (“{it.name}”)")
        for it in study.params.regimes
    )
    rules = " ".join(code.numbered(study.params.regimes, words)) if words.spells else f"{'; '.join(each)}."
    return [
        words.simulated and "The data were simulated.",
        f"We emulated a trial of {counted(len(study.regimes), 'rule')} for {starting(study)} in "
        f"{size(study)} (Morzywołek et al., 2022). The rules were: {rules}",
        cohort.rules_apply_when
        and f"They applied while {code.condition(cohort.rules_apply_when, words)}; otherwise usual care decided.",
        f"The outcome was {words.event} within {words.horizon} of {words.entry}"
        f"{only_if('competing' in cohort.roles, f', and {words.competing} competed with it')}.",
        f"Rules were read once each {words.period}, which was cut into {cohort.steps_per_period} equal steps. "
        f"Covariates, {words.switches} and outcomes were followed by step, and a {words.switch} that was due was "
        f"spread evenly over the steps. At equal times a {words.switch} was taken to come before an outcome, the "
        "outcome before a competing event, and both before a loss to follow-up."
        if cohort.steps_per_period > 1
        else f"Within each {words.period}, covariates were taken to come before a {words.switch}, and a "
        f"{words.switch} before an outcome.",
    ]


def _weighting(study: Study) -> list[object]:
    weights, words = study.weights, study.words
    apart = words.stops or not weights.treatment.model
    return [
        f"Each {words.person} was cloned to every rule and censored as soon as treatment departed from it. Clones were "
        "given inverse probability of censoring weights"
        + ("." if apart else f", from {code.model(weights.treatment, words)}."),
        *(code.switch(it, words, "came") for it in (weights.treatment, weights.stop, weights.restart) if it and apart),
        weights.loss and f"Loss to follow-up was weighted for by {code.model(weights.loss, words)}.",
        weights.truncation and f"Weights were capped at {code.cap(weights.truncation)}.",
        *(
            f"Missing values of {words.inline(column)} were {trial.filling(policy, words)}."
            for column, policy in study.params.data.missing.items()
        ),
        len(study.checks.to_frame())
        and "The fit of the weights’ models was checked by score tests over time, the propensity score and each "
        "covariate. A failed test was judged by how far allowing for it in an outcome model moved the main contrast.",
    ]


def _estimation(study: Study) -> list[object]:
    asked, words, robust = study.params, study.words, study.lead.estimator == "dr"
    tmle = (
        "longitudinal targeted minimum loss-based estimation (TMLE), in which the outcome model was "
        f"{code.outcome_model(asked, words, study.weights.terms)}"
    )
    outcomes = (f"“{name}” within {words.duration(each.horizon)}" for name, each in study.outcomes.items())
    spared = only_if("dr" in study.curves and not asked.dr.bootstrap, ", except for the doubly robust estimates")
    return [
        robust
        and f"Risks were estimated by {tmle}. This is doubly robust. Its {words.level} intervals came from the "
        f"influence of each {words.unit}, allowing for the fit of every logistic model.",
        f"Risks were {only_if(robust, 'also ')}estimated by the weighted Aalen-Johansen estimator, with {words.level} "
        f"intervals from the infinitesimal jackknife by {words.unit}, taking the weights as known"
        f"{only_if(study.fitted_se, ' and, separately, allowing for their fit')}.",
        "msm" in study.curves
        and f"We also fitted a marginal structural model on {code.formula(asked.msm.formula, words)}"
        f"{only_if(asked.weights.stabilize, ', with stabilised weights')}.",
        "direct" in study.curves and "We also computed the direct weighted estimator.",
        "dr" in study.curves and not robust and f"Doubly robust estimates came from {tmle}.",
        study.has("hazard_ratios") and "Cause-specific hazard ratios came from weighted pooled logistic regression.",
        study.outcomes
        and f"Secondary outcomes, which played no part in the choice of a rule, were {listing(outcomes, most=20)}.",
        study.bootstrap
        and f"Percentile intervals came from {study.bootstrap.replicates:,} bootstrap resamples by {words.unit}, "
        f"refitting the models{spared}.",
    ]


def _choice(study: Study) -> list[object]:
    chosen, cv, words, imputations = study.selection, study.cv, study.words, len(study.cohort.imputations)
    assert chosen
    first, several = headline(study), len(study.regimes) > 1
    one, other = map(quoted, (first.best, first.reference))
    if first.named:
        contrast = (
            f"The primary contrast, {one} versus {other}, was named in advance, so its intervals need no allowance "
            "for a choice." + only_if(several, " As a secondary analysis, the best rule was set against usual care.")
        )
    else:
        contrast = f"The primary contrast was {compared(study)}."
    return [
        contrast,
        imputations
        and f"The analysis was run in each of {imputations} imputations, and estimates were pooled by Rubin’s rules "
        "before any choice, in each fold too.",
        several
        and f"The rule with the {words.best} {words.risk} by {code.estimator(chosen.curves.estimator)} was chosen. Its "
        f"{words.risk} and its risk difference have {chosen.method} intervals, which allow for that choice "
        f"({'Andrews et al., 2024' if chosen.method == 'hybrid' else 'Berk et al., 2013'}).",
        (several or (study.lead.estimator == "dr" and not first.named))
        and f"{'Their' if several else 'Its'} variance was the larger of the usual one and one that pools outcomes "
        f"over the most heavily weighted {words.people}.",
        several and findings.folding(cv.folds, cv.fold_column, cv.estimator, cv.refitted, words),
    ]


def _checks(study: Study) -> list[object]:
    words, asked = study.words, study.params
    caps = [f"{cap:g}" for cap in asked.robustness.truncation_percentiles]
    return [
        caps and f"The weighted analysis was repeated with the weights capped at percentile {listing(caps)}.",
        asked.subgroups
        and "The primary contrast was estimated within subgroups, one variable at a time, with Wald tests of "
        "interaction.",
        "Sensitivity to unmeasured confounding was expressed as an E-value (VanderWeele and Ding, 2017)"
        f"{only_if(study.has('confounding'), ', and set beside the effect of leaving out each covariate')}.",
        study.has("order")
        and f"We bounded the effect of the unknown order of {words.switches} and outcomes within each {words.period}.",
        f"The analysis used dtrlib {version('dtrlib')}.",
    ]
