"""Rules and formulas in words. What cannot be put into words stays as it was written."""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any

from dtrlib.display.words import ESTIMATORS, SWITCHES, Words, capital, listing

_COMPARISONS: dict[type, str] = {
    ast.Lt: "is below",
    ast.LtE: "is at most",
    ast.Gt: "is above",
    ast.GtE: "is at least",
    ast.Eq: "is",
    ast.NotEq: "is not",
    ast.In: "is one of",
    ast.NotIn: "is none of",
}
_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "−", ast.Mult: "×", ast.Div: "/", ast.Pow: "to the power"}
_QUOTED = r"""`.*?`|'.*?'|".*?\""""
_LEVEL = re.compile(r"(?s)(?P<factor>[^\[]+)\[(?P<contrast>T\.)?(?P<level>.*?)\](?::(?P<rest>.+))?")
_CURVES = ("bs", "cr", "poly")


def as_code(rule: object, thresholds: Mapping[str, Any] | None = None) -> str:
    """A rule as it was written, with these thresholds put in."""
    shown = {key: repr(it) if isinstance(it, str) else value(it) for key, it in (thresholds or {}).items()}
    return " ".join(re.sub(rf"{_QUOTED}|[\w.]+", lambda found: shown.get(found[0], found[0]), str(rule)).split())


def condition(rule: object, words: Words, thresholds: Mapping[str, Any] | None = None) -> str:
    """Such as 'lowest pH is below 7.1 or oliguria stage is 3'."""
    if callable(rule):
        return "a function says so"
    text = as_code(rule, thresholds)
    tree = _parse(text)
    return _Reader(words, text).truth(tree) if tree else text


def rule(regime: Any, words: Words) -> str:
    """What a regime, or a family of them in the params, says to do."""
    if own := getattr(regime, "description", None):
        values = {key: value(it) for key, it in (getattr(regime, "thresholds", None) or {}).items()}
        values |= {key: words.inline(key) for key in getattr(regime, "grid", ())}
        return re.sub(r"\{(\w+)\}", lambda found: values.get(found[1], found[0]), own).strip().removesuffix(".")
    verb = words.start if words.acts and not words.spells else "start"
    start = _law(verb, regime.start_when, regime.may_start_when, regime.grace, regime, words)
    if not words.some_on and (start == "never start" or not words.stops):
        return start
    before, on = ("", "") if words.all_on else (f"{start}. ", f"Once on {words.treatment}, ")
    if regime.stop_when is None:
        return f"{before}{on}usual care decides"
    stop = _law("stop", regime.stop_when, regime.may_stop_when, regime.stop_grace, regime, words)
    again = f"{start}, and stop as before" if words.all_on else "the same rules apply again"
    after = {"usual": "usual care decides", "never": "never start again", "rule": again}[regime.restart]
    if stop != "never stop":
        stop = stop.replace("stop only as usual care would", "stay on, but usual care may stop", 1)
        return f"{before}{on}{stop}. After a stop, {after}"
    return f"{before}{on}stay on" + f". After a stop at a time when the rules do not apply, {after}" * words.scoped


def numbered(families: Iterable[Any], words: Words) -> list[str]:
    """Numbers keep apart rules that take several sentences each."""
    grids = ((f"for {values(it.grid, words)}: " if it.grid else "") + rule(it, words) for it in families)
    return [f"({place}) {capital(said)}." for place, said in enumerate(grids, 1)]


def _law(verb: str, when: object, may_when: object, grace: int, regime: Any, words: Words) -> str:
    thresholds = getattr(regime, "thresholds", None)
    must, may = (str(each).strip().lower() for each in (when, may_when))
    free = "" if may == "true" else f" whenever {condition(may_when, words, thresholds)}"
    if must == "false":
        return f"never {verb}" if may == "false" else f"{verb} only as usual care would{free}"
    said = f"{verb} at once" if must == "true" else f"{verb} when {condition(when, words, thresholds)}"
    if verb == "stop" and (found := re.fullmatch(r"periods_on ?>= ?(\w+)", as_code(when, thresholds))):
        length = words.span(int(found[1])) if found[1].isdigit() else f"{found[1]} {words.periods}"
        said = f"stop after a course of {length}" + f" (time before {words.entry} does not count)" * words.some_on
    if grace:
        pace = f"in which usual care decides until the last {words.period}"
        if regime.timing == "uniform":
            pace = f"over which {f'{verb}s are' if verb in ('start', 'stop') else 'that is'} spread evenly"
        said = said.removesuffix(" at once") + "," * (must != "true")
        said += f" within a grace period of {words.span(grace + 1)}, {pace}"
    return said if may == "false" else f"{said}; until that holds, usual care may {verb}{free}"


