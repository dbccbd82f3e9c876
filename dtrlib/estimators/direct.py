"""Weighted means in which a finished person keeps their last weight: the direct estimator and the treated share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.memory import remembered
from dtrlib.base.results import Result, tidy
from dtrlib.cohorts.panel import COMPETING, EVENT, NEITHER
from dtrlib.display.finding import Finding
from dtrlib.display.frames import Resampled, at_horizon, with_intervals
from dtrlib.display.tables import Table
from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.incidence import by_period, incidence_by_step, still_to_come, withhold
from dtrlib.estimators.influence import Jackknife, RunningInfluence
from dtrlib.estimators.pooling import pooled
from dtrlib.weighting.weights import Weights


@remembered
@pooled
def direct(weights: Weights, *, level: float = 0.95) -> Curves:
    """The weighted share who have had each outcome (the end of the paper's section 4.3). Its curves can fall."""
    jackknife = Jackknife.of_people(partial(_influence, weights), weights)
    return Curves.of(
        _risks(weights), estimator="direct", weights=weights, level=level, jackknife=jackknife, statistic=_risks
    )


@dataclass(frozen=True, eq=False, repr=False)
class TreatedProportion(Result):
    """The share of people who have started treatment by periods 0 to the horizon - 1."""

    weights: Weights
    estimate: Floats
    """Of shape (regimes + 1, time), with usual care last."""
    statistic: Callable[[Weights], Floats]
    imputations: tuple[Self, ...] = ()
    on_treatment: Floats | None = None
    """Where regimes have `stop_when`, the share of each period that people spend on treatment, like `estimate`.

    Nobody is on it after their event or competing event, so the sum over time is the mean periods of treatment.
    """

    _inner = "exposure imputations statistic tidy values"

    @property
    def values(self) -> Floats:
        """What `statistic` computes."""
        return self.estimate if self.on_treatment is None else np.hstack([self.estimate, self.on_treatment])

    def to_frame(self) -> pd.DataFrame:
        """With stops, also the share `on_treatment`, and the mean `periods_on_treatment` by the end of each period."""
        return self.tidy(estimate=self.estimate, **self.exposure(self.values))

    def exposure(self, values: Floats) -> dict[str, Floats]:
        """Those two columns, from `values` or replicates of them."""
        on = values[..., self.weights.cohort.horizon :]
        return {"on_treatment": on, "periods_on_treatment": on.cumsum(axis=-1)} if on.size else {}

    def tidy(self, **columns: Floats) -> pd.DataFrame:
        """Label arrays that have the shape of `estimate`."""
        return tidy({"regime": self.weights.names, "time": range(self.weights.cohort.horizon)}, **columns)

    def summary(self) -> pd.DataFrame:
        return self.to_frame().groupby("regime", sort=False).tail(1)

    @cached_property
    def risks(self) -> Curves:
        """Aalen-Johansen's curves, from which its charts take the regimes and their colours."""
        return aalen_johansen(self.weights)

    def describe(self, regime: str) -> Finding:
        """The share that this regime would treat by the horizon, beside usual care's and the others'."""
        self.weights.index(regime)
        return display.findings.treated(at_horizon(self.to_frame()), regime, self.risks.words())

    def plot(
        self, regimes: Sequence[str] | None = None, *, bootstrap: Resampled | None = None
    ) -> "display.charts.Chart":
        """Step curves for these regimes (by default a few, spread over the list) and usual care."""
        rows = with_intervals(self, bootstrap)
        return display.plots.treated_curves(rows, self.risks.words(regimes), self.risks.drawn(regimes))

    def plot_on_treatment(
        self, regimes: Sequence[str] | None = None, *, bootstrap: Resampled | None = None
    ) -> "display.charts.Chart | None":
        """The same for the share on treatment in each period; None unless a regime has `stop_when`."""
        if self.on_treatment is None:
            return None
        rows = with_intervals(self, bootstrap)
        return display.plots.treated_curves(rows, self.risks.words(regimes), self.risks.drawn(regimes), on=True)

    def table(self, risks: Curves, *, bootstrap: Resampled | None = None) -> Table:
        """The share treated by the horizon, beside these curves' risks."""
        shares, ends = at_horizon(with_intervals(self, bootstrap)), at_horizon(risks.to_frame())
        return display.summaries.treated(shares, ends, risks.words(), risks.ranked())

    def plot_against(self, risks: Curves) -> "display.charts.Chart":
        """Each regime's risk against the share that it treats or, with stops, its mean periods of treatment."""
        shares, ends = at_horizon(self.to_frame()), at_horizon(risks.to_frame())
        amount = shares["estimate" if self.on_treatment is None else "periods_on_treatment"]
        return display.plots.trade_off(ends.assign(treated=amount), risks.words())


@remembered
@pooled
def treated_proportion(weights: Weights) -> TreatedProportion:
    """How many people each regime would treat."""
    started, on = np.hsplit(_treated(weights), [weights.cohort.horizon])
    return TreatedProportion(weights, started, _treated, on_treatment=on if on.size else None)


def _carry(counts: Floats) -> Floats:
    """Counts of shape (regime, time, ..., outcome), with those who have finished staying in their last cell."""
    carried = counts.cumsum(axis=1)
    carried[..., NEITHER] = counts[..., NEITHER]
    return carried


def _treated(weights: Weights) -> Floats:
    by_treatment = _carry(weights.counts).sum(axis=-1)
    started = ratio(by_treatment[..., 1], by_treatment.sum(axis=-1), empty=np.nan)
    return np.hstack([started, _on_treatment(weights)]) if weights.cohort.panel.spells else started


def _on_treatment(weights: Weights) -> Floats:
    panel = weights.cohort.panel
    on, everyone = panel.spread(panel.on.astype(float)), _carry(weights.step_counts).sum(axis=-1)
    tables = (weights.by_step(regime).table() * on for regime in range(len(weights.names)))
    sums = np.array([[table[rows].sum(axis=0) for rows in panel.periods] for table in tables])
    return ratio(sums, everyone.reshape(sums.shape), empty=np.nan).mean(axis=-1)


def _shares(counts: Floats) -> tuple[Floats, Floats]:
    """From counts by step, the share with each outcome, and the total weight that it is a share of."""
    carried = _carry(counts).swapaxes(1, 2)
    total = carried.sum(axis=1, keepdims=True)
    return ratio(carried[:, [EVENT, COMPETING]], total, empty=np.nan), total


def _risks(weights: Weights) -> Floats:
    risks = withhold(_shares(weights.step_counts)[0], incidence_by_step(weights.step_counts)[1])
    return by_period(risks, weights.cohort.steps_per_period)


def _influence(weights: Weights, regime: int) -> RunningInfluence:
    """A person's influence on a weighted mean is W (Y - mean) / sum of W."""
    panel = weights.cohort.panel
    means, total = (np.nan_to_num(each[0]) for each in _shares(weights.step_counts[[regime]]))
    state = weights.of(regime) * np.array([panel.outcome == EVENT, panel.outcome == COMPETING, panel.outcome >= 0])
    ends = slice(panel.steps - 1, None, panel.steps)
    loadings = np.zeros((2, panel.horizon, 3))
    loadings[0, :, 0], loadings[1, :, 1], loadings[:, :, 2] = 1, 1, -means[:, ends]

    # Someone with an outcome keeps their weight in every later mean.
    by_outcome = ratio(np.eye(3)[[EVENT, COMPETING], :, None] - means[:, None], total)
    on_means = still_to_come(by_outcome)
    on_means[:, NEITHER, :-1] = by_outcome[:, NEITHER, :-1]
    sums = weights.by_step(regime).collect(on_means.swapaxes(1, 2) / panel.steps)
    return RunningInfluence(panel, state, ratio(loadings, total[0, ends, None]), panel.sum_by_person(sums))
