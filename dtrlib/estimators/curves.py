"""Cumulative incidence curves, whichever estimator made them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED, OUTCOMES, Result, normal_quantile, risk_interval, tidy
from dtrlib.display.finding import Finding
from dtrlib.display.frames import Resampled
from dtrlib.display.risks import Risks
from dtrlib.display.tables import Table
from dtrlib.display.words import MOST_FEATURED, Words
from dtrlib.estimators.diagnostics import Diagnostics, diagnose
from dtrlib.estimators.estimate import Estimate, lowest
from dtrlib.estimators.incidence import empirical_incidence, withhold
from dtrlib.estimators.influence import Jackknife
from dtrlib.weighting.weights import Weights


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curves(Result):
    """The risk of each outcome by times 1 to the horizon, under each regime and under usual care.

    In its charts and tables, `beside` takes other estimators' curves, `truth` a table from `true_risks`, and
    `bootstrap` its resamples.
    """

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

    _inner = """against as_means candidates drawn imputations jackknife model of people population require_jackknife
        rows statistic tidy time_lost unknown_mass values variance words"""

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

    def against(self, reference: str = OBSERVED) -> Estimate:
        """Each of `values` as a pair with the reference's."""
        base, errors = self.weights.index(reference), self.jackknife

        def paired(values: Floats) -> Floats:
            return np.stack(np.broadcast_arrays(values, values[..., [base], :, :]), axis=-1)

        shared = errors.covariance_with(base)[..., None, None] if errors else np.nan
        covariance = np.where(np.eye(2, dtype=bool), paired(self.variance)[..., None], shared)
        between = None if errors is None or errors.between is None else paired(errors.between)
        return Estimate(
            ("regime", reference), paired(self.values), covariance, between=between, clusters=self.population.clusters
        )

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

    def ranked(self) -> list[str]:
        """Every regime of a short list in its own order, or of a long one from the best down."""
        names = list(self.weights.names[:-1])
        return names if names == self.featured() else list(dict.fromkeys([*self.standings().index, *names]))

    def standings(self) -> pd.Series:
        """The risk at the horizon under each regime that can be followed that far, from the best down."""
        risks = pd.Series(self.candidates, index=self.weights.names[:-1]).dropna()
        return risks.sort_values(kind="stable", key=lambda values: self.weights.cohort.sign * values)

    @property
    def has_gaps(self) -> bool:
        """Whether only some times were estimated, so that there is no curve to draw."""
        return bool((np.diff(np.isfinite(self.estimate[:, 0]).astype(int)) > 0).any())

    def risk(self, regime: str, time: int | None = None) -> float:
        """The risk of the event by a time, or by the horizon."""
        horizon = self.weights.cohort.horizon
        (time,) = check_times([horizon if time is None else time], horizon)
        return float(self.estimate[self.weights.index(regime), 0, time - 1])

    def to_frame(self) -> pd.DataFrame:
        lower, upper = risk_interval(self.estimate, self.se, self.against().multiple(self.level)[..., :-1, 0])
        return self.tidy(estimate=self.estimate, se=self.se, lower=lower, upper=upper)

    def means(self) -> pd.DataFrame:
        """Restricted means: the periods lost to each outcome within the horizon, and those `free_of_event`.

        Where discharge competes, the periods lost to it are those spent discharged. `difference` is from usual care.
        """
        pairs = self.against()
        gaps, own = pairs.differences(self.level), pairs.se
        # The time that is free of the event has the error of the time that is lost to it.
        spreads = np.array([own[..., -1, 0], gaps["se"][..., -1, 0]])[..., [0, 1, 0]]
        reaches = own * pairs.multiple(self.level), gaps["upper"] - gaps["estimate"]
        margins = np.array([each[..., -1, 0] for each in reaches])[..., [0, 1, 0]]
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

    def describe(self) -> Finding:
        """The risks at the horizon in words, with a caution if follow-up runs out."""
        words, names = self.words(), list(self.weights.names)
        said = display.findings.risks(self.standings(), self.risk(OBSERVED), self.estimator, words, len(names) - 1)
        unknown, ended = pd.Series(self.unknown_mass[:, -1], names), pd.Series(np.isnan(self.estimate[:, 0, -1]), names)
        return said + display.cautions.running_out(unknown, ended, words)

    def describe_beside(self, others: Sequence["Curves"], regime: str, reference: str = OBSERVED) -> Finding:
        """How far a regime's risk, and its difference from the reference, vary over these and other analyses."""
        risks = {name: [each.risk(name) for each in (self, *others)] for name in (regime, reference)}
        return display.findings.spread(pd.DataFrame(risks), regime, self.words(), reference)

    def plot(
        self,
        outcome: str = "event",
        regimes: Sequence[str] | None = None,
        *,
        beside: Sequence["Curves"] = (),
        truth: pd.DataFrame | None = None,
        intervals: bool | pd.DataFrame = False,
        usual_care: bool = True,
    ) -> "display.charts.Chart":
        """Step curves for these regimes (by default `featured`) and, unless it is turned off, usual care.

        `intervals` shades them all, or shades the rows that it is given from `confidence_band`. Estimates of only
        some times are drawn as points with intervals.
        """
        results, at_risk = [each.rows() for each in (self, *beside)], self.support.to_frame()
        return display.risks.curves(
            results, self.words(regimes), self.drawn(regimes), outcome, at_risk, truth, intervals, usual_care
        )

    def plot_forest(
        self,
        regimes: Sequence[str] | None = None,
        *,
        beside: Sequence["Curves"] = (),
        truth: pd.DataFrame | None = None,
        bootstrap: Resampled | None = None,
    ) -> "display.charts.Chart":
        """The risks at the horizon, with their intervals."""
        results = [each.rows(bootstrap) for each in (self, *beside)]
        return display.risks.forest(results, self.words(regimes), self.drawn(regimes), truth)

    def thresholds(self) -> int:
        """The most thresholds that vary within one grid of regimes."""
        return max((len(grid.values) for grid in self._sweep().grids), default=0)

    def plot_thresholds(self, *, crossed: bool = False) -> "display.charts.Chart":
        """The risk along each threshold of a grid, or if `crossed` as a heat map over two of them."""
        return (display.thresholds.heat_map if crossed else display.thresholds.profile)(self._sweep())

    def explore(self, treated: Result, regimes: Sequence[str] | None = None) -> "list[display.charts.Chart]":
        """Charts in which the reader picks the rule. `treated` is from `treated_proportion`; `regimes` get colours."""
        return list(display.thresholds.explorers(self._sweep(regimes), treated.to_frame()))

    def table(
        self,
        contrasts: pd.DataFrame | None = None,
        regimes: Sequence[str] | None = None,
        *,
        beside: Sequence["Curves"] = (),
        truth: pd.DataFrame | None = None,
        bootstrap: Resampled | None = None,
    ) -> Table:
        """The risks at the horizon; or at the last time of a table from `contrasts`, with its comparisons."""
        results = [each.rows(bootstrap) for each in (self, *beside)]
        return display.risks.table(results, self.words(), regimes or self.ranked(), contrasts, truth)

    def table_contrasts(self, contrasts: pd.DataFrame) -> Table:
        """Every time and reference in a table from `contrasts`, for the `featured` regimes."""
        shown = contrasts[contrasts["regime"].isin([*self.featured(), OBSERVED])]
        return display.summaries.comparisons(shown, self.words())

    def table_means(self) -> Table:
        """The restricted means, and their differences from usual care."""
        return display.summaries.means(
            self.means(), self.words(), self.ranked(), "competing" in self.weights.cohort.roles
        )

    def table_agreement(self, agreement: pd.DataFrame) -> Table:
        """A table from the doubly robust estimator's `agreement`, with any flagged regime first."""
        return display.doubts.agreement(agreement, self.words(), self.ranked(), self.level)

    def rows(self, bootstrap: Resampled | None = None) -> Risks:
        return Risks(self.estimator, display.frames.with_intervals(self, bootstrap), self.has_gaps)

    def drawn(self, regimes: Sequence[str] | None) -> list[str]:
        return [self.weights.names[self.weights.index(name)] for name in regimes or self.featured() if name != OBSERVED]

    def words(self, regimes: Sequence[str] | None = None) -> Words:
        """A regime keeps its colour when it is drawn with fewer others."""
        featured, drawn = self.featured(), self.drawn(regimes)
        return self.support.words(featured if set(drawn) <= set(featured) else drawn, self.level)

    def _sweep(self, regimes: Sequence[str] | None = None) -> "display.thresholds.Sweep":
        return display.thresholds.Sweep(self.to_frame(), self.weights.regimes, self.words(regimes), self.best)


def check_times(times: Sequence[int], horizon: int) -> list[int]:
    if not len(times) or any(time not in range(1, horizon + 1) for time in times):
        raise InputError(f"Times must be whole periods from 1 to the horizon of {horizon}, but were {list(times)}.")
    return sorted({int(time) for time in times})
