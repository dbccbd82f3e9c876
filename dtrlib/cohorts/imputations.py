"""Multiple imputations, stacked as mice and Stata write them, and the one loop that analyses each."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.columns import as_numbers
from dtrlib.cohorts.validation import TableError, complaint, locate_columns

Made = TypeVar("Made")
Analysis = TypeVar("Analysis", bound=Callable[..., Any])


def over_imputations(combine: Callable[..., Any]) -> Callable[[Analysis], Analysis]:
    """Lets a function that is written for one complete table take several imputations. It need not know of them.

    Its first argument is weights or a result, which say whether there are any. It is run for each, with that
    imputation's own in place of every such argument, and with any array of people in that imputation's order.
    `combine` is given the list of results, and then the arguments of the call.
    """

    def decorate(analyse: Analysis) -> Analysis:
        @wraps(analyse)
        def loop(*arguments: Any, **options: Any) -> Any:
            call = signature(analyse).bind(*arguments, **options)
            whole = call.args[0]
            if not whole.imputations:
                return analyse(*arguments, **options)
            results = [
                analyse(*(_own(it, *which) for it in call.args), **call.kwargs)
                for which in enumerate(getattr(whole, "weights", whole).cohort.places)
            ]
            return combine(results, *call.args)

        return cast(Analysis, loop)

    return decorate


def _own(argument: Any, number: int, place: Ints) -> Any:
    if isinstance(argument, np.ndarray) and argument.shape[-1:] == place.shape:
        return argument[..., place]
    return argument.imputations[number] if getattr(argument, "imputations", ()) else argument


def for_each_imputation(
    table: pd.DataFrame, column: str, id_column: str, make: Callable[[pd.DataFrame], Made]
) -> dict[int, Made]:
    """What `make` gives for the rows of each, by number. Number 0 is left out if it is the incomplete original."""
    column, id_column = locate_columns(table, {"imputation": column, "id": id_column}).values()
    source, number = table.attrs.get("source", "The table"), as_numbers(table[column])
    if (unnumbered := ~np.isfinite(number) | (number != number.round())).any():
        problem = "{value} is not the number of an imputation. Number them 1, 2, 3, ..."
        raise InputError(complaint(table, id_column, column, np.flatnonzero(unnumbered), problem))
    parts = {int(each): table[number == each].drop(columns=column) for each in np.unique(number)}
    if len(parts) > 1 and 0 in parts:
        original, completed = parts[0], parts[max(parts)]
        if len(completed) < len(original) and original[id_column].isin(completed[id_column]).any():
            raise InputError(
                f"{source}: the imputations hold fewer rows than the original, number 0. Export each of them whole; "
                "in Stata, `mi convert flong`."
            )
        if (original.isna().sum() > completed.isna().sum()).any():
            del parts[0]
    if len(parts) < 2:
        raise InputError(f"{source}: '{column}' numbers only one imputation. Rubin's rules need at least two.")

    made = {}
    for each, part in parts.items():
        try:
            made[each] = make(part)
        except TableError as error:
            error.sound = ~table[id_column].isin(part[id_column][~error.sound]).to_numpy()
            raise
    return made


def require_the_same_people(ids: dict[int, pd.Index]) -> None:
    (first, people), *others = ids.items()
    for number, other in others:
        if len(odd := people.symmetric_difference(other, sort=False)):
            raise InputError(
                f"Person {odd[0]} is in only one of the imputations {first} and {number}. Each must hold the same "
                "people under the same ids, so eligibility cannot depend on an imputed value."
            )
