"""What each result says of itself, in the field's terms, from its tidy frames."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import cautions, code
from dtrlib.display.finding import Finding
from dtrlib.display.frames import CALLS
from dtrlib.display.words import (
    SWITCHES,
    Words,
    capital,
    counted,
    listing,
    number,
    only_if,
    percent,
)


def cohort(counts: pd.Series, words: Words, steps: int, imputations: int, stopped: int) -> Finding:
    """`counts` is a cohort's summary, with those who `entered_on` treatment, and who ever `stop` and `restart`."""
    treated = counts["starts"] + counts["entered_on"]
    started, already, _ = words.shares([counts["starts"], counts["entered_on"], counts["people"] - treated])
    subject, verb = (words.starting, "happened") if words.acts else (words.treatment, "started")
    began = only_if(words.some_on, f"was under way at {words.entry} in {already}")
    began += only_if(not words.all_on, f"{only_if(began, ', ')}{verb} {only_if(began, 'later ')}in {started}")
    again, once, _ = words.parts([counts["restart"], counts["stop"] - counts["restart"], treated - counts["stop"]])
    return Finding.of(
        f"The cohort has {counted(counts['people'], words.person, words.people)}, followed for "
        f"{words.time(counts['periods'], 0)} {words.clock.units} in all. {capital(subject)} {began}, and {words.event} "
        f"came within {words.horizon} in {words.endings(counts)[words.event]}.",
        words.individuals
        and f"They are the sequential trials of {counted(counts['individuals'], *words.individuals)}.",
        words.stops and not counts["stop"] and "Nobody stopped.",
        counts["stop"] and f"Of those treated, {once} stopped and stayed off, and {again} stopped and started again.",
        f"Time zero is {words.entry}, and the rules are read once each {words.period}.",
        f"The data are followed in {steps:,} steps to each." if steps > 1 else "The order within one is not recorded.",
        imputations and f"There are {imputations} imputations. Counts and characteristics are those of the first.",
        stopped
        and f"In {words.count(stopped)} of the {words.people}, {words.treatment} is recorded as having stopped. The "
        "rules concern the first start alone.",
        counts["ignored_rows"]
        and f"Rows after the end of follow-up or past the horizon enter no model. There are "
        f"{words.count(counts['ignored_rows'])}.",
        counts["incomplete"]
        and f"In {words.count(counts['incomplete'])} of the {words.people}, follow-up stops early with no event, and "
        "counts as lost.",
    )


def followers(counts: pd.Series, people: int, words: Words) -> Finding:
    compared = f"We compare {counted(len(counts), 'rule')} for {words.switching} {words.treatment} with usual care."
    if 0 < counts.min() < words.min_count:
        return Finding.of(f"{compared} Very few {words.people} followed the least followed one.")
    shares = dict.fromkeys(percent(count / people) for count in (counts.min(), counts.max()))
    if (step := words.min_count) > 1:  # An exact share would give a count that may be withheld.
        rounded = (min(round(count / step) * step / people, 1) for count in (counts.min(), counts.max()))
        shares = dict.fromkeys(f"about {share:.0%}" for share in rounded)
    return Finding.of(
        f"{compared} {only_if(len(shares) > 1, 'Depending on the rule, ')}{' to '.join(shares)} of {words.people} were "
        "in fact treated as the rule asks throughout their follow-up."
    )


def weights(models: Mapping[str, Any], truncation: Any, words: Words, steps: int, imputations: int) -> Finding:
    said, loss = {name: code.switch(it, words) for name, it in models.items() if name in SWITCHES}, models.get("loss")
    if models["treatment"].model:
        said["treatment"] = (
            f"The propensity score comes from {code.model(models['treatment'], words)}, fitted to every "
            f"{'step' if steps > 1 else words.period} in which a rule could have "
            f"{f'called for {words.starting}' if words.acts else f'started {words.treatment}'}"
            f"{only_if(words.stops, ' for the first time')}."
        )
    return Finding.of(
        "",
        *(
            text + only_if(models[name].model, f" Its formula is “{' '.join(models[name].formula.split())}”.")
            for name, text in said.items()
        ),
        f"The chance of loss to follow-up comes from {code.model(loss, words)}." if loss else "Nobody is lost.",
        truncation and f"The weights are capped at {code.cap(truncation)}.",
        imputations
        and f"The models are fitted in each of the {imputations} imputations, and their odds ratios are pooled. The "
        "checks and counts describe the first.",
    )


