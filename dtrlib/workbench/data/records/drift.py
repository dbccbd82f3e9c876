"""Variables that change as time passes, and the moments at which they reach what a condition compares them with."""

import ast
from collections.abc import Collection, Iterator

import numpy as np

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.cohorts.expressions import Expression
from dtrlib.workbench.data.durations import DAY, LONG_UNITS, YEAR
from dtrlib.workbench.data.records.variable_schema import Variable


def unit_of(variable: Variable) -> int:
    """In seconds."""
    return LONG_UNITS[variable.since_admission] if variable.since_admission else DAY if variable.days_since else YEAR


def decimal_year(seconds: Floats) -> Floats:
    """From seconds since 1970. Each 1 January is a whole number."""
    year = np.nan_to_num(seconds).astype("datetime64[s]").astype("datetime64[Y]").astype(float) + 1970
    opens = _new_year(year)
    return year + (seconds - opens) / (_new_year(year + 1) - opens)


def from_decimal_year(year: float) -> float:
    opens, closes = _new_year(np.floor([year, year + 1]))
    return opens + year % 1 * (closes - opens)


def _new_year(year: Floats) -> Floats:
    return (year - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(float)


def thresholds(formula: Expression, drifting: Collection[str]) -> Iterator[tuple[str, float]]:
    """Each of these variables with a number that it is compared with. Any other use is refused."""
    names = {
        node: name
        for node in ast.walk(formula.tree)
        if isinstance(node, ast.Name) and (name := formula.names.columns.get(node.id, "")) in drifting
    }
    unchecked = set(names)
    comparisons = [[it.left, *it.comparators] for it in ast.walk(formula.tree) if isinstance(it, ast.Compare)]
    for sides in comparisons:
        for place, side in enumerate(sides):
            others = sides[max(place - 1, 0) : place] + sides[place + 1 : place + 2]
            numbers = [it.value for it in others if isinstance(it, ast.Constant) and isinstance(it.value, int | float)]
            if isinstance(side, ast.Name) and side in names and len(numbers) == len(others):
                unchecked.remove(side)
                yield from ((names[side], number) for number in numbers)
    if unchecked:
        name = min(names[node] for node in unchecked)
        raise InputError(
            f"'{name}' changes between records, where '{formula.text}' is not checked. Compare it with a plain number, "
            f"as in `{name} >= 18`, or use an exclusion. For age, use years_since."
        )
