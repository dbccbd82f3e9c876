"""The headline contrast: one that was named in advance, or the best regime's, allowing for its choice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base import rubin
from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.memory import remembered
from dtrlib.base.parallel import single_threaded
from dtrlib.base.results import OBSERVED, Result, normal_quantile
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.cohorts.panel import EVENT
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.estimate import Estimate, stretched
from dtrlib.estimators.heavy_weights import HeavyWeights
from dtrlib.inference.choosing import Interval, band, choose, contrast
from dtrlib.inference.confounding import e_value, leave_out_each
from dtrlib.inference.interaction import Subgroups, by_subgroup
from dtrlib.inference.misfit import weigh
from dtrlib.weighting.checks import ModelChecks
from dtrlib.weighting.weights import effective_size


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """The best regime, or one named in advance, and what can honestly be said of it. Made by `select`."""

    best: str
    risk: Interval
    difference: Interval
    """Its risk minus the reference's. Below zero is a gain, unless the event is wished for."""
    regimes: pd.DataFrame
    curves: Curves
    reference: str = OBSERVED
    named: bool = False
    """`best` was not chosen, but named in advance."""

    @property
    def method(self) -> Literal["simultaneous", "hybrid", "plain"]:
        """The kind of interval in `risk` and `difference`."""
        return "plain" if self.named else _method(self.curves)

    @property
    def is_usual(self) -> bool:
        """Whether it is the paper's own question: the best regime against usual care."""
        return self.reference == OBSERVED and not self.named

    @property
    def pair(self) -> list[str]:
        return [self.best, self.reference]

    def contrast(self) -> pd.DataFrame:
        """The risk difference and the risk ratio at the horizon, with intervals that allow for any choice."""
        pairs, at = self.curves.against(self.reference), (self.curves.weights.index(self.best), 0, -2)
        between = None if pairs.between is None else pairs.between[:, *at]
        pair = replace(pairs, values=pairs.values[at], covariance=pairs.covariance[at], between=between)
        rows = contrast(pair, self.curves.level, None if self.named else self.difference)
        keys = {"regime": self.best, "reference": self.reference, "estimator": self.curves.estimator}
        return rows.assign(**keys)[[*keys, *rows.columns]]

    @property
    def contenders(self) -> list[str]:
        """The regimes that cannot be told from the best. The truly best is among them, at the confidence level."""
        return list(self.regimes.loc[self.regimes["contender"], "regime"])

    @property
    def gains(self) -> list[str]:
        """The regimes that beat the reference by their simultaneous intervals. The best need not be among them."""
        worst = self.curves.weights.cohort.sign * self.regimes[["difference_lower", "difference_upper"]]
        return list(self.regimes.loc[worst.max(axis=1) < 0, "regime"])

    def to_frame(self) -> pd.DataFrame:
        """Each regime's risk and difference from the reference, with intervals that hold for all regimes at once."""
        return self.regimes.copy()

    def e_values(self) -> pd.DataFrame:
        """The risk ratio and its limit nearer to 1, each with its E-value.

        The limit allows for any choice, and is 1 if the interval holds no difference.
        """
        gap, usual = self.difference, self.curves.estimate[-1, 0, -1]
        ratios = 1 + ratio(np.array([gap.estimate, np.clip(0, gap.lower, gap.upper)]), usual, empty=np.nan)
        if not self.is_usual:
            estimate, lower, upper = self.contrast().iloc[1][["estimate", "lower", "upper"]]
            ratios = np.array([estimate, np.clip(1, lower, upper)])
        table = {"regime": self.best, "measure": ["estimate", "limit"], "ratio": ratios, "e_value": e_value(ratios)}
        return pd.DataFrame(table)

    @remembered
    def check_models(self) -> ModelChecks:
        """The checks of the weights' models, flagged only where a misfit matters.

        For each test that fails, its groups join the doubly robust estimator's outcome model. It matters if the best
        regime's difference then moves by over half a standard error, or its interval crosses zero.
        """
        return weigh(self.curves.weights.check_models(), self.curves, (self.best, self.reference), self.difference)

    @remembered
    def confounding(self, unused: Sequence[str] = ()) -> pd.DataFrame:
        """The contrast with nothing `left_out` of the models, and then each covariate in turn.

        `e_value` is that of the shift in the ratio: how strong a confounder the covariate is, on the scale of
        `e_values`. These refits are logistic, even where the study uses a learner, and with steps Aalen-Johansen's.
        Each of the `unused` columns gives a further row, in which it is `added` to the models.
        """
        return leave_out_each(self.curves, (self.best, self.reference), unused)

    @remembered
    def subgroups(self, variables: Sequence[str], *, seed: int = 0) -> Subgroups:
        """The contrast within the levels of each column, or condition, at time zero, with tests of interaction."""
        rows = by_subgroup(self.curves, (self.best, self.reference), variables, seed)
        return Subgroups(rows, self.contrast(), self.curves.words())

    def summary(self) -> pd.DataFrame:
        table = pd.DataFrame([self.risk, self.difference])
        table.insert(0, "measure", ["risk", "difference"])
        table.insert(0, "regime", self.best)
        return table

    def describe(self) -> Finding:
        """The regime's difference from the reference, its rivals, and any other regime that shows a gain."""
        words, gap = self.curves.words(), self.difference
        rivals = [name for name in self.curves.ranked() if name in self.contenders and name != self.best]
        said = display.findings.selection(self.best, gap, self.method, rivals, len(self.regimes), words, self.reference)
        return said + Finding.of("", display.cautions.other_gains(self.regimes, self.gains, gap, words, self.reference))

    def describe_confounding(self, confounding: pd.DataFrame | None = None) -> Finding:
        """The E-values, and beside a table from `confounding`, whether they are large."""
        return display.findings.confounding(self.e_values(), confounding, self.curves.words(), self.reference)

    def plot(self, *, truth: pd.DataFrame | None = None) -> "display.charts.Chart":
        """The differences from the reference, with intervals that hold for all the regimes at once."""
        rows = display.frames.with_truth(self.to_frame(), truth, minus=self.reference)
        return display.plots.difference_forest(
            rows, self.curves.words([self.best] if self.named else None), self.reference
        )

    def table(self, *, every_regime: bool = False) -> Table:
        """The best regime's intervals with and without allowing for its choice, or every regime's."""
        if self.named:
            return self.table_contrast()
        if every_regime:
            return display.summaries.contenders(
                self.to_frame(), self.curves.words(), self.curves.ranked(), self.reference
            )
        return display.summaries.winner(self.summary(), self.curves.words(), self.reference)

    def table_contrast(self) -> Table:
        """Both risks, their difference and their ratio."""
        ends = display.frames.at_horizon(self.curves.to_frame())
        return display.summaries.contrast(
            ends, self.contrast(), self.curves.words(), not self.named and len(self.regimes) > 1
        )

    def table_confounding(self, confounding: pd.DataFrame) -> Table:
        """A table from `confounding`, the strongest covariate first."""
        needed = self.e_values().set_index("measure")["e_value"]
        return display.doubts.confounding(confounding, needed, self.curves.words(), self.reference)


