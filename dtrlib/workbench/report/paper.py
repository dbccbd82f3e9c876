"""The title, the results and the main table of manuscript/paper.qmd."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isnan

import pandas as pd

from dtrlib.base.markdown import literal
from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.charts import Chart
from dtrlib.display.finding import Finding
from dtrlib.display.findings import not_described
from dtrlib.display.frames import at_horizon
from dtrlib.display.tables import Table, table
from dtrlib.display.words import capital, counted, number, only_if, percent, with_interval
from dtrlib.inference.comparison import contrasts
from dtrlib.workbench.report import manuscript, provenance, trial
from dtrlib.workbench.report.manuscript import headline, quoted
from dtrlib.workbench.studies.study import Study

LIMITS = ["estimate", "lower", "upper"]

_WORKS = {
    "(Morzywołek et al., 2022)": "[@morzywolek2022]",
    "(Andrews et al., 2024)": "[@andrews2024]",
    "(Berk et al., 2013)": "[@berk2013]",
    "(VanderWeele and Ding, 2017)": "[@vanderweele2017]",
    "(TMLE)": "(TMLE) [@vanderlaan2012]",
    "weighted Aalen-Johansen estimator": "weighted Aalen-Johansen estimator [@aalen1978]",
}
_DATABASES = {"MIMIC-IV": "@johnson2023", "eICU": "@pollard2018"}


@dataclass(frozen=True, repr=False)
class Cited(Finding):
    """A finding whose sources are citations, and which ends with a reference."""

    reference: str = ""

    def _repr_markdown_(self) -> str:
        text = super()._repr_markdown_()
        for plain, marked in _WORKS.items():
            text = text.replace(literal(plain), marked)
        return f"{text.removesuffix(literal('.'))} {self.reference}." if text and self.reference else text


def cited(finding: Finding, reference: str = "") -> Cited:
    """`reference` is Markdown, such as '(@fig-flow)'."""
    return Cited(finding.paragraphs, finding.cautions, reference)


def subtitle(study: Study) -> Finding:
    words = study.words
    return Finding.of(
        "",
        f"{capital(words.event)} within {words.horizon} under {manuscript.compared(study)}: a target trial emulation"
        + only_if(words.simulated, " in simulated data"),
    )


def written(study: Study, *keys: str) -> Finding:
    """A paragraph for each of these keys of `manuscript`, or the gap where it is to go."""
    return Finding.joined(Finding.of("", trial.statement(study.params, key)) for key in keys)


def aim(study: Study) -> Finding:
    return Finding.of("", f"We emulated a target trial to {manuscript.objective(study)}")


def database(study: Study) -> Finding:
    credit = study.params.credit or ""
    works = "; ".join(key for name, key in _DATABASES.items() if name.casefold() in credit.casefold())
    invented = study.words.simulated and "A computer program invented every record, so no result is clinical evidence."
    return cited(Finding.of("", invented, credit), works and f"[{works}]")


def participants(study: Study) -> Finding:
    words, flow, counts = study.words, study.source.flow, study.cohort.summary()
    said = f"The cohort had {manuscript.size(study)}."
    if flow is not None and len(flow) > 1:
        whole = f"{words.count(flow['remaining'].iloc[0])} {(words.individuals or (words.people,))[-1]}"
        said = f"Of {whole} in the data, {manuscript.size(study)} were eligible."
    endings = "; ".join(f"{what}, {count}" for what, count in words.endings(counts).items())
    return Finding.of(
        "",
        said,
        f"Each entered every strategy. Under usual care, follow-up to {words.horizon} ended as follows: {endings}.",
    )


def adherence(study: Study) -> Finding:
    """Who stands behind each side of the headline."""
    chosen, words, support = headline(study), study.words, study.table("support").set_index("regime")
    treated, said = at_horizon(study.table("treated"))["estimate"], []
    for name in (name for name in (chosen.best, chosen.reference) if name != OBSERVED):
        own = support.loc[name]
        if own.get("withheld"):
            said.append(not_described(quoted(name)))
            continue
        largest = "" if isnan(own["max_weight"]) else f"; largest weight {number(own['max_weight'], 1)}"
        whose = words.people_in(own, "compatible")
        followers = f"{words.count_in(own, 'compatible')} {words.people}{only_if(whose, f' of {whose}')}"
        said.append(f"Under {quoted(name)}, {followers} were never censored")
        said[-1] += (
            "."
            if isnan(own["effective_size"])
            else f" (effective sample size {number(own['effective_size'], 0)}{largest})."
        )
    shares = (f"{percent(treated[name])} under {quoted(name)}" for name in chosen.pair)
    had = words.started.removeprefix("had ")
    share = f"The estimated share who had {had} within {words.horizon} was {' and '.join(shares)}."
    return Finding.of("", *said, not words.all_on and share)


def result(study: Study) -> Finding:
    chosen = headline(study)
    others = len(chosen.contenders) - 1
    return Finding.of(
        "",
        manuscript.result(study),
        others and f"The data could not tell that rule from {counted(others, 'other')}.",
        not chosen.named and manuscript.strategy(study, chosen.best),
    )


def curves(study: Study) -> Chart:
    chosen, lead = headline(study), study.lead
    beside = [study.curves["aj"]] * lead.has_gaps
    return lead.plot(
        regimes=chosen.pair, usual_care=OBSERVED in chosen.pair, beside=beside, intervals=not lead.has_gaps
    )


def legend(study: Study) -> Finding:
    drawn = f"The curves come from {code.estimator(study.lead.estimator)}, and the shading shows their pointwise"
    if study.lead.has_gaps:
        drawn = "The curves come from the Aalen-Johansen estimator. The points are doubly robust estimates, with"
    choice = only_if(manuscript.rivals(study) > 1, ", which do not allow for the choice of the rule")
    return Finding.of("", f"{drawn} {study.words.level} confidence intervals{choice}. Numbers at risk are unweighted.")


def estimates(study: Study) -> pd.DataFrame:
    """The main table's numbers: risks, and contrasts with the headline's reference. The headline's come first."""
    chosen, lead = headline(study), study.lead
    gaps = contrasts(lead, chosen.reference, times=[study.cohort.horizon]).query("outcome == 'event'")
    rows = pd.concat([lead.summary().assign(measure="risk"), gaps]).set_index(["regime", "measure"])[LIMITS]
    rows = rows.sort_index()
    rows.loc[(chosen.best, "risk"), :] = [getattr(chosen.risk, it) for it in LIMITS]
    for measure, *limits in chosen.contrast()[["measure", *LIMITS]].to_numpy():
        rows.loc[(chosen.best, measure), :] = limits
    names = list(dict.fromkeys([chosen.best, chosen.reference, *study.featured, OBSERVED]))
    return rows.loc[names].reset_index().assign(reference=chosen.reference, estimator=lead.estimator)


