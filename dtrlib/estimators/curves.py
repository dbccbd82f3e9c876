"""Cumulative incidence curves, whichever estimator made them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.base.results import OUTCOMES, Result, normal_quantile, risk_interval, tidy
from dtrlib.base.rubin import t_quantile
from dtrlib.display.methods import ShowsCurves
from dtrlib.display.words import MOST_FEATURED
from dtrlib.estimators.diagnostics import Diagnostics, diagnose
from dtrlib.estimators.incidence import empirical_incidence, lowest, withhold
from dtrlib.estimators.influence import Jackknife
from dtrlib.weighting.weights import Weights


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curves(ShowsCurves, Result):
    """The risk of each outcome by times 1 to the horizon, under each regime and under usual care."""

    estimator: str
    weights: Weights
    estimate: Floats
    """Of shape (regimes + 1, outcome, time), with usual care last."""
    time_lost: Floats
    """The periods lost to each outcome within the horizon, of shape (regimes + 1, outcome)."""
    level: float
    jackknife: Jackknife | None
    statistic: Callable[[Weights], Floats]
    """Computes `values` from other weights, for the bootstrap."""
    imputations: tuple[Self, ...] = ()
    """The curves that these are pooled from."""

    @classmethod
    def of(cls, values: Floats, **fields: Any) -> Self:
        return cls(estimate=values[..., :-1], time_lost=values[..., -1], **fields)

    @property
    def values(self) -> Floats:
        """`estimate`, with `time_lost` after its last time."""
        return np.concatenate([self.estimate, self.time_lost[..., None]], axis=-1)

    def __post_init__(self) -> None:
        normal_quantile(self.level)

    @property
    def population(self) -> Weights:
        """The weights of the people whom the curves describe."""
        return self.weights

    @cached_property
    def support(self) -> Diagnostics:
        return diagnose(self.population)

    @property
    def se(self) -> Floats:
        return np.sqrt(self.variance[..., :-1])

    @property
    def variance(self) -> Floats:
        """Of `values`."""
        return np.where(np.isnan(self.values), np.nan, self.jackknife.variance if self.jackknife else np.nan)

    def multiple(self, se: Floats, measure: Callable[[Self], Floats]) -> Floats | float:
        """How many of these standard errors make an interval for a measure. With imputations it is t's quantile."""
        if not self.imputations:
            return normal_quantile(self.level)
        return t_quantile(self.level, np.array([measure(each) for each in self.imputations]), se**2)

    @property
    def unknown_mass(self) -> Floats:
        """The share still event-free when nobody is left to follow, of shape (regimes + 1, time)."""
        return empirical_incidence(self.population.step_counts, self.weights.cohort.steps_per_period)[1]

    @property
    def candidates(self) -> Floats:
        """Each regime's risk at the horizon, or NaN where it cannot be chosen because its people run out."""
        return withhold(self.estimate, self.unknown_mass)[:-1, 0, -1]

    @property
    def best(self) -> str | None:
        """The regime with the best risk at the horizon, or None when none can be followed that far."""
        index = lowest(self.weights.cohort.sign * self.candidates)
        return None if index is None else self.weights.names[index]

    def require_jackknife(self) -> Jackknife:
        if self.jackknife is None:
            raise InputError(f"This needs people's influences, which '{self.estimator}' lacks. Use aj, direct or dr.")
        return self.jackknife

    def featured(self) -> list[str]:
        """The regimes to draw: all of a short list, or else five spread from the best to the worst."""
        names = self.weights.names[:-1]
        if len(names) <= MOST_FEATURED:
            return list(names)
        scores = self.weights.cohort.sign * self.candidates
        ranking = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum() or None]
        spread = ranking[np.linspace(0, len(ranking) - 1, 5).round().astype(int)]
        return [names[index] for index in sorted({lowest(scores) or 0, *spread[1:]})]

    def risk(self, regime: str, time: int | None = None) -> float:
        """The risk of the event by a time, or by the horizon."""
        horizon = self.weights.cohort.horizon
        (time,) = check_times([horizon if time is None else time], horizon)
        return float(self.estimate[self.weights.index(regime), 0, time - 1])

    def to_frame(self) -> pd.DataFrame:
        lower, upper = risk_interval(self.estimate, self.se, self.multiple(self.se, lambda each: each.estimate))
        return self.tidy(estimate=self.estimate, se=self.se, lower=lower, upper=upper)

    def means(self) -> pd.DataFrame:
        """Restricted means: the periods lost to each outcome within the horizon, and those `free_of_event`.

        Where discharge competes, the periods lost to it are those spent discharged. `difference` is from usual care.
        """
        variance = self.variance[..., -1]
        covariance = self.jackknife.with_usual_care[..., -1] if self.jackknife else np.nan
        spreads = np.sqrt(np.maximum([variance, variance + variance[-1] - 2 * covariance], 0))[..., [0, 1, 0]]
        margins = spreads * self.multiple(spreads, lambda each: np.array([*each.as_means(each.time_lost).values()]))
        columns: dict[str, Floats] = {}
        for (name, values), se, margin in zip(self.as_means(self.time_lost).items(), spreads, margins, strict=True):
            prefix = f"{name}_".removeprefix("estimate_")
            ends = np.clip([values - margin, values + margin], -np.inf if prefix else 0, self.estimate.shape[-1])
            columns |= {name: values, f"{prefix}se": se, f"{prefix}lower": ends[0], f"{prefix}upper": ends[1]}
        frame = tidy({"regime": self.weights.names, "outcome": (*OUTCOMES, "free_of_event")}, **columns)
        frame.insert(1, "estimator", self.estimator)
        return frame

    def as_means(self, time_lost: Floats) -> dict[str, Floats]:
        """The two measures of `means`, from arrays whose last axes are those of `time_lost`."""
        means = np.concatenate([time_lost, self.weights.cohort.horizon - time_lost[..., :1]], axis=-1)
        return {"estimate": means, "difference": means - means[..., -1:, :]}

    def tidy(self, **columns: Floats) -> pd.DataFrame:
        """Label arrays that have the shape of `estimate`."""
        times = range(1, self.weights.cohort.horizon + 1)
        frame = tidy({"regime": self.weights.names, "outcome": OUTCOMES, "time": times}, **columns)
        frame.insert(1, "estimator", self.estimator)
        return frame

    def summary(self) -> pd.DataFrame:
        frame = self.to_frame()
        return frame[(frame["outcome"] == "event") & (frame["time"] == self.weights.cohort.horizon)]


def check_times(times: Sequence[int], horizon: int) -> list[int]:
    if not len(times) or any(time not in range(1, horizon + 1) for time in times):
        raise InputError(f"Times must be whole periods from 1 to the horizon of {horizon}, but were {list(times)}.")
    return sorted({int(time) for time in times})