@remembered
def select(curves: Curves, *, seed: int = 0, regime: str | None = None, reference: str = OBSERVED) -> Selection:
    """Choose the regime with the best risk at the horizon, and allow for that choice.

    The doubly robust estimator's winner gets the interval that holds for all regimes at once, which finds a gain more
    often where rivals are alike. Any other's gets the hybrid interval. Critical values are simulated from the joint
    normal law of the estimates, and `seed` fixes them.

    Parameters
    ----------
    regime
        One that was named in advance. Nothing is then chosen, and the intervals are the plain ones.
    reference
        What to set it against. The choice is among the other regimes.
    """
    if regime == reference:
        raise InputError(f"'{regime}' cannot be set against itself. Name two regimes.")
    for name in filter(None, (regime, reference if reference != OBSERVED else None)):
        if np.isnan(np.append(curves.candidates, curves.risk(OBSERVED))[curves.weights.index(name)]):
            raise InputError(f"Under '{name}', people run out before the horizon. Shorten it, or name another regime.")
    if regime:
        return _named(curves, regime, reference)
    risks, sign = at_horizon(curves, reference), curves.weights.cohort.sign
    if len(risks.names) < 2:
        if reference != OBSERVED:
            raise InputError(f"No other regime can be set against '{reference}'. Add one, or name 'observed'.")
        raise InputError("No regime can be chosen: under each, people run out before the horizon. Shorten the horizon.")
    with single_threaded():
        chosen = choose(risks, sign=sign, level=curves.level, simultaneous=_method(curves) == "simultaneous", seed=seed)
    return Selection(*chosen, curves, reference)


def _named(curves: Curves, regime: str, reference: str) -> Selection:
    place, own = curves.weights.index(regime), curves.summary().set_index("regime").loc[regime]
    gap = {name: it[place, 0, -2, 0] for name, it in curves.against(reference).differences(curves.level).items()}
    risk, difference = (
        Interval(*map(float, [it["estimate"]] * 2 + [it["lower"], it["upper"]] * 2)) for it in (own, gap)
    )
    row = {"regime": regime, "risk": risk.estimate, "lower": risk.lower, "upper": risk.upper}
    row |= {
        "difference": difference.estimate,
        "difference_lower": difference.lower,
        "difference_upper": difference.upper,
    }
    return Selection(
        regime, risk, difference, pd.DataFrame([row]).assign(contender=True), curves, reference, named=True
    )


