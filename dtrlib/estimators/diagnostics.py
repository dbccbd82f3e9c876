"""How well the data support each regime."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base import rubin
from dtrlib.base.arrays import Bools, Floats, Ints, ratio
from dtrlib.base.matrices import from_columns
from dtrlib.base.memory import remembered
from dtrlib.base.parallel import side_by_side
from dtrlib.base.progress import progress
from dtrlib.base.results import OBSERVED, Result, tidy
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.cohorts.levels import without_rare_levels
from dtrlib.cohorts.panel import COMPETING, EVENT, NEVER, Panel
from dtrlib.display.finding import Finding
from dtrlib.display.frames import CALLS as CALLS
from dtrlib.display.frames import QUANTILES as QUANTILES
from dtrlib.display.tables import Table
from dtrlib.display.words import MOST_FEATURED, Words
from dtrlib.estimators.followers import People, add_people, people_behind, withheld_groups
from dtrlib.estimators.incidence import MAX_UNKNOWN_MASS, empirical_incidence, incidence_by_step
from dtrlib.estimators.order import order_within_periods
from dtrlib.weighting.weights import Weights, effective_size

FEWEST_FOLLOWERS = 10
LOWEST_CHANCE = 0.05
SMALLEST_EFFECTIVE_SHARE = 0.1
SMALLEST_EFFECTIVE_SIZE = 30
MEAN_WEIGHT_RANGE = (0.8, 1.25)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Result):
    """Made by `diagnose`."""

    weights: Weights
    by_time: pd.DataFrame
    by_regime: pd.DataFrame
    """Support over the whole follow-up. `thin_support` flags a regime, and `reason` says why."""

    @property
    def thin(self) -> dict[str, str]:
        """The regimes with thin support, and why."""
        flagged = self.by_regime[self.by_regime["thin_support"]]
        return dict(zip(flagged["regime"], flagged["reason"], strict=True))

    @property
    def withheld(self) -> set[str]:
        """Under `report.min_count`, the regimes whose followers no page or download counts or describes."""
        return set(self.by_regime["regime"][display.frames.withheld(self.by_regime)])

    def to_frame(self) -> pd.DataFrame:
        """By regime and period: who is still compatible, their events and weights, and who follows a due start."""
        return self.by_time.copy()

    def summary(self) -> pd.DataFrame:
        return self.by_regime.copy()

    def order(self, regimes: Sequence[str] | None = None) -> pd.DataFrame:
        """With one row a period, how far the unknown order within it could move Aalen-Johansen's risk at the horizon.

        `events` and `competing` count the outcomes in a period in which the regime wanted a start that had not come.
        `estimate` takes each to have followed a decision not to start. `all_first` takes them all to have come before a
        start could. `lowest` and `highest` are the extremes when that may be so of either outcome alone.
        """
        return order_within_periods(self.weights, regimes or self.weights.names[:-1])

    def followers(self) -> pd.Series:
        """How many were treated as each regime asks for as long as they were seen, whether or not they were lost."""
        counts = [np.count_nonzero(each.deviates == NEVER) for each in self.weights.adherence[:-1]]
        return pd.Series(counts, index=self.weights.names[:-1])

    def imbalance(self, balance: pd.DataFrame, regime: str) -> pd.DataFrame:
        """A table from `balance`, averaged over time."""
        return display.frames.mean_imbalance(balance, self.by_time, regime, self.words().fewest_described)

    def spread(self) -> list[str]:
        """All of a short list of regimes, or five spaced evenly along a long one, whatever their risks."""
        names = self.weights.names[:-1]
        places = range(len(names)) if len(names) <= MOST_FEATURED else np.linspace(0, len(names) - 1, 5).astype(int)
        return [names[place] for place in places]

    def words(self, featured: Sequence[str] = (), level: float = 0.95) -> Words:
        """The words for showing these regimes, which flag thin support."""
        featured = [name for name in featured if name != OBSERVED]
        return Words.of_cohort(self.weights.cohort, level, featured=featured, thin=self.thin)

    def describe(self, regime: str | None = None) -> Finding:
        """How many followed the regimes; or what stands behind the estimate for this one."""
        people, words = int(self.weights.multiplicity.sum()), self.words()
        if regime is None:
            return display.findings.followers(self.followers(), self.weights.cohort.n_people, words)
        said = display.findings.support(self.by_regime.iloc[self.weights.index(regime)], people, words)
        return said + display.cautions.thin_support(self.weights.regimes, words)

    def describe_balance(self, balance: pd.DataFrame, regime: str) -> Finding:
        return display.findings.balance(self.imbalance(balance, regime), regime, self.words())

    def describe_order(self, regime: str) -> Finding:
        return display.findings.order(self.order([regime]).iloc[0], self.words())

    def table_thin(self) -> Table | None:
        """Why support is called thin, if it is for any regime."""
        return display.doubts.thin(self.words()) if self.thin else None

    def table(self, regimes: Sequence[str] | None = None, *, events: bool = False) -> Table:
        """What stands behind each regime's estimate. Without `events` it shows no outcome."""
        return display.summaries.support(self.summary(), self.words(), regimes or self.weights.names[:-1], events)

    def table_stops(self, regimes: Sequence[str] | None = None) -> Table | None:
        """How often each regime asked for a stop or a restart, and got it; None if none did."""
        return display.summaries.stops(self.summary(), self.words(), regimes or self.weights.names[:-1])

    def table_order(self, order: pd.DataFrame) -> Table:
        """A table from `order`."""
        return display.doubts.order(order, self.words(), "competing" in self.weights.cohort.roles)

    def plot(self, regimes: Sequence[str] | None = None) -> "display.charts.Chart":
        """Of those still at risk, the share who have so far followed each of these regimes."""
        return display.plots.adherence(self.to_frame(), self.words(regimes or self.spread()))

    def plot_weights(self, regime: str) -> "display.charts.Chart":
        """Box plots of a regime's weights in each period."""
        return display.plots.weight_boxes(self.to_frame(), self._words_for(regime), regime)

    def plot_balance(self, balance: pd.DataFrame, regime: str) -> "display.charts.Chart":
        return display.plots.imbalance(self.imbalance(balance, regime), self._words_for(regime), regime)

    def _words_for(self, regime: str) -> Words:
        self.weights.index(regime)
        return self.words(self.spread() if regime in self.spread() else [regime])