def main_table(study: Study) -> Table:
    chosen, words, rows = headline(study), study.words, estimates(study).set_index(["measure", "regime"])[LIMITS]
    names, support = rows.loc["risk"].index, study.table("support").set_index("regime")

    def column(measure: str, write: Callable[[float], str]) -> list[str]:
        own = rows.loc[measure]
        return [with_interval(write, *own.loc[name]) if name in own.index else "Reference" for name in names]

    columns = {
        "Strategy": map(words.regime, names),
        "Events": [words.count_with_people(support.loc[name], "events") for name in names],
        "Cumulative incidence": column("risk", words.amount),
        f"Risk difference, {words.gap_unit}": column("difference", words.gap),
        "Risk ratio": column("ratio", number),
    }
    notes = [
        f"{capital(words.event)} within {words.horizon}, by {code.estimator(chosen.curves.estimator)}, with "
        f"{words.level} confidence intervals. Events are unweighted counts before censoring, and one may count under "
        "several strategies. Contrasts precede rounding. The first row is the primary contrast.",
        only_if(words.individuals, f"An event counts once for each {words.person} in which it falls."),
        only_if(manuscript.rivals(study) > 1, "Its intervals allow for the choice of the rule; the others do not."),
        only_if(len(names) <= len(study.regimes), "The other rules are in curves.csv."),
    ]
    return table(columns, note=" ".join(filter(None, notes)))


