"""The front page's answer, in a clinician's words."""

from collections.abc import Sequence
from math import inf, isnan

from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.expressions import Expression
from dtrlib.display import cautions, code, findings
from dtrlib.display.finding import Finding
from dtrlib.display.frames import at_horizon
from dtrlib.display.words import Words, capital, counted, listing, number, only_if
from dtrlib.inference.selection import Selection
from dtrlib.workbench.report import provenance
from dtrlib.workbench.studies.design import Design
from dtrlib.workbench.studies.study import Study


def question(study: Study | Design) -> Finding:
    words = study.words
    act = "stop, if at all" if words.all_on else "start and stop" if words.stops else "start"
    when = f"{words.people} {words.start}" if words.acts else f"{words.treatment} {act}"
    risk = f"the {words.risk} of {words.event} within {words.horizon} of {words.entry}"
    if primary := study.params.primary:
        rule = words.quoted(primary.regime) if primary.regime else "the best rule"
        asked = f"How does {risk} differ between {rule} and {words.quoted(primary.reference)}?"
        return Finding.of("The question.", asked.replace(" (thin support)", ""))
    return Finding.of("The question.", f"When should {when}, so that {risk} is {words.best}?")


def origin(study: Study | Design) -> Finding:
    """That the data are simulated, if they are."""
    return Finding.caution(
        "Simulated data",
        study.words.simulated
        and "Every record behind this report was invented by a computer program. The report shows how the method "
        "works. It is not clinical evidence, and its numbers are not those of any published study.",
    )


def answer(study: Study) -> Finding:
    chosen, words, cohort = _chosen(study), study.words, study.cohort
    best, reference, risks = chosen.best, chosen.reference, study.curves["aj"]
    treated, needed = at_horizon(study.treated.to_frame()), chosen.e_values()["e_value"]
    against = [_against(chosen, words, bool(_faults(study))), not chosen.is_usual and _ratio(chosen, words)]
    opening: dict[str, Sequence[object]] = {
        "The best rule.": [_best_rule(chosen, words)],
        "What it says.": [_says(study, best), _terms(study)],
        f"Against {words.quoted(reference)}.": [
            *against,
            reference != OBSERVED and f"That rule says: {_says(study, reference)}",
        ],
    }
    if chosen.named:
        people = counted(cohort.n_people, words.person, words.people)
        rules = (f"{words.quoted(name)}: {_says(study, name)}" for name in chosen.pair if name != OBSERVED)
        opening = {
            "The answer.": [*against, f"This comparison, in {people}, was named in advance."],
            "What was compared.": [*rules, _terms(study)],
        }
    paragraphs: dict[str, Sequence[object]] = {
        **opening,
        "Other rules.": [cautions.other_gains(chosen.regimes, chosen.gains, chosen.difference, words, reference)],
        "Where the rules apply.": [cohort.describe_scope()],
        "By a second method.": [
            chosen.curves.estimator == "dr"
            and "Those are doubly robust estimates, which use a model of who is treated and a model of the outcome, "
            "and need only one to be right. The first alone, by the Aalen-Johansen method, gives "
            f"{words.amount(risks.risk(best))} against {words.amount(risks.risk(reference))}. Neither guards "
            "against something that both models lack."
        ],
        "Confirm it.": [
            chosen.curves.estimator == "aj"
            and (chosen.gains or min(words.gain(chosen.difference.lower), words.gain(chosen.difference.upper)) > 0)
            and "These intervals rest on the weights alone, and show a gain that is not there about twice as often as "
            "they should. The doubly robust method is safer: set “cv.estimator” to “dr” in the params."
        ],
        "After cross-validation.": [chosen.is_usual and _cross_validated(study)],
        "Who is treated.": [
            findings.treats(
                capital(words.quoted(best)) if chosen.named else "The best rule", treated, best, words, reference
            )
        ],
        "What could explain it away.": [
            needed[1] > 1
            and "Something unrecorded would have to change both the chance of following the rule and that of the "
            f"outcome by a factor of {number(needed[0])} to account for the difference, and of {number(needed[1])} "
            f"to leave it in doubt. {cautions.strength(needed[0], study.covariates(), words)}"
        ],
        "The order of events matters.": [_order(study)],
        "A secondary analysis.": [] if chosen.is_usual else _secondary(study),
    }
    said = Finding.joined(Finding.of(title, *rest) for title, rest in paragraphs.items() if any(rest))
    warned = provenance.other_warnings(study) and (
        "The analysis warned of its models or its data. Read what it said, under “Reproduce this report”, before you "
        "rely on these numbers."
    )
    thin = cautions.thin_support(study.regimes, words, None if chosen.named else best, chosen.pair[not chosen.named :])
    return said + _faults(study) + thin + Finding.caution("Read the warnings", warned)