@remembered
def diagnose(weights: Weights) -> Diagnostics:
    """Count the people behind each regime, and flag those that rest on too few."""
    panel, n_people = weights.cohort.panel, int(weights.multiplicity.sum())
    present = weights.multiplicity[panel.person] > 0
    by_time: dict[str, list[Floats]] = {}
    overall, behind, trials = [], [], "trial" in weights.cohort.roles

    def describe(regime: int) -> tuple[dict[str, Floats], tuple[Any, ...], list[People]]:
        weight = weights.of(regime)
        final = weight[panel.last_row]
        in_all = (
            np.count_nonzero(final),
            effective_size(weights.cohort.by_individual(final)),
            final.sum() / n_people,
            weight.max(),
        )
        return _by_time(weights, regime, weight, present), in_all, [people_behind(weights, weight)] if trials else []

    with progress("Diagnostics", len(weights.names)) as advance:
        for columns, in_all, people in side_by_side(describe, range(len(weights.names)), len(panel.time)):
            for name, values in columns.items():
                by_time.setdefault(name, []).append(values)
            overall.append(in_all)
            behind += people
            advance(1)

    unknown_mass = empirical_incidence(weights.step_counts, panel.steps)[1]
    calls = [names for names in CALLS.values() if names[0] in by_time]
    totals = {name: np.sum(by_time[name], axis=1) for name in chain(["events"], *calls)}
    by_regime = pd.DataFrame(overall, columns=["compatible", "effective_size", "mean_weight", "max_weight"])
    by_regime.insert(0, "regime", weights.names)
    by_regime = by_regime.assign(**totals, unknown_mass=unknown_mass[:, -1])
    table = tidy({"regime": weights.names, "time": range(panel.horizon)}, **by_time, unknown_mass=unknown_mass)
    for each, (due, _, chance) in product((table, by_regime), calls):
        each[chance] = ratio(each[chance], each[due], empty=np.nan)
    size = effective_size(weights.cohort.by_individual(weights.multiplicity)) if trials else n_people
    reasons = ["; ".join(_concerns(row, n_people, size)) for row in by_regime.to_dict("records")]
    for index, rule in enumerate(weights.regimes):
        if reasons[index] and rule.grace and rule.timing == "usual":
            reasons[index] += "; it starts all who are left at the window's end, and `timing: uniform` may fare better"
        elif reasons[index] and rule.stop_grace and rule.timing == "usual":
            reasons[index] += "; it stops all who are left at the window's end, and `timing: uniform` may fare better"
    by_regime = by_regime.assign(thin_support=[bool(reason) for reason in reasons], reason=reasons)
    if weights.cohort.style.min_count > 1:
        table["withheld"], by_regime["withheld"] = withheld_groups(weights, table[[due for due, _, _ in calls]])
    if trials:
        add_people(weights, behind, table, by_regime)
    table.attrs["people"] = n_people
    return Diagnostics(weights, table, by_regime)


