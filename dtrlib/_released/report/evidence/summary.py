"""The front page: five sentences and one chart."""

import math

from dtrlib._released.report.evidence.common import selection
from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.charts import Chart
from dtrlib.display.frames import at_horizon
from dtrlib.display.words import capital, counted, listing, percent, points, size_in_points
from dtrlib.workbench.studies.study import Study


def question(study: Study) -> str:
    words = study.words
    return (
        f"When should {words.treatment} start, so that the risk of {words.event} within {words.horizon} of "
        f"{words.entry} is lowest?"
    )


def best_rule(study: Study) -> str:
    words, chosen, total = study.words, selection(study), len(study.weights.regimes)
    people, best = counted(study.cohort.n_people, words.person, words.people), words.quoted(chosen.best)
    if total == 1:
        return f"One rule was tried in {people}: {best}."
    rivals, eligible = len(chosen.contenders) - 1, len(chosen.regimes)
    if eligible == 1:
        return f"Of {total:,} rules tried in {people}, only {best} could be followed to the end."
    if not rivals:
        certainty = "clearly lower than any other" + ("" if eligible == total else " that could be followed to the end")
    elif rivals == total - 1:
        certainty = f"but the data cannot tell it from {'the other' if total == 2 else 'any of the others'}"
    else:
        certainty = f"but the data cannot tell it from {rivals:,} of the others"
    return f"Of {total:,} rules tried in {people}, {best} had the lowest estimated risk, {certainty}."


def verdict(study: Study) -> str:
    """What the interval that allows for the choice permits us to say."""
    chosen = selection(study)
    if chosen.difference.upper < 0:
        conclusion = "the data favour this rule over usual care"
    elif chosen.difference.lower > 0:
        conclusion = "the data favour usual care over this rule"
    else:
        return "the data cannot tell this rule from usual care"
    return conclusion + (", though on thin support" if chosen.best in study.diagnostics.thin else "")


def against_usual_care(study: Study) -> str:
    words, chosen = study.words, selection(study)
    gap, allowing = chosen.difference, ", allowing for the choice" if len(chosen.regimes) > 1 else ""
    return (
        f"Its risk was {percent(chosen.risk.estimate)} against {percent(study.curves['aj'].risk(OBSERVED))} under "
        f"usual care, a difference of {points(gap.estimate)} percentage points ({words.level} interval "
        f"{points(gap.lower)} to {points(gap.upper)}{allowing})"
    )


def after_cross_validation(study: Study) -> str:
    words, cv, usual = study.words, study.cv, study.curves["aj"].risk(OBSERVED)
    if math.isnan(cv.risk):
        return "Cross-validation gave no estimate: too few follow the chosen rule within each fold."
    failed = f" ({counted(cv.failed, 'fold')} without an estimate left out)" if cv.failed else ""
    unseen = f"in {words.people} that played no part in the choice"
    if cv.estimator == "msm":  # It may choose another rule, so its figures say nothing of the gain above.
        return (
            f"When the marginal structural model chooses and measures the rule, its risk is "
            f"{percent(cv.in_sample_risk)} in the whole cohort, and {percent(cv.risk)} {unseen}{failed}."
        )
    gain, left = usual - cv.in_sample_risk, usual - cv.risk
    if left <= 0:
        rest = "which leaves nothing of the gain" if gain > 0 else "so there is no gain over usual care there either"
    elif gain <= 0:
        rest = f"which is {size_in_points(left)} below usual care, although the whole cohort shows no gain"
    elif points(left) == points(gain) or left > gain:
        rest = f"which leaves {'all' if left >= gain else 'nearly all'} of the gain of {size_in_points(gain)}"
    else:
        rest = f"which leaves {size_in_points(left)} of the gain of {points(gain).lstrip('+')}"
    return f"Choosing a rule in this way gave a risk of {percent(cv.risk)} {unseen}{failed}, {rest}."


def how_many_treated(study: Study) -> str:
    words, shares = study.words, at_horizon(study.table("treated"))["estimate"]
    return (
        f"The best rule would start {words.treatment} in {percent(shares[selection(study).best])} of {words.people}, "
        f"against {percent(shares[OBSERVED])} under usual care."
    )


def support_warning(study: Study) -> str:
    words, best, thin = study.words, selection(study).best, study.diagnostics.thin
    sentences = []
    if best in thin:
        sentences.append(f"The best rule, “{best}”, has thin support: {thin.pop(best)}. It may have won by accident.")
    if OBSERVED in thin:
        sentences.append(f"Usual care has thin support: {thin.pop(OBSERVED)}.")
    if thin:
        names, one = listing((f"“{name}”" for name in thin), most=4), len(thin) == 1
        sentences.append(
            capital(f"{names} {'has' if one else 'have'} thin support: few {words.people}, or a few large weights, ")
            + f"stand behind {'its estimate' if one else 'their estimates'}."
        )
    return " ".join(sentences)


def best_rule_in_full(study: Study) -> str:
    """A name such as 'pH < 7.1' may leave out part of its rule."""
    regime = study.weights.regimes[study.weights.index(selection(study).best)]
    return f"“{regime.name}” means: {code.rule(regime, study.words)}."


def credit(study: Study) -> str:
    return study.params.credit or ""


def has_other_warnings(study: Study) -> bool:
    return any("thin support" not in message for message in study.warnings)


def chart(study: Study) -> Chart:
    return study.curves["aj"].plot(regimes=[selection(study).best], truth=study.details.get("truth"), intervals=True)