def support(behind: pd.Series, people: int, words: Words) -> Finding:
    """From one regime's row of the table of support."""
    thin = len(words.thin.keys() - {OBSERVED})
    flagged = f"{counted(thin, 'rule') if thin else 'No rule'} {'have' if thin > 1 else 'has'} thin support."
    if behind.get("withheld"):
        return Finding.of(not_described(words.quoted(behind["regime"])), flagged)
    size = f" Their effective sample size is {number(behind['effective_size'], 0)}"
    size += only_if(words.min_count < 2, f", and the largest weight is {number(behind['max_weight'], 1)}") + "."
    whose = words.people_in(behind, "compatible")
    due = (
        f"It asked for a start in {words.count(behind['due'])} {words.people}, and {words.count(behind['started'])} "
        f"did start. Their propensity to do so averages {percent(behind['chance_of_start'])}."
    )
    return Finding.of(
        f"Under {words.quoted(behind['regime'])}, {words.count(behind['compatible'])} of "
        f"{counted(people, words.person, words.people)} are never censored."
        + only_if(whose, f" They are those of {whose}.")
        + only_if(not 0 < behind["compatible"] < words.min_count, size),
        not words.all_on
        and (
            "It never asks for a start in these data."
            if not behind["due"]
            else due
            if behind["due"] >= words.min_count
            else f"It asks for a start in {words.count(behind['due'])} {words.people}."
        ),
        *(_calls(behind, name, words) for name in ("stop", "restart")),
        flagged,
    )


def not_described(regime: str) -> str:
    return f"Those who follow {regime} are not counted or described, as that could single out a few of them."


def _calls(behind: pd.Series, switch: str, words: Words) -> str:
    due, came, chance = (behind.get(column, 0) for column in CALLS[switch])
    said = f"Times that it asked for a {switch}: {words.count(due)}"
    if due >= max(words.min_count, 1):
        said += f", of which {words.count(came)} led to one. The propensity to {switch} then averages {percent(chance)}"
    return only_if(due, f"{said}.")


def balance(imbalance: pd.DataFrame, regime: str, words: Words) -> Finding:
    largest = imbalance.abs().max()
    if largest.isna().any() and words.min_count > 1:
        return Finding.of("", "No balance is shown: the models have no covariate, or it could single out a few people.")
    if largest.isna().any():
        return Finding.of("", "There is nothing to compare: the models have no covariate, or too few follow the rule.")
    return Finding.of(
        f"Under {words.quoted(regime)} the largest standardised difference is {number(largest['before'], 3)} before "
        f"weighting and {number(largest['after'], 3)} after."
    )


def risks(standings: pd.Series, usual: float, estimator: str, words: Words, tried: int) -> Finding:
    """`standings` are the regimes' risks at the horizon, from the best down."""
    subject = f"By {code.estimator(estimator)}, the {words.risk} of {words.event} within {words.horizon}"
    if standings.empty:
        return Finding.of(f"{subject} has no estimate under any rule.")
    (first, low), (last, high) = ((standings.index[at], words.amount(standings.iloc[at])) for at in (0, -1))
    if low != high:
        said = (
            f"runs from {low} under {words.quoted(first)} to {high} under {words.quoted(last)}. Under usual care it is"
        )
    else:
        which = words.quoted(first) if len(standings) == 1 else "every rule with an estimate"
        said = f"is {low} under {which}. Under usual care it is"
    return Finding.of(
        f"{subject} {said} {words.amount(usual)}.",
        words.wanted and "This outcome is one to be wished for, so higher is better.",
        len(words.featured) < tried
        and f"The charts draw {len(words.featured)} of the {tried:,} rules, spread from the best to the worst.",
    )


def model(standings: pd.Series, plain: pd.Series, formula: str, baseline: Sequence[str], words: Words) -> Finding:
    """An MSM's risks beside Aalen-Johansen's, each from the best down."""
    if standings.empty:
        return Finding.of("The model gives no rule an estimate at the end of follow-up.")
    best, without = standings.index[0], "as by Aalen-Johansen"
    if best != plain.index[0]:
        without = f"where by Aalen-Johansen it is {words.best} under {words.quoted(plain.index[0])}"
    return Finding.of(
        f"The modelled {words.risk} is {words.best} under {words.quoted(best)}, at {words.amount(standings[best])}, "
        f"{without}. At {words.horizon} the two differ by at most "
        f"{words.gap((standings - plain).abs().max()).lstrip('+')} {words.gap_unit}.",
        f"The model’s terms are {code.formula(formula, words)}: “{' '.join(formula.split())}”.",
        baseline and f"Its curves are averaged over everyone’s {listing(map(words.inline, baseline))} at time zero.",
    )


