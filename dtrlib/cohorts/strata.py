"""Groups of people who share the values of some baseline columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import InputError
from dtrlib.base.limits import require_at_most
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.names import find_column, format_threshold

MAX_STRATA = 50
_MOST_LEVELS = 12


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


def subgroups_by(cohort: Cohort, variable: str) -> dict[str, Bools]:
    """Who has each level at time zero of a column, or of a condition such as `age >= 65`."""
    column = find_column(variable, cohort.columns)
    condition = None if column else Expression(variable, cohort.columns)
    columns = condition.columns if condition else [str(column)]
    cohort.require(columns, np.zeros_like(cohort.panel.runs.lost), "subgroups")
    for name in filter(cohort.is_imputed, columns):
        raise InputError(f"'{name}' differs between imputations, so it cannot define subgroups. Remove it from them.")
    if condition:
        truth = np.broadcast_to(condition.holds(lambda name: cohort.measured(name).values), cohort.n_people)
        values = pd.Series(truth, dtype=float).map({0: "no", 1: "yes"})
    else:
        values = cohort.measured(columns[0])
    if not 2 <= values.nunique() <= _MOST_LEVELS:
        raise InputError(
            f"subgroups: '{variable}' has {values.nunique():,} values at time zero, and needs 2 to {_MOST_LEVELS}. "
            "For a number, write a condition such as `age >= 65`."
        )
    flag = {0: "no", 1: "yes"} if values.dropna().isin([0, 1]).all() else {}
    levels = {flag.get(it, format_threshold(it)): (values == it).to_numpy() for it in sorted(values.dropna().unique())}
    return levels | ({"not measured": values.isna().to_numpy()} if values.isna().any() else {})