def footnotes(study: Study) -> Finding:
    """How to read the front page's chart, and where its data come from."""
    words, imputations = study.words, len(study.cohort.imputations)
    drawn = "The shading shows"
    if study.lead.has_gaps:
        drawn = (
            "The curves are Aalen-Johansen’s, and the points with bars are the doubly robust estimates. The bars are"
        )
    return Finding.of(
        "",
        f"{drawn} {words.level} intervals"
        f"{only_if(not _chosen(study).named, ', which do not allow for the choice of the rule')}.",
        study.has("truth")
        and "The lines marked “Truth” are what the simulator gives when everyone follows the rule, or usual care. With "
        "real data nobody knows them.",
        imputations
        and f"Missing values had been imputed. The analysis was run in each of {imputations} imputations, and the "
        f"results were pooled{only_if(not _chosen(study).named, ' before the best rule was chosen')}.",
    ) + Finding.of("", study.params.credit)


def _chosen(study: Study) -> Selection:
    assert study.headline, "A report is only made of a study that has a best regime."
    return study.headline


def _says(study: Study, name: str) -> str:
    if name == OBSERVED:
        return "Treat as the records show."
    return f"{capital(code.rule(study.regimes[study.weights.index(name)], study.words))}."


def _secondary(study: Study) -> list[str]:
    """The best of all the rules against usual care, where that is not the headline."""
    if not (chosen := study.selection) or len(study.regimes) < 2:
        return []
    return [
        _best_rule(chosen, study.words),
        _against(chosen, study.words, bool(_faults(study))),
        _cross_validated(study),
    ]


def _ratio(chosen: Selection, words: Words) -> str:
    ratio, lower, upper = chosen.contrast().iloc[1][["estimate", "lower", "upper"]]
    limits = only_if(not isnan(lower), f" ({words.level} interval {number(lower)} to {number(upper)})")
    return only_if(0 < ratio < inf, f"The ratio of the two is {number(ratio)}{limits}.")


def _best_rule(chosen: Selection, words: Words) -> str:
    weights, best = chosen.curves.weights, words.quoted(chosen.best)
    tried, followed, rivals = len(weights.regimes), len(chosen.regimes), len(chosen.contenders) - 1
    people, other = (
        counted(weights.cohort.n_people, words.person, words.people),
        "other " * (chosen.reference != OBSERVED),
    )
    tried -= bool(other)
    if tried == 1:
        return f"One {other}rule was tried in {people}: {best}."
    if followed == 1:
        return f"Of {tried:,} {other}rules tried in {people}, only {best} could be followed to the end."
    others = f"{rivals:,} of the others"
    if rivals == tried - 1:
        others = "the other" if tried == 2 else "any of the others"
    elif rivals <= 2:
        others = listing(words.quoted(name) for name in chosen.contenders if name != chosen.best)
    clear = f"clearly {words.better} than any other" + only_if(followed < tried, " that could be followed to the end")
    certainty = f"but the data cannot tell it from {others}" if rivals else clear
    said = f"Of {tried:,} {other}rules tried in {people}, {best} had the {words.best} estimated {words.risk}"
    return f"{said}, {certainty}."