def secondary(study: Study) -> Finding:
    """The best rule where it is not the headline, its cross-validation, and the other outcomes."""
    chosen, best, words, cv = headline(study), study.selection, study.words, study.cv
    assert best
    gap, several = best.difference, len(study.regimes) > 1
    said = Finding.of(
        "",
        several
        and not chosen.is_usual
        and f"Of the {counted(len(study.regimes), 'rule')}, {quoted(best.best)} had the {words.best} estimate. "
        f"Its risk difference from usual care was {words.gap(gap.estimate)} {words.gap_unit} ({words.gap(gap.lower)} "
        f"to {words.gap(gap.upper)}, allowing for the choice).",
        several
        and (
            "Too few followed the chosen rule within each fold to cross-validate it."
            if isnan(cv.risk)
            else f"Cross-validated, choosing the best rule gave a {words.risk} of {words.amount(cv.risk)}, against "
            f"{words.amount(cv.in_sample_risk)} in the data that chose it."
        ),
    )
    others = ((it, replace(words, per=it.per)) for it in other_outcomes(study).itertuples())
    return said + Finding.of(
        "",
        *(
            f"{it.outcome} had a cumulative incidence at {words.duration(it.time)} of {own.amount(it.risk)} under "
            f"{quoted(it.regime)} and {own.amount(it.reference_risk)} under {quoted(it.reference)} (difference "
            f"{own.gap(it.difference)} {own.gap_unit}, {own.gap(it.lower)} to {own.gap(it.upper)})."
            for it, own in others
        ),
    )


def other_outcomes(study: Study) -> pd.DataFrame:
    """The competing event and the secondary outcomes, for the headline's pair."""
    chosen, lead, rows = headline(study), study.lead, []
    each = [(capital(study.words.competing), lead, "competing", study.cohort.horizon)] * (
        "competing" in study.cohort.roles
    )
    each += [(name, it.curves[lead.estimator], "event", it.horizon) for name, it in study.outcomes.items()]
    for name, curves, outcome, time in each:
        risks = at_horizon(curves.to_frame().query(f"time == {time}"), outcome)["estimate"]
        gaps = contrasts(curves, chosen.reference, times=[time]).query("measure == 'difference'")
        gap = at_horizon(gaps, outcome).loc[chosen.best, LIMITS]
        rows.append(
            (name, time, curves.words().of_outcome(outcome).per, risks[chosen.best], risks[chosen.reference], *gap)
        )
    titles = ["outcome", "time", "per", "risk", "reference_risk", "difference", "lower", "upper"]
    frame = pd.DataFrame(rows, columns=titles)
    return frame.dropna(subset="difference").assign(regime=chosen.best, reference=chosen.reference)


def e_value(study: Study) -> Finding:
    (ratio, to_explain), (_, to_doubt) = headline(study).e_values()[["ratio", "e_value"]].to_numpy()
    if not 0 < ratio < float("inf"):
        return Finding.of("", "One of the two risks was zero, so there is no E-value.")
    return Finding.of(
        "",
        f"The E-value was {number(to_explain)}: an unmeasured confounder would need risk ratios of that size with "
        "both adherence and the outcome to explain the estimate.",
        f"For the confidence limit nearer to no effect it was {number(to_doubt)}."
        if to_doubt > 1
        else "The confidence interval already includes no effect.",
    )


def principal(study: Study) -> Finding:
    chosen, words = headline(study), study.words
    gap = chosen.difference
    return Finding.of(
        "",
        f"In this emulated trial of {manuscript.size(study)}, the estimated "
        f"{words.risk} of {words.event} within {words.horizon} was {words.amount(chosen.risk.estimate)} under "
        f"{quoted(chosen.best)} and {words.amount(chosen.curves.risk(chosen.reference))} under "
        f"{quoted(chosen.reference)}. Risk differences from {words.gap(gap.lower)} to {words.gap(gap.upper)} "
        f"{words.gap_unit} are compatible with the data.",
        "competing" in study.cohort.roles
        and f"This is the total effect, which includes any effect by way of {words.competing}.",
    )


def warned(study: Study) -> Finding:
    return Finding.of(
        "",
        provenance.other_warnings(study)
        and "[For the authors to write. The analysis raised warnings, which the supplement lists. Mend what they "
        "point to, or say here what it means for the results.]",
    )
