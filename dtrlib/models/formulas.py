"""Model formulas: formulaic's, confined to columns and a listed set of functions."""

import ast
import math
import re
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, Self

import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, MAX_COEFFICIENTS, MAX_LEVELS, require_at_most
from dtrlib.base.matrices import Matrix
from dtrlib.base.packed import is_long
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.history import LOOKING_BACK
from dtrlib.cohorts.names import bind_names
from dtrlib.models.terms import ARITHMETIC, BASES, Terms

_TRANSFORMS = ("C", "I", "center", "scale", *BASES)
_OPTIONS = ("df", "degree", "knots", "raw", "constraints", "lower_bound", "upper_bound", "include_intercept")
_MAX_DEGREE = 50
_PACKED_IN_ONE = 4
_LOOKS_BACK = re.compile(rf"\b({'|'.join(LOOKING_BACK)}) ?\(")
_GRAMMAR = (
    "List the terms without a response, as in 'time + age * sex + bs(ph, df=4) + I(ph < 7.2)'. "
    f"The functions are {', '.join([*_TRANSFORMS, *ARITHMETIC, *LOOKING_BACK])}."
)


class Formula:
    """The right-hand side of a regression.

    formulaic hands whatever is inside a term to Python, so each term is checked before it sees it.
    """

    def __init__(self, text: str, columns: Collection[str], constants: Collection[str], hint: str = "") -> None:
        import formulaic

        self.text = text
        self._names = bind_names(text.strip().removeprefix("~"), columns, constants, hint)
        self.columns = tuple(self._names.columns.values())
        self.constants = tuple(self._names.constants.values())
        self.history: dict[str, Expression] = {}
        """Each call of `lag`, `held` or `ever`. `matrix` looks it up like a column, by its text."""
        self._set_history_aside(columns)
        try:
            # With @ for the colon, a formula is Python syntax.
            tree = ast.parse(self._names.text.replace(":", "@"), mode="eval").body
            require_at_most(MAX_COEFFICIENTS, self._count_terms(tree), "The number of terms", "Simplify the formula.")
            parsed: Any = formulaic.Formula(self._names.text)
            self._terms = [tuple(factor.expr for factor in term.factors) for term in parsed]
        except (SyntaxError, RecursionError, MemoryError, formulaic.errors.FormulaicError):
            raise InputError(f"'{text}' cannot be read as a formula. {_GRAMMAR}") from None
        if not self._terms:
            raise InputError(f"'{text}' has no terms. A model with only an intercept is written '1'.")

    def _set_history_aside(self, columns: Collection[str]) -> None:
        text, aliases = self._names.text, dict(self._names.columns)
        quoted = replace(self._names, columns={alias: f"`{name}`" for alias, name in aliases.items()})
        while opening := _LOOKS_BACK.search(text):
            depths = accumulate((sign == "(") - (sign == ")") for sign in text[opening.end() - 1 :])
            end = opening.end() + next((place for place, depth in enumerate(depths) if not depth), len(text))
            call, alias = text[opening.start() : end], f"_v{len(aliases) + len(self.constants)}_"
            aliases[alias] = self._names.restore(call)
            self.history[aliases[alias]] = Expression(quoted.restore(call), columns, self.constants)
            text = text.replace(call, alias)
        used = {alias: name for alias, name in aliases.items() if alias in text}
        self._names = replace(self._names, text=text, columns=used)
        self.inputs = tuple(used.values())

    def within_each(self, constant: str) -> Self | None:
        """The formula that is left for each level of a factor, if every term is crossed with it and nothing else is."""
        alias = next((alias for alias, name in self._names.constants.items() if name == constant), None)
        spellings = {alias, f"C({alias})", "1"}
        rest = [tuple(factor for factor in term if factor not in spellings) for term in self._terms]
        crossed = {
            frozenset(left) for left, term in zip(rest, self._terms, strict=True) if set(term) & spellings - {"1"}
        }
        if (
            not alias
            or crossed != set(map(frozenset, rest))
            or any(alias in factor for term in rest for factor in term)
        ):
            return None
        reduced = copy(self)
        reduced._terms = list({frozenset(term): term or ("1",) for term in rest}.values())
        return reduced

    def without(self, column: str) -> str:
        """The text of the formula that lacks every term with this column."""
        texts, gone = {}, []
        for alias, name in self._names.columns.items():
            call = self.history.get(name)
            texts[alias] = call.text if call else f"`{name}`"
            gone += [alias] * (column in (call.columns if call else [name]))
        kept = [term for term in self._terms if not any(alias in factor for alias in gone for factor in term)]
        text = " + ".join(["1", *(":".join(map(_braced, term)) for term in kept)])
        return replace(self._names, columns=texts).restore(text)

    def matrix(
        self, n_rows: int, lookup: Callable[[str, Any], Any], constants: Mapping[str, Any]
    ) -> tuple[Matrix, list[str]]:
        """The design matrix, of shape (rows, coefficients), and the name of each of its columns.

        `lookup` gives a column on some of the rows.
        """
        import formulaic

        inputs = {alias: partial(lookup, name) for alias, name in self._names.columns.items()}
        inputs |= {
            alias: partial(_constant, constants[name])
            for alias, name in self._names.constants.items()
            if name in constants
        }
        terms = Terms(" + ".join(["0", *(":".join(map(_braced, term)) for term in self._terms)]), n_rows, inputs)
        try:
            width = sum(math.prod(self._width(factor, terms.sample) for factor in term) for term in self._terms)
            require_at_most(MAX_COEFFICIENTS, width, f"The number of coefficients in '{self.text}'", "Simplify it.")
            most = MAX_ARRAY_ENTRIES * (_PACKED_IN_ONE if is_long(n_rows) else 1)
            require_at_most(most, width * n_rows, f"Rows times coefficients for '{self.text}'", "Simplify it.")
            matrix, names = terms.evaluate()
        except InputError:
            raise
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"'{self.text}' cannot be computed: {self._names.restore(str(error))}") from None
        return matrix, [self._names.restore(name) for name in names]

    def _width(self, factor: str, data: pd.DataFrame) -> int:
        """At least as many columns as the factor expands to."""
        if factor.startswith(tuple(f"{basis}(" for basis in BASES)):
            sizes = re.findall(r"(?:df=|degree=|, )(\d+)(?=\)|, \w+=)", factor)
            return max([4 + factor.count(","), *(min(int(size), _MAX_DEGREE) for size in sizes)])
        width = 1
        for alias in data:
            if alias in factor and ("C(" in factor or isinstance(data[alias].dtype, pd.CategoricalDtype)):
                levels = data[alias].nunique()
                if alias in self._names.columns:
                    name = self._names.columns[alias]
                    require_at_most(MAX_LEVELS, levels, f"The number of levels of '{name}'", "Group them, or drop it.")
                width *= max(levels - 1, 1)
        return width

    def _count_terms(self, node: ast.expr) -> float:
        """At least as many terms as the formula's operators expand to."""
        match node:
            case ast.BinOp(left=ast.Name() | ast.Call() | ast.Set(), op=ast.Pow()):
                raise InputError(f"In '{self.text}', a power of one term is just that term. Write it as I(age**2).")
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int(power))):
                return float(min(self._count_terms(left), MAX_COEFFICIENTS + 1) ** min(power, _MAX_DEGREE))
            case ast.BinOp(
                left=left, op=ast.Add() | ast.Sub() | ast.Div() | ast.Mult() | ast.MatMult() as op, right=right
            ):
                a, b = self._count_terms(left), self._count_terms(right)
                return a * b if isinstance(op, ast.MatMult) else a + b + a * b * isinstance(op, ast.Mult)
            case ast.Name() | ast.Constant(value=0 | 1) | ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=1)):
                return 1
            case ast.Call() as inside:
                self._check(inside)
            case ast.Set(elts=[inside]):
                self._check(inside)
            case _:
                raise self._refusal(node)
        return 1

    def _check(self, node: ast.expr) -> None:
        """Refuse anything inside a term but arithmetic and the listed functions."""
        match node:
            case ast.Name() | ast.Constant(value=int() | float()):
                children = []
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                children = [operand]
            case ast.BinOp(left=left, op=ast.Pow(), right=right) if any(
                isinstance(n, ast.Name) for n in ast.walk(left)
            ):
                children = [left, right]
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right) if all(map(_is_condition, (left, right))):
                # NumPy takes the sum of two conditions for `or`, where R and our rules count them.
                raise InputError(f"'{self.text}' adds conditions. Make them numbers: 'I(1 * (a > 0) + 1 * (b > 0))'.")
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.BitAnd() | ast.BitOr()):
                children = [left, node.right]
            case ast.Compare(left=ast.Name(), ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(value=str())]):
                children = []
            case ast.Compare(left=left, ops=[_], comparators=[right]):
                children = [left, right]
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=options) if name in BASES and arguments:
                children = arguments[:1]
                for option in [*(ast.keyword("degree", size) for size in arguments[1:]), *options]:
                    self._check_option(option)
            case ast.Call(func=ast.Name(id=name), args=children, keywords=[]) if name in (
                *_TRANSFORMS,
                *ARITHMETIC,
            ) and len(children) == getattr(ARITHMETIC.get(name), "nin", 1):
                pass
            case _:
                raise self._refusal(node)
        for child in children:
            self._check(child)

    def _check_option(self, option: ast.keyword) -> None:
        try:
            value = ast.literal_eval(option.value)
        except (ValueError, TypeError):
            raise self._refusal(option.value) from None
        if option.arg not in _OPTIONS or (option.arg in ("df", "degree") and value not in range(1, _MAX_DEGREE + 1)):
            raise self._refusal(option)

    def _refusal(self, node: ast.AST) -> InputError:
        return InputError(f"In '{self.text}', '{self._names.restore(ast.unparse(node))}' is not allowed. {_GRAMMAR}")


def _constant(values: Any, rows: Any) -> Any:
    some = values[rows]
    return some if isinstance(some, pd.Categorical) else some.astype(float, copy=False)


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() | ast.Mult(), right=right):
            return _is_condition(left) and _is_condition(right)
        case ast.Call(func=ast.Name(id="I"), args=[inside]):
            return _is_condition(inside)
    return isinstance(node, ast.Compare)


def _braced(factor: str) -> str:
    return factor if factor == "1" or factor.isidentifier() else f"{{{factor}}}"