def confidence_band(curves: Curves, regime: str, *, seed: int = 0) -> pd.DataFrame:
    """A band that holds a regime's whole curve for the event, and not just one time of it."""
    curve = over_time(curves, regime)
    lower, upper = band(curve, level=curves.level, seed=seed)
    times = np.array(curve.names, dtype=int)
    return pd.DataFrame({"regime": regime, "time": times, "estimate": curve.values, "lower": lower, "upper": upper})


def differing(curves: Curves, time: int, *, seed: int = 0) -> list[str]:
    """The regimes whose risk at this time differs from usual care's, by intervals that hold for all at once."""
    risks, errors = curves.estimate[:, 0, time - 1], curves.require_jackknife().errors
    kept = np.flatnonzero(np.isfinite(risks)).tolist()
    if len(kept) < 2 or np.isnan(risks[-1]):
        return []
    influences, names = (
        np.array([errors(at).at(time)[0] for at in kept]),
        tuple(curves.weights.names[at] for at in kept),
    )
    estimate = Estimate(names, risks[kept], influences @ influences.T, clusters=curves.population.clusters)
    table = choose(estimate, sign=1, level=curves.level, simultaneous=True, seed=seed)[-1]
    return list(table.query("difference_lower > 1e-9 or difference_upper < -1e-9")["regime"])


def at_horizon(curves: Curves, reference: str = OBSERVED) -> Estimate:
    """The risks of the regimes that can be chosen, and last the reference's."""
    jackknife, last = curves.require_jackknife(), curves.weights.index(reference)
    kept = np.append(np.setdiff1d(np.flatnonzero(np.isfinite(curves.candidates)), last), last)
    covariance = jackknife.at_horizon[np.ix_(kept, kept)] + np.diag(
        [variance_without_events(curves, at) for at in kept]
    )
    names = tuple(curves.weights.names[at] for at in kept)
    # Each shortfall is that of a difference from usual care, so a difference between regimes has both.
    shortfall = jackknife.shortfall[kept] + jackknife.shortfall[last]
    return Estimate(names, curves.estimate[kept, 0, -1], covariance, shortfall, clusters=curves.population.clusters)


def over_time(curves: Curves, regime: str) -> Estimate:
    """A regime's risks at the times that have one, with the shortfall of their variance made up."""
    risks, errors = curves.estimate[curves.weights.index(regime), 0], _on_event(curves, regime)
    if not curves.require_jackknife().stretched and regime != OBSERVED:
        errors = stretched(errors, _on_event(curves, OBSERVED), _shortfall_by_time(curves, regime))
    known = np.flatnonzero(np.isfinite(risks))
    return Estimate(
        tuple(known + 1), risks[known], (errors @ errors.T)[np.ix_(known, known)], clusters=curves.population.clusters
    )


@over_imputations(rubin.mean)
def _shortfall_by_time(curves: Curves, regime: str) -> Floats:
    at = HeavyWeights.of(curves.weights).shortfall(curves.weights.index(regime))
    gaps = _on_event(curves, regime) - _on_event(curves, OBSERVED)
    return np.array([at(time, each) for time, each in enumerate(gaps, start=1)])


def _method(curves: Curves) -> Literal["simultaneous", "hybrid"]:
    return "simultaneous" if curves.estimator == "dr" else "hybrid"


def _on_event(curves: Curves, regime: str) -> Floats:
    """The influences on the event's risk, of shape (time, people)."""
    influence = curves.require_jackknife().errors(curves.weights.index(regime))
    rows = (influence.at(time)[0] for time in range(1, curves.weights.cohort.horizon + 1))
    return np.fromiter(rows, np.dtype((float, influence.at(1).shape[1:])), curves.weights.cohort.horizon)


def variance_without_events(curves: Curves, regime: int) -> float:
    """The jackknife is sure of a risk of zero, however few people it rests on, and such a regime always wins.

    It gets the variance whose plain interval reaches the exact binomial limit for its effective sample size.
    """
    weights = curves.population
    if weights.counts[regime, ..., EVENT].any():
        return 0.0
    size = effective_size(weights.cohort.by_individual(weights.of(regime)[weights.cohort.panel.last_row]))
    limit = 1 - ((1 - curves.level) / 2) ** (1 / max(size, 1))
    return (limit / normal_quantile(curves.level)) ** 2
