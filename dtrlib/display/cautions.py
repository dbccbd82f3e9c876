"""Sentences on how far a result can be trusted."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.doubts import checked_by, worst_first
from dtrlib.display.finding import Finding
from dtrlib.display.words import Words, counted, listing, number, percent

_MOST_NAMED = 3


def misfits(checks: pd.DataFrame, words: Words) -> list[str]:
    """For each model that is flagged: by what, how far the answer moves, and what to do."""
    said = []
    for model, rows in checks[checks["flagged"]].groupby("model", sort=False):
        named = [
            checked_by(check.by, check.kind, words) + _how_far(check.move, check.shift, words)
            for check in worst_first(rows).itertuples()
        ]
        text = f"The {model} model does not fit by {listing(named, _MOST_NAMED + 1)}. "
        if rows["shift"].isna().all():
            text += "How much that matters to the answer is not yet known. "
        elif model == "loss":
            text += "Loss can also bias both risks alike, which their difference hides. "
        text += f"If it is known beforehand, add it to weights.{model}_model and to any dr.outcome_model, "
        text += "or give it a curve there."
        if model == "treatment":
            text += " If it marks people whom nobody would treat, suspend the rules for them with rules_apply_when."
        said.append(text)
    return said


def _how_far(move: float, shift: float, words: Words) -> str:
    if pd.isna(shift):
        return ""
    moved = f"{words.gap(move)} {words.gap_unit.removeprefix('percentage ')}"
    return f" (allowing for it moves the difference by {moved}, or {number(abs(shift), 1)} standard errors)"


def fit_of(model: str, checks: pd.DataFrame, words: Words) -> str:
    rows = checks[checks["model"] == model]
    if rows.empty:
        return f"The {model} model has too little to go on, and was not checked."
    if not rows["failed"].any():
        return f"The {model} model passes every check."
    said = misfits(rows, words)
    if len(slight := rows[rows["failed"] & ~rows["flagged"]]):
        named = listing(
            (checked_by(by, kind, words) for by, kind in slight[["by", "kind"]].to_numpy()), _MOST_NAMED + 1
        )
        said.append(
            f"The {model} model {'also ' * bool(said)}fails its test by {named}, but allowing for that moves the "
            f"difference by at most {number(slight['shift'].abs().max(), 2)} standard errors, and leaves the verdict."
        )
    return " ".join(said)


def ungoverned(counts: pd.Series, condition: str, people: int, words: Words) -> str:
    said = f"The rules apply only while {code.condition(condition, words)}. Otherwise usual care decides."
    if not counts["people"]:
        return f"{said} That never happened{'' if words.stops else ' before a start'}."
    shown = words.parts([counts["people"], people - counts["people"]])[0]
    said += " That" if words.stops else " Before any start, that"
    said += f" happened to {shown} of {counted(people, words.person, words.people)}"
    if counts["people"] < words.fewest_described:
        return f"{said}."
    return (
        f"{said}, for {words.time(counts['periods'], 0)} {words.clock.units} in all, which is "
        f"{percent(counts['periods'] / counts['all_periods'])} of the "
        f"{'time at risk' if words.stops else 'untreated time'}. "
        f"Starts in that time: {words.count(counts['starts'])}."
    )


def strength(needed: float, measured: pd.DataFrame, words: Words) -> str:
    """Whether an E-value is large, beside a table from `confounding`."""
    rows = measured.iloc[1:].dropna(subset="e_value")
    if rows.empty:
        return "There is no measured covariate to say whether that is large."
    top = rows.loc[rows["e_value"].idxmax()]
    unused = bool(top.get("added", ""))
    named = words.inline(top["added"] if unused else top["left_out"]) + ", which no model uses," * unused
    if top["e_value"] >= needed:
        return f"That is not large: {named} has a strength of {number(top['e_value'])} by itself."
    return f"That is large beside what was recorded, of which {named} is the strongest at {number(top['e_value'])}."


def other_gains(regimes: pd.DataFrame, gains: list[str], winner: Any, words: Words, reference: str = OBSERVED) -> str:
    """From a selection's table, if some regime shows a gain although the `winner`'s own interval does not."""
    if not gains or min(words.gain(winner.lower), words.gain(winner.upper)) > 0:
        return ""
    rows = regimes[regimes["regime"].isin(gains)]
    surest = rows.loc[words.gain(rows["difference_lower" if words.wanted else "difference_upper"]).idxmax()]
    limits = f"{words.gap(surest['difference_lower'])} to {words.gap(surest['difference_upper'])}"
    return (
        f"The data do favour {listing(map(words.quoted, gains), _MOST_NAMED + 1)} over {words.quoted(reference)}, by "
        f"intervals that hold for all the rules at once. Under {words.quoted(surest['regime'])} the difference is "
        f"{words.gap(surest['difference'])} {words.gap_unit} ({words.level} interval {limits})."
    )


def negative_control(outcome: str, regimes: Sequence[str]) -> Finding:
    named = listing((f"“{name}”" for name in regimes), _MOST_NAMED + 1)
    return Finding.caution(
        "A negative control moved",
        regimes
        and f"No rule should change “{outcome}”, a negative control, yet it differs from usual care by more than "
        f"chance under {named}. Those who followed the rules differ in some way that the models miss, which may bias "
        "every result.",
    )


def disagreement(agreement: pd.DataFrame, capped: bool, words: Words) -> Finding:
    apart = list(agreement.query("flagged")["regime"])
    return Finding.caution(
        "Two methods disagree",
        apart
        and "The Aalen-Johansen and the doubly robust estimates differ by more than chance under "
        f"{listing(map(words.quoted, apart), _MOST_NAMED + 1)}. At least one of their models is wrong"
        f"{', or the cap on the weights biases them' * capped}.",
    )


def thin_support(regimes: Sequence[Any], words: Words, best: str | None = None, named: Sequence[str] = ()) -> Finding:
    """`named` are those of the primary contrast that were named in advance."""
    others = [f"“{name}”" for name in words.thin if name not in (best, OBSERVED, *named)]
    late = [it for it in regimes if (it.grace or it.stop_grace) and it.timing == "usual"]
    return Finding.caution(
        "Thin support",
        best in words.thin
        and f"The best rule, “{best}”, has thin support: {words.thin[str(best)]}. It may have won by accident.",
        *(
            f"“{name}”, of the primary contrast, has thin support: {words.thin[name]}."
            for name in named
            if name in words.thin.keys() - {OBSERVED}
        ),
        OBSERVED in words.thin and f"Usual care has thin support: {words.thin[OBSERVED]}.",
        others
        and f"Few {words.people}, or a few large weights, stand behind the estimate for "
        f"{listing(others, _MOST_NAMED + 1)}.",
        any(it.name in words.thin.keys() - {best} for it in late)
        and f"A grace period that is left to usual care rests on the few who {words.switch} at its very end. With "
        f"“timing: uniform” in the params, starts{' and stops' * words.stops} are spread over it. That is another "
        "rule, which often has far better support.",
    )


def running_out(unknown: pd.Series, ended: pd.Series, words: Words) -> Finding:
    """By regime: the share whose fate is unknown, and whether that is too much for an estimate."""
    stopped, carried = unknown[ended], unknown[~ended & (unknown >= 0.0005)]
    return Finding.caution(
        "Follow-up runs out",
        len(stopped)
        and f"Under {listing(map(words.quoted, stopped.index), 5)}, nobody is left to follow before the end: the curve "
        "stops and cannot win.",
        len(carried)
        and f"Under {listing(map(words.quoted, carried.index), 5)}, the curve is carried flat after the last "
        f"{words.person} leaves it, so the fate of up to {percent(carried.max())} is unknown.",
    )