def balance(weights: Weights, regimes: Sequence[str] | None = None) -> pd.DataFrame:
    """Standardised differences in the weight models' covariates, by regime and period.

    The target is everyone who enters the period under the regime, weighted. Those who are still followed after the
    period's decision are compared with it, `before` and `after` weighting. Under `report.min_count`, a
    period is left empty if its followers are withheld, or if very few stay or leave in it.
    """
    cohort, panel = weights.cohort, weights.cohort.panel
    used = dict.fromkeys(name for model in weights.models for name in model.covariates)
    columns = [name for name in used if name not in (cohort.roles["treatment"], cohort.roles["time"])]
    terms, spreads = [], []

    def numbers() -> Iterator[Floats]:
        for term, values in _as_numbers(cohort, columns):
            if (missing := np.isnan(values)).any():
                # A covariate may be missing once treatment has started. Its last value stands for it on both sides.
                values = pd.Series(values).groupby(panel.person).ffill().to_numpy()
                missing = np.isnan(values)
            known = values[~missing] if missing.any() else values
            terms.append(term)
            spreads.append(known.std(ddof=1) if len(known) > 1 and np.ptp(known) else np.inf)
            yield np.where(missing, ratio(known.sum(), len(known)), values) if missing.any() else values

    scores = from_columns(len(panel.time), numbers())
    labels = without_rare_levels(terms, scores, panel.person, cohort.style.fewest_named, dummies=True)

    names, counted = weights.names if regimes is None else regimes, panel.governed | ~panel.deciding
    differences = np.full((len(names), 2, panel.horizon, len(terms)), np.nan)
    fewest, withheld = cohort.style.min_count, np.zeros((len(weights.names), panel.horizon), dtype=bool)
    if fewest > 1:
        withheld = diagnose(weights).by_time["withheld"].to_numpy().reshape(withheld.shape)
    for index, name in enumerate(names):
        weight = weights.of(regime := weights.index(name))
        for time, rows in enumerate(panel.periods):
            entering = (weight[panel.periods[time - 1]] if time else weights.multiplicity)[: rows.stop - rows.start]
            three = np.array([entering, weight[rows] > 0, weight[rows]]) * counted[rows]
            if fewest > 1:
                faced, stayed = np.count_nonzero(three[:2], axis=1)
                if withheld[regime, time] or stayed < fewest or 0 < faced - stayed < fewest:
                    continue
            means = ratio(three @ scores[rows], three.sum(axis=1, keepdims=True), empty=np.nan)
            differences[index, :, time] = (means[1:] - means[0]) / spreads
    axes = {"regime": names, "time": range(panel.horizon), "covariate": labels}
    return tidy(axes, before=differences[:, 0], after=differences[:, 1])


def _as_numbers(cohort: Cohort, columns: list[str]) -> Iterator[tuple[str, Floats]]:
    """One at a time: the columns of numbers, and then an indicator of each level of the others."""
    factors = {}
    for name in columns:
        if isinstance(values := cohort.values(name), pd.Categorical):
            factors[name] = values
        else:
            yield name, values
    for name, factor in factors.items():
        yield from ((f"{name} = {level}", (factor.codes == code) * 1.0) for code, level in enumerate(factor.categories))


