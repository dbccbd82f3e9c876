"""DuckDB's SQL for reading cells of text. What comes from the params enters only through `literal`."""

import ast
import re
from collections.abc import Callable, Collection, Iterable

from dtrlib.base.errors import InputError
from dtrlib.cohorts.expressions import Expression
from dtrlib.workbench.data.files.cells import MISSING, MISSING_AMONG_NUMBERS, tidy_cell

_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=", ast.NotEq: "<>"}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}


def literal(value: str | float) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return f"'{value + 0!r}'::DOUBLE"


def any_of(conditions: Iterable[str]) -> str:
    return f"({' OR '.join(conditions) or 'false'})"


def text(cell: str) -> str:
    """The cell without surrounding spaces; NULL for the usual spellings of missing."""
    return f"(CASE WHEN trim({cell}) NOT IN ({', '.join(map(literal, MISSING))}) THEN trim({cell}) END)"


def folded(cell: str) -> str:
    """The cell for comparing with other text: case and surrounding spaces do not count, and NULL is ''."""
    return f"lower(trim(coalesce({cell}, '')))"


def word(typed: str) -> str:
    """Text from the params, for comparing with a `folded` cell."""
    return f"lower({literal(tidy_cell(typed))})"


def key(cell: str) -> str:
    """An id. It stays text, to keep leading zeros, but loses the `.0` of a detour through floating point."""
    return (
        rf"(CASE WHEN suffix({cell}, '.0') THEN regexp_replace(trim({cell}), '^(\d+)\.0$', '\1') ELSE {text(cell)} END)"
    )


def is_blank(cell: str) -> str:
    """Whether a cell among numbers is empty, or holds a word or sign such as "-" that says so."""
    return f"({text(cell)} IS NULL OR {folded(cell)} IN ({', '.join(map(literal, MISSING_AMONG_NUMBERS))}))"


def holds(column: str, cell: str) -> str:
    return f"{literal(f'column {column} holds ')} || chr(39) || {cell} || chr(39)"


def is_like_any(cell: str, patterns: Collection[str]) -> str:
    """Whole codes are looked up at once, since a list may hold thousands."""
    whole = ", ".join(word(it) for it in patterns if "*" not in it)
    return any_of(
        [*[f"({folded(cell)} IN ({whole}))"] * bool(whole), *(is_like(cell, it) for it in patterns if "*" in it)]
    )


def is_like(cell: str, pattern: str) -> str:
    escaped = re.sub(r"[%_\\]", r"\\\g<0>", pattern).replace("*", "%")
    return f"({folded(cell)} LIKE {word(escaped)} ESCAPE '\\')"


def finite(value: str) -> str:
    return f"(CASE WHEN isfinite({value}) THEN {value} END)"


class Translation:
    """An expression in SQL. A column is text where it is compared with 'quoted text', and a number elsewhere."""

    def __init__(self, expression: Expression, cell: Callable[[str], str], number: Callable[[str], str]) -> None:
        self._expression = expression
        self._cell, self._as_number = cell, number
        self._numeric: dict[str, str] = {}
        """The number of each column that the SQL produced so far reads as one."""

    def as_condition(self) -> str:
        return self._condition(self._expression.tree)

    def as_number(self) -> str:
        return self._operand(self._expression.tree)

    def any_empty(self) -> str:
        """Whether a column that was read as a number has no value."""
        return any_of(is_blank(self._cell(name)) for name in self._numeric)

    def first_garbled(self, *, allow_blanks: bool = False) -> str:
        """The words "column x holds 'y'", for the first column read as a number that holds text; else NULL."""
        cases = []
        for name, number in self._numeric.items():
            cell = self._cell(name)
            filled = f"NOT {is_blank(cell)}" if allow_blanks else f"{text(cell)} IS NOT NULL"
            cases.append(f"CASE WHEN {number} IS NOT NULL THEN NULL WHEN {filled} THEN {holds(name, cell)} END")
        return f"coalesce({', '.join([*cases, 'NULL::VARCHAR'])})"

    def _condition(self, node: ast.expr) -> str:
        match node:
            case ast.BoolOp(op=op, values=parts):
                return f"({(' AND ' if isinstance(op, ast.And) else ' OR ').join(map(self._condition, parts))})"
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return f"(NOT {self._condition(operand)})"
            case ast.Compare(left=left, ops=[op], comparators=[ast.List(items) | ast.Tuple(items)]) if items:
                value, *options = self._sides([left, *items])
                return f"({value} {'IN' if isinstance(op, ast.In) else 'NOT IN'} ({', '.join(options)}))"
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = self._sides([left, *rest])
                if any(map(_is_quoted, [left, *rest])) and not all(isinstance(op, ast.Eq | ast.NotEq) for op in ops):
                    raise self._error(node, "puts text in order. Compare text using == or !=.")
                pairs = (f"{sides[i]} {_COMPARISONS[type(op)]} {sides[i + 1]}" for i, op in enumerate(ops))
                return f"({' AND '.join(pairs)})"
        raise self._error(node, "is not true or false. Compare it with something.")

    def _sides(self, nodes: list[ast.expr]) -> list[str]:
        return list(map(self._text if any(map(_is_quoted, nodes)) else self._operand, nodes))

    def _text(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value=str() as value):
                return word(value)
            case ast.Name(id=alias):
                return folded(self._cell(self._expression.names.columns[alias]))
        raise self._error(node, "is compared with text, so it must be a column or 'quoted text'.")

    def _operand(self, node: ast.expr) -> str:
        # To DuckDB, the NaN of 0 / 0 is greater than every number.
        value = self._number(node)
        return value if isinstance(node, ast.Constant | ast.Name) else finite(value)

    def _number(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value=int() | float() as value):
                return literal(value)
            case ast.Name(id=alias):
                column = self._expression.names.columns[alias]
                return self._numeric.setdefault(column, self._as_number(column))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return f"({'-' if isinstance(op, ast.USub) else '+'} {self._number(operand)})"
            case ast.BinOp(left=left, op=op, right=right):
                return f"({self._number(left)} {_ARITHMETIC[type(op)]} {self._number(right)})"
        raise self._error(node, "cannot be used on a file's columns. Use names, numbers and + - * / ** here.")

    def _error(self, node: ast.expr, complaint: str) -> InputError:
        part = self._expression.names.restore(ast.unparse(node))
        return InputError(f"In '{self._expression.text}', '{part}' {complaint}")


def _is_quoted(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)