def cross_validation(summary: Mapping[str, float], usual: float, estimator: str, words: Words, folds: int) -> Finding:
    if pd.isna(summary["cross_validated"]):
        return Finding.of("Cross-validation gave no estimate: too few follow the chosen rule within each fold.")
    optimism, failed = words.gain(-summary["optimism"]), int(summary["failed_folds"])
    return Finding.of(
        f"{'By the marginal structural model, its' if estimator == 'msm' else 'The'} best rule’s {words.risk} is "
        f"{words.amount(summary['in_sample'])} in the data that chose it, and "
        f"{words.amount(summary['cross_validated'])} cross-validated, so the optimism is {words.gap(optimism)} "
        f"{words.gap_unit}. Under usual care the {words.risk} is {words.amount(usual)}.",
        optimism <= -0.05 / words.per and "An optimism below zero shows the noise of small folds, not a hidden gain.",
        failed and f"This leaves out {counted(failed, 'fold')} of {folds:,} that gave no estimate, and may be biased.",
    )


def folding(folds: pd.DataFrame, column: str | None, estimator: str, refitted: bool, words: Words) -> str:
    deals = folds["repeat"].max()
    dealt = f"given by the column “{column}”" if column else f"dealt at random by {words.unit}"
    models = f"with weights {'refitted without each fold' if refitted else 'fitted once to everyone'}"
    if estimator == "dr":
        models = "with every model fitted once; a fold’s estimate is a first-order approximation to refitting them"
    return (
        f"The choice was cross-validated on {counted(folds['fold'].nunique(), 'fold')}, {dealt}"
        f"{only_if(deals > 1, f' {deals:,} times')}, by {code.estimator(estimator)} and {models}."
    )


def wins(counts: pd.Series, sets: int, words: Words) -> str:
    """`counts` are by regime, the most first."""
    training = counted(sets, "training set")
    if counts.empty:
        return "No rule could be chosen in any fold."
    most, leader = counts.iloc[0], words.quoted(counts.index[0])
    if len(counts) == 1:
        return f"{leader} won in {'all' if most == sets else f'{most:,} of the'} {training}."
    lead = "None won in more than" if most == counts.iloc[1] else f"The most frequent, {leader}, won in"
    return f"In the {training}, {counted(len(counts), 'rule')} won at least once. {lead} {most:,}."


def selection(
    best: str, gap: Any, method: str, rivals: Sequence[str], compared: int, words: Words, reference: str = OBSERVED
) -> Finding:
    """The 'plain' `method` is that of a regime that was named in advance."""
    named = method == "plain"
    subject = "rule named in advance" if named else "best rule" if reference == OBSERVED else "best of the other rules"
    others = "No other rule could be the best."
    if rivals:
        others = f"Of the {counted(compared, 'rule')} with an estimate, {len(rivals):,} cannot be told from it"
        others += f"{only_if(len(rivals) <= 6, ': ' + listing(map(words.quoted, rivals)))}."
    return Finding.of(
        f"The {subject} is {words.quoted(best)}. Its risk difference from {words.quoted(reference)} is "
        f"{words.gap(gap.estimate)} {words.gap_unit} ({words.level} {only_if(not named, f'{method} ')}interval "
        f"{words.gap(gap.lower)} to {words.gap(gap.upper)}), so the data {verdict(best, gap, words, reference)}.",
        not named and others,
    )


def verdict(best: str, gap: Any, words: Words, reference: str = OBSERVED) -> str:
    """What the data do, given an interval for a regime's difference from the reference."""
    gains = words.gain(gap.lower), words.gain(gap.upper)
    own, other = ("this rule", "usual care") if reference == OBSERVED else map(words.quoted, (best, reference))
    if min(gains) <= 0 <= max(gains):
        return f"cannot tell {own} from {other}"
    favoured = f"{own} over {other}" if min(gains) > 0 else f"{other} over {own}"
    return f"favour {favoured}{only_if(best in words.thin or reference in words.thin, ', though on thin support')}"


def confounding(
    e_values: pd.DataFrame, measured: pd.DataFrame | None, words: Words, reference: str = OBSERVED
) -> Finding:
    (best, ratio, to_explain), (_, _, to_doubt) = e_values[["regime", "ratio", "e_value"]].to_numpy()
    if not 0 < ratio < float("inf"):
        return Finding.of(
            "", f"One of the two {words.risk}s is zero, so there is no ratio for a confounder to explain."
        )
    return Finding.of(
        f"Under {words.quoted(best)} the risk ratio to {words.quoted(reference)} is {number(ratio)}, whose "
        f"E-value is {number(to_explain)}.",
        measured is not None and cautions.strength(to_explain, measured, words),
        f"A strength of {number(to_doubt)} would make the interval take in no difference."
        if to_doubt > 1
        else "The interval already takes in no difference, so chance alone could account for the ratio.",
        measured is not None
        and len(measured) > 1
        and f"The covariates’ strengths come from {code.estimator(measured['estimator'].iloc[0])}.",
    )