def as_written(regime: Any) -> str:
    more = {"may start": regime.may_start_when, "stop": regime.stop_when, "may stop": regime.may_stop_when}
    given = (f"{key} when {as_code(it)}" for key, it in more.items() if it or (key == "stop" and it is False))
    return "; ".join([as_code(regime.start_when), *given])


def formula(text: str, words: Words) -> str:
    """Such as 'age, a curve in lowest pH and whether oliguria stage is 3'."""
    tree = _parse(text, is_formula=True)
    if not tree:
        return " ".join(text.split())
    return listing(dict.fromkeys(_Reader(words, text).terms(tree) or ["a constant"]), most=200)


def model(chances: Any, words: Words) -> str:
    """A model behind the weights, such as 'a cross-fitted random forest on age and lowest pH'."""
    learner = getattr(chances.model, "learner", None)
    method = _learner(type(learner).__name__) if learner is not None else "a pooled logistic regression"
    return f"{method} on {formula(chances.formula, words)}"


def switch(chances: Any, words: Words, comes: str = "comes") -> str:
    """A sentence on where usual care's chance of a start, a stop or a restart comes from."""
    what, doing = SWITCHES[chances.name]
    if chances.model:
        return f"The chance of {doing} {comes} from {model(chances, words)}."
    if chances.name == "treatment" and words.all_on:
        return f"Everyone is on {words.treatment} at {words.entry}, so there is no model of a first start."
    return f"Nobody {what}s{' while the rules apply' * words.scoped}, so the chance of {doing} is 0 and needs no model."


def outcome_model(params: Any, words: Words, default: str = "") -> str:
    """`default` is the formula that serves where the params give none."""
    text = params.dr.outcome_model or default * words.stops
    terms = formula(text, words) if text else "the terms of the treatment model"
    return f"{outcome_learner(params.dr.learner)} on {terms}"


def outcome_learner(learner: Any) -> str:
    if learner in (None, "logistic"):
        return "a lightly penalised logistic regression"
    return _learner(learner if isinstance(learner, str) else type(learner).__name__)


def estimator(key: str) -> str:
    names = {"aj": "the Aalen-Johansen estimator", "msm": "the marginal structural model"}
    return names.get(key, f"the {ESTIMATORS.get(key, key).lower()} estimator")


def cap(truncation: Any) -> str:
    return (
        f"{truncation.value:g}" if truncation.value else f"percentile {truncation.percentile:g} of each rule’s weights"
    )


def family(regimes: Any) -> str:
    """The name of a family of regimes in the params, such as 'pH < x'."""
    return re.sub(r"\{(\w+)\}", lambda found: found[1] if found[1] in regimes.grid else found[0], regimes.name)


def term(name: str, words: Words) -> str:
    """The label of one coefficient, or of one covariate."""
    if name in words.columns or name == "Intercept":
        return words.column(name)
    if found := _LEVEL.fullmatch(name):
        level = re.sub(r"^(-?\d+)\.0$", r"\1", found["level"])
        curved = found["factor"].rpartition(":")[2].startswith(tuple(f"{curve}(" for curve in _CURVES))
        label = term(found["factor"], words) + (f", part {level}" if curved else f": {level}")
        return f"{label} × {term(found['rest'], words)}" if found["rest"] else label
    if (column := name.partition(" = ")[0]) in words.columns:
        return name.replace(f"{column} = ", f"{words.column(column)}: ", 1)
    tree = _parse(name, is_formula=True)
    said = _Reader(words, name).terms(tree) if tree else []
    if len(said) != 1 or said == [name]:
        return name
    return capital(said[0].removeprefix("whether ").replace(" crossed with ", " × "))


def value(number: Any) -> str:
    return number if isinstance(number, str) else f"{number:.12g}"


def values(grid: Mapping[str, Any], words: Words) -> str:
    """Such as 'pH threshold = 7.1, 7.2'."""

    def short(texts: list[str]) -> str:
        return ", ".join(texts if len(texts) <= 12 else [*texts[:3], "…", f"{texts[-1]} ({len(texts)} values)"])

    return " crossed with ".join(f"{words.inline(key)} = {short(list(map(value, it)))}" for key, it in grid.items())


def _learner(name: str) -> str:
    known = {"boosting": "cross-fitted gradient boosting", "forest": "a cross-fitted random forest"}
    return next((said for key, said in known.items() if key in name.lower()), f"a cross-fitted {name}")


