"""Rule expressions. They are parsed and walked, never handed to `eval`."""

import ast
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError, suggest
from dtrlib.base.limits import MAX_HORIZON, MAX_NESTING, require_at_most
from dtrlib.cohorts.columns import FLAG_WORDS, as_numbers
from dtrlib.cohorts.history import LOOKING_BACK, History, both, either
from dtrlib.cohorts.names import bind_names, plain

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GRAMMAR = (
    "Use names, numbers, 'text', < <= > >= == != in, + - * / **, and, or, not, "
    f"and {', '.join([*FUNCTIONS, *LOOKING_BACK])}."
)


class Expression:
    """Arithmetic and conditions over columns.

    A condition is 1 where true, 0 where false and NaN where a missing value leaves it undecided.

    Parameters
    ----------
    text
        For example ``ph < x or (anuria == 1 and unit != 'cardiac')``.
    columns
        The columns that it may use.
    constants
        Other names that it may use, whose values `evaluate` is given.
    """

    def __init__(self, text: str, columns: Collection[str], constants: Collection[str] = ()) -> None:
        self.text, self.looks_back = text, False
        self.names = bind_names(text, columns, constants)
        self.columns = tuple(self.names.columns.values())
        self.constants = tuple(self.names.constants.values())
        self.watched: list[str] = []
        """The columns inside `ever`, which are read at every step."""
        try:
            self.tree = ast.parse(self.names.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"'{text}' cannot be read as an expression. {_GRAMMAR}") from None
        self._check(self.tree, depth=0)

    def evaluate(
        self, lookup: Callable[[str], Any], constants: Mapping[str, Any] | None = None, history: History | None = None
    ) -> Any:
        """The value on every row, given a function from a column's name to its values."""
        values = {alias: lookup(name) for alias, name in self.names.columns.items()}
        values |= {alias: (constants or {})[name] for alias, name in self.names.constants.items()}
        with np.errstate(all="ignore"):
            return _operand(self._value(self.tree, {alias: _operand(it) for alias, it in values.items()}, history))

    def holds(
        self, lookup: Callable[[str], Any], constants: Mapping[str, Any] | None = None, history: History | None = None
    ) -> Floats:
        """Like `evaluate`, for an expression that must be a condition."""
        return self._truth(self.evaluate(lookup, constants, history), self.tree)

    def _check(self, node: ast.expr, depth: int) -> None:
        require_at_most(MAX_NESTING, depth, "The nesting of a rule", "Simplify the rule.")
        match node:
            case ast.Name() | ast.Constant(value=int() | float() | str()):
                children = []
            case ast.BoolOp(values=children):
                pass
            case ast.UnaryOp(op=ast.Not() | ast.USub() | ast.UAdd(), operand=operand):
                children = [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn()], comparators=[ast.List(items) | ast.Tuple(items)]):
                children = [left, *items]
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
                children = [left, *rest]
            case ast.Call(func=ast.Name(id=name), args=children, keywords=[]) if (
                name in FUNCTIONS and len(children) == FUNCTIONS[name].nin
            ):
                pass
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in LOOKING_BACK:
                self._periods(node)
                self.looks_back, children = True, arguments[:1]
                inside = {each.id for each in ast.walk(node) if isinstance(each, ast.Name) and name == "ever"}
                self.watched += [it for alias, it in self.names.columns.items() if alias in inside]
            case _:
                raise self._error(node, f"is not allowed. {_GRAMMAR}")
        for child in children:
            self._check(child, depth + 1)

    def _value(self, node: ast.expr, values: dict[str, Any], history: History | None) -> Any:
        def number(child: ast.expr) -> Any:
            value = self._value(child, values, history)
            if _is_text(value):
                raise self._error(child, "is text, where a number is needed.")
            return _operand(value)

        def truth(child: ast.expr) -> Floats:
            return self._truth(self._value(child, values, history), child)

        match node:
            case ast.Name(id=alias):
                return values[alias]
            case ast.Constant(value=value):
                return _operand(value)
            case ast.BoolOp(op=op, values=parts):
                return reduce(both if isinstance(op, ast.And) else either, map(truth, parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - truth(operand)
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](number(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](number(left), number(right))
            case ast.Call(func=ast.Name(id=name), args=[inside, *_]) if name in LOOKING_BACK:
                if history is None:
                    raise self._error(node, "counts periods, and there are none to count here.")
                looked_at = self._value(inside, values, history) if name == "lag" else truth(inside)
                return getattr(history, name)(looked_at, *self._periods(node, values))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return FUNCTIONS[name](*map(number, arguments))
            case ast.Compare(left=left, ops=[op], comparators=[ast.List(items) | ast.Tuple(items)]):
                value = self._value(left, values, history)
                matches = (self._compare(node, value, ast.Eq(), self._value(item, values, history)) for item in items)
                found = reduce(either, matches, np.zeros(()))
                return found if isinstance(op, ast.In) else 1 - found
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self._value(side, values, history) for side in (left, *rest)]
                return reduce(both, (self._compare(node, sides[i], op, sides[i + 1]) for i, op in enumerate(ops)))
        raise AssertionError(f"{node} passed the check but has no value")

    def _periods(self, call: ast.Call, values: dict[str, Any] | None = None) -> list[int]:
        """The `n` of a call that looks back, if it has one. A grid key may stand for it."""
        given = [*call.args[1:], *(option.value for option in call.keywords)]
        named = all(option.arg == "n" for option in call.keywords)
        if call.args and named and 1 + len(given) in LOOKING_BACK[ast.unparse(call.func)]:
            match given:
                case []:
                    return []
                case [ast.Constant(value=int(count))] if 1 <= count <= MAX_HORIZON:
                    return [count]
                case [ast.Name(id=alias)] if self.names.constants.get(alias, "time") != "time":
                    if values is None:
                        return []
                    if values[alias] in range(1, MAX_HORIZON + 1):
                        return [int(values[alias])]
        raise self._error(
            call, "must be lag(x), lag(x, n), held(condition, n) or ever(condition), with a whole n from 1."
        )

    def _compare(self, node: ast.expr, left: Any, op: ast.cmpop, right: Any) -> Floats:
        if _is_text(left) and _is_text(right) and isinstance(op, ast.Eq | ast.NotEq):
            self._check_level(node, left, right)
            self._check_level(node, right, left)
            left, right = _plain_text(left), _plain_text(right)
            return np.where(pd.isna(left) | pd.isna(right), np.nan, (left == right) == isinstance(op, ast.Eq))
        # A yes/no column has become 1 and 0, so the words must too.
        left, right = (FLAG_WORDS.get(plain(side), side) if isinstance(side, str) else side for side in (left, right))
        if _is_text(left) or _is_text(right):
            raise self._error(node, "treats text as a number. Compare text with 'quoted text', using == or !=.")
        truth, unknown = _OPERATORS[type(op)](left, right), np.isnan(left) | np.isnan(right)
        return np.where(unknown, np.nan, truth) if unknown.any() else truth

    def _check_level(self, node: ast.expr, column: Any, level: Any) -> None:
        if isinstance(column, pd.Categorical) and isinstance(level, str):
            levels = [str(name) for name in column.categories]
            if plain(level) not in map(plain, levels):
                raise self._error(node, f"looks for '{level}', which that column never holds.{suggest(level, levels)}")

    def _truth(self, value: Any, node: ast.expr) -> Floats:
        if isinstance(node, ast.Compare | ast.BoolOp):
            return value
        if _is_text(value) or np.any((value != 0) & (value != 1) & ~np.isnan(value)):
            raise self._error(node, "is not true or false. Compare it with something.")
        return value

    def _error(self, node: ast.expr, complaint: str) -> InputError:
        return InputError(f"In '{self.text}', '{self.names.restore(ast.unparse(node))}' {complaint}")


def _operand(value: Any) -> Any:
    """Floats for anything numeric, so that no integer can overflow or grow without bound."""
    if isinstance(value, str | pd.Categorical):
        return value
    if isinstance(value, int):
        return np.float64(str(int(value)))
    if isinstance(value, pd.Series):
        return as_numbers(value) if pd.api.types.is_numeric_dtype(value) else value.to_numpy(dtype=object)
    array = np.asarray(value)
    return array.astype(float, copy=False) if array.dtype.kind in "biuf" else array.astype(object)


def _is_text(value: Any) -> bool:
    return isinstance(value, str | pd.Categorical) or np.asarray(value).dtype == object


def _plain_text(value: Any) -> Any:
    if isinstance(value, str):
        return plain(value)
    codes, distinct = pd.factorize(value)
    return np.array([*map(plain, distinct), None], dtype=object)[codes]
