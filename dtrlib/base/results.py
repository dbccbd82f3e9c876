"""What every result has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, expit, logit, ratio
from dtrlib.base.errors import InputError

OBSERVED = "observed"
"""The name of usual care in every result."""
OUTCOMES = ("event", "competing")
_MANY_CLUSTERS = 100
"""From here on, the normal law's 95% interval is within 2% of the right width."""


class Result(ABC):
    """Has a tidy table, and shows a summary of it in a terminal and in Jupyter."""

    _inner: ClassVar[str] = ""
    """The attributes that other modules need and users do not, which the tab key leaves out."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame:
        return self.to_frame()

    def __dir__(self) -> list[str]:
        inner = {name for kind in type(self).__mro__ for name in vars(kind).get("_inner", "").split()}
        return [name for name in super().__dir__() if name not in inner]

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{self.summary().to_string(index=False, max_rows=20, float_format='%.4f')}"

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, max_rows=20, float_format="%.4f")


def tidy(axes: Mapping[str, Iterable[Any]], **columns: Any) -> pd.DataFrame:
    """One row for each element of arrays whose axes have these labels."""
    keys = pd.MultiIndex.from_product([list(labels) for labels in axes.values()], names=list(axes))
    return keys.to_frame(index=False).assign(**{name: np.ravel(values) for name, values in columns.items()})


def normal_quantile(level: float) -> float:
    """The multiple of a standard error that gives a two-sided interval."""
    if not 0 < level < 1:
        raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, but was {level}.")
    return NormalDist().inv_cdf((1 + level) / 2)


def widening(level: float, clusters: float) -> float:
    """How much wider than the normal law's an interval must be, given the effective number of clusters.

    Their spread is estimated from few, so it takes t's quantile. Taken about their own mean, it is also too small.
    """
    if clusters >= _MANY_CLUSTERS:
        return 1.0
    from scipy.special import stdtrit

    freedom = max(clusters - 1, 1)
    return float(stdtrit(freedom, (1 + level) / 2) / normal_quantile(level) * np.sqrt(1 + 1 / freedom))


def risk_interval(risk: Floats, se: Floats, multiple: Any) -> tuple[Floats, Floats]:
    """Symmetric on the logit scale, which keeps it inside 0 to 1 and follows the skew of a small risk."""
    risk = np.clip(risk, 0, 1)
    inside = np.where(risk < 1 - 1e-9, risk * (1 - risk), 0)
    margin = multiple * se * ratio(1, inside)
    upper = np.where(risk == 0, np.minimum(multiple * se, 1), expit(logit(risk) + margin))
    return expit(logit(risk) - margin), upper
