"""Rubin's rules for m imputations: the mean estimate, whose variance is the mean variance plus (1 + 1/m) B.

B is the variance of the estimates between imputations, which lie along the first axis of every array here.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dtrlib.base.arrays import Floats, ratio


def deviations(estimates: Floats) -> Floats:
    """From the mean, scaled so that their squares sum to (1 + 1/m) B."""
    m = len(estimates)
    return (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))


def degrees_of_freedom(estimates: Floats, variance: Floats) -> Floats:
    """Of the t distribution of a pooled estimate with this total variance."""
    share = ratio((deviations(estimates) ** 2).sum(axis=0), variance)
    return (len(estimates) - 1) / np.clip(share, 1e-5, 1) ** 2


def t_quantile(level: float, estimates: Floats, variance: Floats) -> Floats:
    return stdtrit(degrees_of_freedom(estimates, variance), (1 + level) / 2)


def pool_tables(tables: Sequence[pd.DataFrame], level: float) -> pd.DataFrame:
    """Pool tables of `estimate`, `se`, `lower` and `upper`. Their other columns say what each row is.

    A row that some table lacks has no pooled value.
    """
    keys = list(tables[0].columns.drop(["estimate", "se", "lower", "upper"]))
    aligned = [tables[0][keys].merge(table, how="left", on=keys) for table in tables]
    estimates, se = (np.array([table[column] for table in aligned], dtype=float) for column in ("estimate", "se"))
    mean, variance = estimates.mean(axis=0), (se**2).mean(axis=0) + (deviations(estimates) ** 2).sum(axis=0)
    margin = t_quantile(level, estimates, variance) * np.sqrt(variance)
    return tables[0].assign(estimate=mean, se=np.sqrt(variance), lower=mean - margin, upper=mean + margin)
