"""Whether exports can be pooled: each from a site of its own, and all of one question."""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.names import plain
from dtrlib.cohorts.spells import COUNTERS
from dtrlib.workbench.hospitals.schema import Export

_WORD = re.compile(r"`([^`]*)`|([^\W\d][\w.]*)")


def require_agreement(exports: Mapping[str, Export]) -> None:
    """`exports` are by their files."""
    problems: dict[tuple[str, str], str] = {}
    doubts: dict[str, None] = {}
    for (one, ours), (other, theirs) in combinations(exports.items(), 2):
        if ours.cohort_sha256 == theirs.cohort_sha256 or (ours.site and ours.site == theirs.site):
            problems[other, ""] = f"{one} and {other} are the same site, given twice. Keep one."
        for key, text in _differences(ours, theirs):
            problems.setdefault(
                (other, key), f"{one} and {other} answer different questions: {text}. Run one protocol."
            )
        doubts |= dict.fromkeys(_doubts(ours, theirs))
    if problems:
        raise InputError(*list(problems.values())[:10])
    for doubt in doubts:
        warnings.warn(f"{doubt} Check that they mean the same.", AnalysisWarning, stacklevel=3)


def _differences(ours: Export, theirs: Export) -> Iterator[tuple[str, str]]:
    one, other = ours.question, theirs.question
    if odd := [name for name in one.regimes | other.regimes if (name in one.regimes) != (name in other.regimes)]:
        yield "regimes", f"only one has the regime '{odd[0]}'"
    for name in (name for name in one.regimes if name in other.regimes):
        first, second = (_without_columns(each.regimes[name]) for each in (one, other))
        for key in (key for key in first | second if first.get(key) != second.get(key)):
            yield "regimes", f"the regime '{name}' has another {key}"

    pairs: dict[str, tuple[Any, ...]] = {
        key: (getattr(one, key), getattr(other, key)) for key in ("horizon", "primary", "trials")
    }
    pairs["best"] = one.outcome.best, other.outcome.best
    pairs["origin of the data"] = tuple("simulated" if it.simulated else "real" for it in (ours, theirs))
    pairs["competing outcome"] = tuple("present" if it.outcome.has_competing else "absent" for it in (one, other))
    known = {
        f"{role} outcome's name": (getattr(one.outcome, role), getattr(other.outcome, role))
        for role in ("event", "competing")
    }
    # The surest measure of a period that both have.
    lengths = [(getattr(one.period, key), getattr(other.period, key)) for key in ("days", "length", "label")]
    known["period"] = next((both for both in lengths if None not in both), (None, None))
    if None in lengths[0] and None not in lengths[2] and plain(lengths[2][0]) != plain(lengths[2][1]):
        known["period"] = lengths[2]
    for key, (first, second) in (pairs | {key: both for key, both in known.items() if None not in both}).items():
        if plain(first) != plain(second):
            yield key, f"the {key} is {first} in one and {second} in the other"
    if (event := ours.settings.get("column of the event")) and event == theirs.settings.get("column of the competing"):
        yield "outcome", f"the outcome of one, '{event}', is the competing event of the other"


def _doubts(ours: Export, theirs: Export) -> Iterator[str]:
    """What may be one thing under two names."""
    if ours.question.regimes != theirs.question.regimes:
        yield "The sites' rules read columns of different names."
    keys = [key for key in ours.settings | theirs.settings if key.startswith(("column of the event", "data.outcome"))]
    if any(ours.settings.get(key) != theirs.settings.get(key) for key in keys):
        yield "The sites take the outcome from different columns or codes."
    if ("rules_apply_when" in ours.settings) != ("rules_apply_when" in theirs.settings):
        yield "Only some of the sites have rules_apply_when."


def _without_columns(regime: dict[str, Any]) -> dict[str, Any]:
    """Its keys, with each rule in a form that the names of the columns, and its spacing, do not change."""
    constants = ["time", *COUNTERS, *regime.get("thresholds", {})]

    def form(text: str) -> str:
        columns = {quoted or bare for quoted, bare in _WORD.findall(text)}.difference(constants)
        try:
            rule = Expression(text, columns, constants)
        except InputError:
            return text
        return f"{ast.unparse(rule.tree)} {rule.names.constants}"

    forms = {key: form(str(value)) for key, value in regime.items() if key.endswith("_when")}
    return regime | forms