def order(own: pd.Series, words: Words) -> Finding:
    """From one regime's row of the table of orders."""
    reach = "takes in" if own["lowest"] <= own["usual_care"] <= own["highest"] else "does not reach"
    return Finding.of(
        only_if(
            own["lowest"] < own["highest"],
            f"In other orders, Aalen-Johansen’s {words.risk} under {words.quoted(own['regime'])} runs from "
            f"{words.amount(own['lowest'])} to {words.amount(own['highest'])}, which {reach} usual care’s "
            f"{words.amount(own['usual_care'])}.",
        ),
        f"Under {words.quoted(own['regime'])}, {words.event} came in a {words.period} in which a {words.switch} was "
        f"due and had not come in {words.count(own['events'])} of the {words.people}.",
    )


def treated(ends: pd.DataFrame, regime: str, words: Words) -> Finding:
    """From rows like those of treated.csv, at the horizon."""
    fewest, most = map(percent, ends["estimate"].drop(OBSERVED).agg(["min", "max"]))
    return Finding.of(
        treats(capital(words.quoted(regime)), ends, regime, words),
        fewest != most and f"Over all the rules, the share{' treated' * words.stops} runs from {fewest} to {most}.",
    )


def treats(subject: str, ends: pd.DataFrame, regime: str, words: Words, reference: str = OBSERVED) -> str:
    """How many a regime treats and, where treatment stops, for how long."""
    own, usual = ends.loc[regime], ends.loc[reference]
    other = "usual care" if reference == OBSERVED else words.quoted(reference)
    verb = f"give {words.treatment} to" if words.some_on else f"start {words.treatment} in"
    verb = f"lead to {words.starting} in" if words.acts else verb
    share = (
        f"{subject} would {verb} {percent(own['estimate'])} of {words.people}"
        f"{only_if(words.some_on, f', counting those on it at {words.entry}')}, against {percent(usual['estimate'])} "
        f"under {other}."
    )
    if not words.stops:
        return share
    return (
        f"{subject if words.all_on else f'{share} It'} would give a mean of {words.time(own['periods_on_treatment'])} "
        f"{words.clock.units} of {words.treatment} within {words.horizon}, against "
        f"{words.time(usual['periods_on_treatment'])} under {other}"
        f"{only_if(not words.all_on, ', counting the untreated as 0')}."
    )


def spread(risks: pd.DataFrame, regime: str, words: Words, reference: str = OBSERVED) -> Finding:
    """From a regime's and its reference's risks in several versions of the analysis."""
    risks = risks.dropna()
    if len(risks) < 2:
        return Finding()
    other = "usual care’s" if reference == OBSERVED else f"that under {words.quoted(reference)}"
    gaps, side = risks[regime] - risks[reference], f"Whether it is below {other} depends on these choices"
    if (gaps == 0).all():
        side = f"It equals {other} throughout"
    elif (gaps < 0).all() or (gaps > 0).all():
        side = f"The estimate stays {'below' if gaps.max() < 0 else 'above'} {other} throughout"
    return Finding.of(
        f"Over {len(risks)} versions of the analysis, the {words.risk} under {words.quoted(regime)} runs from "
        f"{words.amount(risks[regime].min())} to {words.amount(risks[regime].max())}. {side}: the difference runs from "
        f"{words.gap(gaps.min())} to {words.gap(gaps.max())} {words.gap_unit}.",
        "These are estimates alone. Whether the difference is more than chance is for its interval to say.",
    )


def subgroups(tailored: Mapping[str, float], common: float, estimator: str, words: Words) -> Finding:
    """From the summary of the cross-validation of a choice for each stratum."""
    failed = int(tailored["failed_folds"])
    left_out = only_if(failed, f", leaving out {counted(failed, 'fold')} without an estimate")
    return Finding.of(
        "",
        f"By {code.estimator(estimator)}, giving each subgroup its own best rule has a {words.risk} of "
        f"{words.amount(tailored['in_sample'])} in sample.",
        "Too few follow those rules within each fold to cross-validate it."
        if pd.isna(tailored["cross_validated"])
        else f"Cross-validated{left_out}, it is {words.amount(tailored['cross_validated'])}. Choosing one rule for all "
        f"has a cross-validated {words.risk} of {words.amount(common)}.",
    )