def _terms(study: Study) -> str:
    """How the records give each value that the headline's rules read."""
    if study.source.prepared is None:
        return ""
    regimes = [it for it in study.regimes if it.name in _chosen(study).pair]
    rules = (
        Expression(" or ".join(map(str, it.rules)), study.cohort.names, ["time", *it.thresholds]) for it in regimes
    )
    definitions = study.source.prepared.variables.set_index("name")["definition"]
    read = (name for name in dict.fromkeys(name for rule in rules for name in rule.columns) if name in definitions)
    return " ".join(
        f"{capital(study.words.inline(name))}: {definitions[name][0].lower()}{definitions[name][1:]}" for name in read
    )


def _against(chosen: Selection, words: Words, in_doubt: bool) -> str:
    risk, usual, gap = chosen.risk.estimate, chosen.curves.risk(chosen.reference), chosen.difference
    verdict = findings.verdict(chosen.best, gap, words, chosen.reference)
    verdict += only_if(in_doubt and verdict.startswith("favour"), ", but a model is in doubt")
    own, other, between = (round(words.per * it, 1) for it in (risk, usual, gap.estimate))
    exact = " and ".join(f"{words.per * it:.2f}{'%' * (words.per == 100)}" for it in (risk, usual))
    subject = f"Under {words.quoted(chosen.best)} the" if chosen.named else "Its"
    return (
        f"{subject} {words.risk} was {words.amount(risk)} against {words.amount(usual)} under "
        f"{words.quoted(chosen.reference)}"
        f"{only_if(abs(own - other - between) > 1e-6, f' (before rounding, {exact})')}, a difference of "
        f"{words.gap(gap.estimate)} {words.gap_unit} ({words.level} interval {words.gap(gap.lower)} to "
        f"{words.gap(gap.upper)}"
        f"{only_if(len(chosen.regimes) > 1, ', allowing for the choice')}), so the data {verdict}."
    )


def _cross_validated(study: Study) -> str:
    cv, words = study.cv, study.words
    if isnan(cv.risk):
        return "Cross-validation gave no estimate: too few follow the chosen rule within each fold."
    unseen = f"{words.people} that played no part in the choice"
    unseen += only_if(cv.failed, f" ({counted(cv.failed, 'fold')} without an estimate left out)")
    said = f"Choosing a rule in this way gave a {words.risk} of {words.amount(cv.risk)} in {unseen}."
    if cv.estimator == "msm":
        said = (
            f"When the marginal structural model chooses and measures the rule, its {words.risk} is "
            f"{words.amount(cv.in_sample_risk)} in the whole cohort, and {words.amount(cv.risk)} in {unseen}."
        )
    return (
        f"{said} That corrects for the choice and for nothing else. It has no interval, so it is no evidence of a gain."
    )


def _order(study: Study) -> str:
    words, chosen = study.words, _chosen(study)
    if words.simulated or not study.has("order"):
        return ""
    rows = study.table("order").set_index("regime")[["lowest", "highest"]]
    rows.loc[OBSERVED] = study.curves["aj"].risk(OBSERVED)
    (low, high), (least, most) = rows.loc[chosen.pair].to_numpy()
    switch = "change of treatment" if words.stops else "start"
    own, other = "the best rule’s Aalen-Johansen " + words.risk, f"takes in usual care’s {words.amount(least)}"
    if not chosen.is_usual:
        own = f"the Aalen-Johansen {words.risk} under {words.quoted(chosen.best)}"
        other = " to ".join(dict.fromkeys(map(words.amount, (least, most))))
        other = f"meets the {other} under {words.quoted(chosen.reference)}"
    return only_if(
        (low < high or least < most) and low <= most and least <= high,
        f"The data do not say whether a {switch} or an outcome came first within one {words.period}, and that "
        f"alone could move {own} between {words.amount(low)} and {words.amount(high)}, which {other}.",
    )


def _faults(study: Study) -> Finding:
    """What casts doubt on the models."""
    misfits = cautions.misfits(study.checks.to_frame(), study.words)
    doubt = misfits and "The estimates may be biased, and the intervals do not allow for that."
    said = Finding.caution("A model does not fit", *misfits, doubt)
    said += Finding.joined(cautions.negative_control(name, each.changed_by) for name, each in study.outcomes.items())
    if study.has("agreement"):
        said += cautions.disagreement(study.table("agreement"), bool(study.weights.truncation), study.words)
    return said
