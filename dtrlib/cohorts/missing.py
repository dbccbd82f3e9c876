"""Fills missing covariates under a policy that the user has named."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.columns import FLAG_WORDS
from dtrlib.cohorts.names import plain
from dtrlib.cohorts.panel import Panel


@dataclass(frozen=True, kw_only=True)
class Fill:
    """What to do where a covariate is missing. The steps apply in the order listed.

    Parameters
    ----------
    carry_forward
        Use the person's last value, if it is at most this many periods old.
    value
        Then use this value.
    indicator
        Mark the rows that took `value` in a column `<name>_missing`, which joins every model that uses the covariate.
    """

    carry_forward: int | None = None
    value: float | str | None = None
    indicator: bool = False

    def __post_init__(self) -> None:
        if self.indicator and self.value is None:
            raise InputError("A missing-value indicator needs a value to stand in for what is missing. Add `value`.")


def fill(name: str, values: Floats | pd.Categorical, policy: Fill, panel: Panel) -> tuple[pd.Series, pd.Series]:
    """The column after carrying forward, and after the fixed value too."""
    return fill_rows(name, values, policy, panel.person[panel.runs.row], panel.time[panel.runs.row])


def fill_rows(
    name: str, values: Floats | pd.Categorical, policy: Fill, person: Ints, period: Ints
) -> tuple[pd.Series, pd.Series]:
    """The same for any rows, of which each person's are in order of time."""
    carried = pd.Series(values)
    if policy.carry_forward:
        time = pd.Series(period)
        age = time - time.where(carried.notna()).groupby(person).ffill()
        carried = carried.groupby(person).ffill().where(age <= policy.carry_forward)
    if policy.value is None:
        return carried, carried
    if isinstance(values, pd.Categorical):
        levels = {plain(level): level for level in values.categories}
        text = f"{policy.value:g}" if isinstance(policy.value, float) else str(policy.value)
        level = levels.setdefault(plain(text), text)
        return carried, carried.cat.set_categories(list(levels.values())).fillna(level).cat.remove_unused_categories()
    try:
        number = np.float64(FLAG_WORDS.get(plain(policy.value), policy.value))
    except ValueError:
        raise InputError(f"'{name}' holds numbers, so its missing values cannot be '{policy.value}'.") from None
    return carried, carried.fillna(number)
