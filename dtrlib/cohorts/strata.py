"""Groups of people who share the values of some baseline columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import InputError
from dtrlib.base.limits import require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.names import format_threshold

MAX_STRATA = 50


def distinct_rows(people: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each person's group, and the values that define each group, in sorted order."""
    if people.columns.empty:
        return np.zeros(len(people), dtype=np.intp), people.iloc[:1]
    group = people.groupby(list(people.columns), observed=True).ngroup().to_numpy()
    return group, people.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)


def stratify(cohort: Cohort, columns: Sequence[str]) -> dict[str, Bools]:
    """A label such as 'surgical = 1' for each stratum, and who is in it."""
    group, values = distinct_rows(cohort.baseline(columns, "strata"))
    for column in filter(cohort.is_imputed, values):
        raise InputError(f"'{column}' differs between imputations, so it cannot define strata. Remove it from strata.")
    require_at_most(MAX_STRATA, len(values), "The number of strata", "Group the values of a continuous column first.")
    labels = [
        ", ".join(f"{name} = {format_threshold(values[name][index])}" for name in values) or "everyone"
        for index in values.index
    ]
    return {label: group == index for index, label in enumerate(labels)}
