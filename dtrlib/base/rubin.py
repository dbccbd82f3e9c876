"""Rubin's rules for m imputations: the mean estimate, whose variance is the mean variance plus (1 + 1/m) B.

B is the variance of the estimates between imputations, which lie along the first axis of every array here.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.results import normal_quantile, widening


def deviations(estimates: Floats) -> Floats:
    """From the mean, scaled so that their squares sum to (1 + 1/m) B."""
    m = len(estimates)
    return (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))


def degrees_of_freedom(between: Floats, variance: Floats) -> Floats:
    """Of the t distribution of a pooled estimate with these `deviations` and this total variance."""
    return (len(between) - 1) / np.clip(ratio((between**2).sum(axis=0), variance), 1e-5, 1) ** 2


def t_quantile(level: float, between: Floats, variance: Floats) -> Floats:
    from scipy.special import stdtrit

    return stdtrit(degrees_of_freedom(between, variance), (1 + level) / 2)


def mean(arrays: Sequence[Any], *_: Any) -> Floats:
    return np.mean(arrays, axis=0)


def pool_tables(tables: Sequence[pd.DataFrame], level: float = 0.95, clusters: float = np.inf) -> pd.DataFrame:
    """The mean of each column of floats, and Rubin's `se`, `lower` and `upper` if there are such. Text names the rows.

    A row that some table lacks has no pooled value. Counts are the first table's.
    """
    keys = list(tables[0].select_dtypes(exclude="number"))
    aligned = [tables[0][keys].merge(table, how="left", on=keys) for table in tables]
    each = {name: np.array([table[name] for table in aligned]) for name in tables[0].select_dtypes("float")}
    pooled = tables[0].assign(**{name: values.mean(axis=0) for name, values in each.items()})
    if "se" not in each:
        return pooled
    between = deviations(each["estimate"])
    variance = (each["se"] ** 2).mean(axis=0) + (between**2).sum(axis=0)
    return with_limits(pooled.assign(se=np.sqrt(variance)), level, clusters, t_quantile(level, between, variance))


def with_limits(table: pd.DataFrame, level: float, clusters: float, multiple: Floats | None = None) -> pd.DataFrame:
    """A table of `estimate` and `se`, with `lower` and `upper`."""
    margin = table["se"] * (normal_quantile(level) if multiple is None else multiple) * widening(level, clusters)
    return table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)