def truncation_effect(weights: Weights) -> pd.DataFrame:
    """What the cap changed under each regime: the rows capped, the largest weight and the risk at the horizon."""
    plain = weights.truncated(None)
    rows = []
    for regime, name in enumerate(weights.names):
        before, after = plain.of(regime), weights.of(regime)
        rows.append((name, np.count_nonzero(after < before), np.count_nonzero(before), before.max(), after.max()))
    table = pd.DataFrame(rows, columns=["regime", "rows_capped", "rows", "max_before", "max_after"])
    return table.assign(risk_before=final_risks(plain), risk_after=final_risks(weights))


@over_imputations(rubin.mean)
def final_risks(weights: Weights) -> Floats:
    """Aalen-Johansen's risks at the horizon, without the cost of their standard errors."""
    return incidence_by_step(weights.step_counts)[0][:, 0, -1]


def _by_time(weights: Weights, regime: int, weight: Floats, present: Bools) -> dict[str, Floats]:
    panel = weights.cohort.panel
    ending = panel.last_row[weight[panel.last_row] > 0]
    compatible, quantiles = _quantiles(panel, weight)
    if "trial" in weights.cohort.roles:
        individual = weights.cohort.individual
        by_person = (np.bincount(individual[: rows.stop - rows.start], weight[rows]) for rows in panel.periods)
        squares = np.array([np.sum(each**2) for each in by_person], dtype=float)
    else:
        squares = panel.total(weight**2)

    def count(rows: Ints, values: Floats | None = None) -> Any:
        return np.bincount(panel.time[rows], values, panel.horizon)

    columns = {
        "compatible": compatible,
        "events": count(ending[panel.outcome[ending] == EVENT]),
        "competing": count(ending[panel.outcome[ending] == COMPETING]),
        "effective_size": ratio(panel.total(weight) ** 2, squares),
        **{f"weight_{name}": values for name, values in zip(QUANTILES, quantiles, strict=True)},
    }
    for switch in (name for name in CALLS if name in weights.propensities):
        due, came, steps = weights.adherence[regime].calls(switch)
        counts = present[due], present[due] & came
        chance = count(due, weights.chance_of_start(due, steps) * present[due])
        columns |= dict(zip(CALLS[switch], (*(count(due[these]) for these in counts), chance), strict=True))
    return columns


def _quantiles(panel: Panel, weight: Floats) -> tuple[Floats, Floats]:
    """The number of positive weights in each period, and their quantiles (the nearest of them, not interpolated)."""
    ordered = weight.copy()
    for rows in panel.periods:
        ordered[rows].sort()
    positive = panel.total(weight > 0).astype(int)
    stops = np.array([rows.stop for rows in panel.periods])
    places = stops - positive + np.rint(np.outer(list(QUANTILES.values()), positive - 1)).astype(int)
    return positive, np.where(positive > 0, ordered.take(places, mode="clip"), np.nan)


def _concerns(support: dict[str, float], n_people: int, size: float) -> Iterator[str]:
    if support["unknown_mass"] > MAX_UNKNOWN_MASS:
        yield "nobody is left following it before the horizon"
    # A rule that is hardly ever due is nearly "never start", which needs no starts to support it.
    for (due, came, chance), doing in zip(CALLS.values(), ("starting", "stopping", "restarting"), strict=True):
        if support.get(due, 0) > MAX_UNKNOWN_MASS * n_people:
            if support[came] < FEWEST_FOLLOWERS:
                yield f"fewer than {FEWEST_FOLLOWERS} {came} when it said to"
            elif support[chance] < LOWEST_CHANCE:
                yield f"the chance of {doing} when it says to is under {LOWEST_CHANCE:.0%}"
    if support["effective_size"] < SMALLEST_EFFECTIVE_SIZE:
        yield f"its effective sample size is under {SMALLEST_EFFECTIVE_SIZE}"
    elif support["effective_size"] < SMALLEST_EFFECTIVE_SHARE * size:
        yield f"its effective sample size is under {SMALLEST_EFFECTIVE_SHARE:.0%} of the cohort"
    if not MEAN_WEIGHT_RANGE[0] <= support["mean_weight"] <= MEAN_WEIGHT_RANGE[1]:
        yield f"its weights average {support['mean_weight']:.2f}, where they should average 1"
    if support["events"] == 0:
        yield "nobody following it had the event"