def _parse(text: str, *, is_formula: bool = False) -> ast.expr | None:
    """Each `quoted name` becomes a name that holds its place among them, and a formula's colon becomes @."""
    places = iter(range(len(text)))

    def replace(found: re.Match[str]) -> str:
        return f"__{next(places)}" if found[0][0] == "`" else "@" if found[0] == ":" and is_formula else found[0]

    try:
        return ast.parse(
            " ".join(re.sub(f"{_QUOTED}|:", replace, text).split()).removeprefix("~").strip(), mode="eval"
        ).body
    except (SyntaxError, ValueError):
        return None


class _Reader:
    def __init__(self, words: Words, text: str) -> None:
        self._words = words
        self._quoted = [found[1:-1] for found in re.findall(_QUOTED, text) if found[0] == "`"]

    def terms(self, node: ast.expr) -> list[str]:
        match node:
            case ast.Constant():
                return []
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                return self.terms(left) + self.terms(right)
            case ast.BinOp(left=left, op=ast.Sub(), right=ast.Constant()):
                return self.terms(left)
            case ast.BinOp(left=left, op=ast.Mult() | ast.MatMult(), right=right):
                sides = (each[0] if len(each) == 1 else f"({listing(each)})" for each in map(self.terms, (left, right)))
                return [" crossed with ".join(sides)]
            case ast.BinOp():
                return [self._written(node)]
            case ast.Call(func=ast.Name(id="I" | "C"), args=[inside]) | ast.Set(elts=[inside]):
                return [f"whether {self.truth(inside)}" if _is_condition(inside) else self._quantity(inside)]
            case ast.Call(func=ast.Name(id=name), args=[inside, *_]) if name in _CURVES:
                return [f"a curve in {self._quantity(inside)}"]
        return [f"whether {self.truth(node)}" if _is_condition(node) else self._quantity(node)]

    def truth(self, node: ast.expr) -> str:
        match node:
            case ast.BoolOp(op=op, values=parts):
                said = [f"({self.truth(it)})" if isinstance(it, ast.BoolOp) else self.truth(it) for it in parts]
                if isinstance(last := parts[-1], ast.BoolOp) and isinstance(last.op, ast.Or):
                    said[-1] = f"either {said[-1][1:-1]}"
                return (" and " if isinstance(op, ast.And) else " or ").join(said)
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as op, right=right):
                return f"({self.truth(left)} {'and' if isinstance(op, ast.BitAnd) else 'or'} {self.truth(right)})"
            case ast.UnaryOp(op=ast.Not(), operand=inside):
                return f"not ({self.truth(inside)})"
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
                sides = list(map(self._quantity, (left, *rest)))
                return " and ".join(f"{sides[i]} {_COMPARISONS[type(op)]} {sides[i + 1]}" for i, op in enumerate(ops))
            case ast.Call(func=ast.Name(id="held"), args=[inside, ast.Constant(value=int(periods))]):
                return f"({self.truth(inside)}) for {self._words.span(periods)} running"
            case ast.Call(func=ast.Name(id="ever"), args=[inside]):
                return f"({self.truth(inside)}) now or at any earlier {self._words.period}"
        return f"{self._quantity(node)} is true" if isinstance(node, ast.Name) else self._written(node)

    def _quantity(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value=str(text)):
                return f"“{text}”"
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return ", ".join(map(self._quantity, items))
            case ast.Name() | ast.Attribute():
                return self._words.inline(self._written(node))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _SIGNS:
                return f"{self._operand(left)} {_SIGNS[type(op)]} {self._operand(right)}"
            case ast.Call(func=ast.Name(id="lag"), args=[inside, *rest], keywords=[]):
                back = rest[0].value if rest and isinstance(rest[0], ast.Constant) else None if rest else 1
                if isinstance(back, int):
                    return f"{self._quantity(inside)} {self._words.span(back)} earlier"
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if not _is_condition(node):
                return f"{name}({', '.join(map(self._quantity, arguments))})"
        return f"({self.truth(node)})" if _is_condition(node) else self._written(node)

    def _operand(self, node: ast.expr) -> str:
        return f"({self._quantity(node)})" if isinstance(node, ast.BinOp) else self._quantity(node)

    def _written(self, node: ast.expr) -> str:
        return re.sub(r"\b__(\d+)\b", lambda found: self._quoted[int(found[1])], ast.unparse(node).replace(" @ ", ":"))


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.Call(func=ast.Name(id="held" | "ever")):
            return True
    return isinstance(node, ast.Compare | ast.BoolOp)
