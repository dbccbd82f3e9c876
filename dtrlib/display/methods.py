"""The charts and tables of each kind of result, as methods that it inherits.

They read only its tidy frames and its words. What draws is imported when first used, because Altair is slow to load.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED, OUTCOMES
from dtrlib.display import doubts, frames, summaries
from dtrlib.display.tables import Table
from dtrlib.display.words import ESTIMATORS, MOST_FEATURED, Words

if TYPE_CHECKING:
    from dtrlib.display.charts import Chart
    from dtrlib.display.thresholds import Sweep


class ShowsCohort:
    def plot(self: Any, flow: pd.DataFrame | None = None) -> "Chart":
        """A flow diagram: who is followed, and how that ends. `flow` holds the steps by which others were excluded."""
        from dtrlib.display import plots

        return plots.flow_diagram(self.summary(), Words.of_cohort(self), flow)

    def table(self: Any, columns: Sequence[str], categories: Sequence[str] = ()) -> Table:
        """These columns at time zero, in all and by whether treatment ever starts. `categories` hold codes."""
        values = pd.DataFrame({name: self.values(name)[: self.n_people] for name in columns})
        values = values.drop(columns=[it for it in self.indicators.values() if it in values and not values[it].any()])
        values = values.astype(dict.fromkeys(values.columns.intersection(categories), "category"))
        return summaries.baseline(values, self.follow_up()["started"].to_numpy(), Words.of_cohort(self))


class ShowsWeights:
    def table(self: Any, model: str = "treatment", level: float = 0.95) -> Table:
        """Every term of the treatment or the loss model, with its odds ratio for a step of a sensible size."""
        rows, cohort = self.coefficients(level), self.cohort
        rows = rows[rows["model"] == model]
        if rows.empty:
            raise InputError(f"These weights have no '{model}' model with coefficients.")
        columns = {term: cohort.values(term) for term in rows["term"] if term in cohort.columns and term != "time"}
        return summaries.odds_ratios(rows, columns, Words.of_cohort(cohort, level))


class ShowsChecks:
    def failures(self: Any) -> dict[str, list[str]]:
        """`flagged`, in words."""
        failed, words = self.checks.query("flagged").sort_values("misplaced", ascending=False), self._words()
        return {
            model: [doubts.checked_by(by, kind, words) for by, kind in rows[["by", "kind"]].to_numpy()]
            for model, rows in failed.groupby("model", sort=False)
        }

    def table(self: Any, model: str = "treatment") -> Table:
        """Each check of the treatment or the loss model, the worst first."""
        return doubts.model_checks(_of_model(self.to_frame(), model), self._words())

    def plot(self: Any, model: str = "treatment", level: float = 0.95) -> "Chart":
        """The starts, or the losses, that happened over those expected, by time and by fitted chance."""
        from dtrlib.display import plots

        return plots.calibration(_of_model(self.calibration, model), self._words(level), level)

    def _words(self: Any, level: float = 0.95) -> Words:
        return Words.of_cohort(self.cohort, level)


class ShowsSupport:
    def words(self: Any, featured: Sequence[str] = (), level: float = 0.95) -> Words:
        """The words for showing these regimes, which flag thin support."""
        featured = [name for name in featured if name != OBSERVED]
        return Words.of_cohort(self.weights.cohort, level, featured=featured, thin=self.thin)

    def followers(self: Any) -> pd.Series:
        """How many were treated as each regime asks for as long as they were seen, whether or not they were lost."""
        panel, deviates = self.weights.cohort.panel, self.weights.adherence.deviates[:-1]
        return pd.Series((deviates > panel.time[panel.last_row]).sum(axis=1), index=self.weights.names[:-1])

    def spread(self: Any) -> list[str]:
        """All of a short list of regimes, or five spaced evenly along a long one, whatever their risks."""
        names = self.weights.names[:-1]
        places = range(len(names)) if len(names) <= MOST_FEATURED else np.linspace(0, len(names) - 1, 5).astype(int)
        return [names[place] for place in places]

    def table(self: Any, regimes: Sequence[str] | None = None, *, events: bool = False) -> Table:
        """What stands behind each regime's estimate. Without `events` it shows no outcome."""
        return summaries.support(self.summary(), self.words(), regimes or self.weights.names[:-1], events)

    def plot(self: Any, regimes: Sequence[str] | None = None) -> "Chart":
        """Of those still at risk, the share who have so far followed each of these regimes."""
        from dtrlib.display import plots

        return plots.adherence(self.to_frame(), self.words(regimes or self.spread()))

    def plot_weights(self: Any, regime: str) -> "Chart":
        """Box plots of a regime's weights in each period."""
        from dtrlib.display import plots

        return plots.weight_boxes(self.to_frame(), self._words_for(regime), regime)

    def imbalance(self: Any, balance: pd.DataFrame, regime: str) -> pd.DataFrame:
        """A table from `balance`, averaged over time."""
        return frames.mean_imbalance(balance, self.to_frame(), regime, self.words().fewest_described)

    def plot_balance(self: Any, balance: pd.DataFrame, regime: str) -> "Chart":
        from dtrlib.display import plots

        return plots.imbalance(self.imbalance(balance, regime), self._words_for(regime), regime)

    def table_order(self: Any, order: pd.DataFrame) -> Table:
        """A table from `order`."""
        return doubts.order(order, self.words(), "competing" in self.weights.cohort.roles)

    def _words_for(self: Any, regime: str) -> Words:
        self.weights.index(regime)
        return self.words(self.spread() if regime in self.spread() else [regime])


class ShowsCurves:
    """`beside` takes the curves of other estimators, `truth` a table from `true_risks`, `bootstrap` its resamples."""

    def ranked(self: Any) -> list[str]:
        """Every regime of a short list in its own order, or of a long one from the best down."""
        names = list(self.weights.names[:-1])
        if names == self.featured():
            return names
        return list(dict.fromkeys([*self.standings().index, *names]))

    def standings(self: Any) -> pd.Series:
        """The risk at the horizon under each regime that can be followed that far, from the best down."""
        risks = pd.Series(self.candidates, index=self.weights.names[:-1]).dropna()
        return risks.sort_values(kind="stable", key=lambda values: self.weights.cohort.sign * values)

    @property
    def has_gaps(self: Any) -> bool:
        """Whether only some times were estimated, so that there is no curve to draw."""
        return bool((np.diff(np.isfinite(self.estimate[:, 0]).astype(int)) > 0).any())

    def plot(
        self: Any,
        outcome: str = "event",
        regimes: Sequence[str] | None = None,
        *,
        beside: Sequence[Any] = (),
        truth: pd.DataFrame | None = None,
        intervals: bool | pd.DataFrame = False,
    ) -> "Chart":
        """Step curves for these regimes (by default `featured`) and usual care.

        `intervals` shades them all, or shades the rows that it is given from `confidence_band`. Estimates of only
        some times are drawn as points with intervals.
        """
        from dtrlib.display import plots

        if outcome not in OUTCOMES:
            raise InputError(f"The outcome must be 'event' or 'competing', but was '{outcome}'.")
        words, shown = _words(self, regimes)
        if isinstance(intervals, pd.DataFrame):
            return plots.risk_curves(intervals.assign(outcome="event"), words, shown, bands=True)
        whole = [each for each in (self, *beside) if not each.has_gaps]
        sparse = [each.to_frame().assign(kind=_name(each)) for each in (self, *beside) if each.has_gaps]
        if not whole:
            return plots.risk_curves(None, words, shown, outcome=outcome, points=pd.concat(sparse))
        rows = _side_by_side(whole, None).dropna(subset="estimate")
        if len(whole) > 1:
            rows = rows.drop(columns=["lower", "upper"])
        elif truth is not None:
            rows = pd.concat([rows.assign(kind=_name(whole[0]) if sparse else "Estimate"), truth.assign(kind="Truth")])
        at_risk = self.support.to_frame() if outcome == "event" and len(whole) == 1 else None
        points = pd.concat(sparse) if sparse else None
        return plots.risk_curves(rows, words, shown, outcome=outcome, at_risk=at_risk, bands=intervals, points=points)

    def plot_forest(
        self: Any,
        regimes: Sequence[str] | None = None,
        *,
        beside: Sequence[Any] = (),
        truth: pd.DataFrame | None = None,
        bootstrap: Any = None,
    ) -> "Chart":
        """The risks at the horizon, with their intervals."""
        from dtrlib.display import plots

        rows = frames.at_horizon(_side_by_side([self, *beside], bootstrap))
        return plots.risk_forest(frames.with_truth(rows, truth), *_words(self, regimes))

    def thresholds(self: Any) -> int:
        """The most thresholds that vary within one grid of regimes."""
        return max((len(grid.values) for grid in _sweep(self).grids), default=0)

    def plot_thresholds(self: Any, *, crossed: bool = False) -> "Chart":
        """The risk along each threshold of a grid, or if `crossed` as a heat map over two of them."""
        from dtrlib.display import thresholds

        return (thresholds.heat_map if crossed else thresholds.profile)(_sweep(self))

    def explore(self: Any, treated: Any, regimes: Sequence[str] | None = None) -> "list[Chart]":
        """Charts in which the reader picks the rule. `treated` is from `treated_proportion`; `regimes` get colours."""
        from dtrlib.display import thresholds

        return list(thresholds.explorers(_sweep(self, regimes), treated.to_frame()))

    def table(
        self: Any,
        contrasts: pd.DataFrame | None = None,
        regimes: Sequence[str] | None = None,
        *,
        beside: Sequence[Any] = (),
        truth: pd.DataFrame | None = None,
        bootstrap: Any = None,
    ) -> Table:
        """The risks at the horizon; or at the last time of a table from `contrasts`, with its comparisons."""
        time = self.weights.cohort.horizon if contrasts is None else int(contrasts["time"].max())
        columns = {_name(each): _resampled(each, bootstrap) for each in (self, *beside)}
        if truth is not None:
            columns["Truth"] = frames.with_any_interval(truth[["regime", "outcome", "time", "estimate"]])
        columns = {title: frames.at_horizon(rows[rows["time"] == time]) for title, rows in columns.items()}
        return summaries.risks(columns, contrasts, _words(self, None)[0], regimes or self.ranked(), time)

    def table_contrasts(self: Any, contrasts: pd.DataFrame) -> Table:
        """Every time and reference in a table from `contrasts`, for the `featured` regimes."""
        words, shown = _words(self, None)
        return summaries.comparisons(contrasts[contrasts["regime"].isin([*shown, OBSERVED])], words)

    def table_means(self: Any) -> Table:
        """The restricted means, and their differences from usual care."""
        competing = "competing" in self.weights.cohort.roles
        return summaries.means(self.means(), _words(self, None)[0], self.ranked(), competing)

    def table_agreement(self: Any, agreement: pd.DataFrame) -> Table:
        """A table from the doubly robust estimator's `agreement`, with any flagged regime first."""
        return doubts.agreement(agreement, _words(self, None)[0], self.ranked(), self.level)


class ShowsModel:
    def table_hazard_ratios(self: Any, ratios: pd.DataFrame) -> Table:
        """A table from `hazard_ratios`."""
        return summaries.hazard_ratios(ratios, _words(self, None)[0])

    def table_coefficients(self: Any, regime: str | None = None) -> Table:
        """Where each regime has coefficients of its own, those of this one, or else of the best."""
        return summaries.hazard_terms(self.coefficients(), _words(self, None)[0], regime or self.best)


class ShowsStrata:
    """`risks` are the whole cohort's curves, which give the regimes to draw and their colours."""

    def plot(self: Any, risks: Any, most: int = 8) -> "Chart":
        """Step curves in each stratum, or in the first so many."""
        from dtrlib.display import plots

        drawn = list(self.curves)[:most]
        rows = pd.concat(each.to_frame().assign(stratum=name) for name in drawn for each in self.curves[name].values())
        rows = rows.drop_duplicates(["stratum", "regime", "estimator", "outcome", "time"]).dropna(subset="estimate")
        # A panel has a solid and a dashed line to give, and none for estimates of only some times.
        whole = [key for key in ("aj", "dr", "msm") if key in (own := self.curves[drawn[0]]) and not own[key].has_gaps]
        rows = rows[rows["estimator"].isin(whole[:2])]
        return plots.subgroup_curves(rows, _words(risks, None)[0], {name: self.thin[name] for name in drawn})

    def table(self: Any, risks: Any, *, bootstrap: Any = None) -> Table:
        """The best regime in each stratum, by each estimator, that of `risks` first."""
        ends = {
            name: {
                key: (group[key].best, frames.at_horizon(_resampled(group[key], bootstrap)))
                for key in sorted(group, key=lambda key: key != risks.estimator)
            }
            for name, group in self.curves.items()
        }
        # Those of the strata that are not shown are a part of the whole too.
        sizes = [*self.sizes.values(), risks.weights.cohort.n_people - sum(self.sizes.values())]
        return summaries.subgroups(ends, sizes, self.thin, _words(risks, None)[0])


class ShowsTreated:
    def plot(self: Any, regimes: Sequence[str] | None = None, *, bootstrap: Any = None) -> "Chart":
        """Step curves for these regimes (by default a few, spread over the list) and usual care."""
        from dtrlib.display import plots

        return plots.treated_curves(_resampled(self, bootstrap), *_words(self.risks, regimes))

    def table(self: Any, risks: Any, *, bootstrap: Any = None) -> Table:
        """The share treated by the horizon, beside these curves' risks."""
        shares, ends = frames.at_horizon(_resampled(self, bootstrap)), frames.at_horizon(risks.to_frame())
        return summaries.treated(shares, ends, _words(risks, None)[0], risks.ranked())

    def plot_against(self: Any, risks: Any) -> "Chart":
        """Each regime's risk against the share that it treats."""
        from dtrlib.display import plots

        shares, ends = frames.at_horizon(self.to_frame()), frames.at_horizon(risks.to_frame())
        return plots.trade_off(ends.assign(treated=shares["estimate"]), _words(risks, None)[0])


class ShowsFolds:
    def plot(self: Any, risks: Any = None) -> "Chart":
        """The cross-validated curve beside the in-sample one and usual care's, which `risks` may supply.

        Where only some times were estimated, it shows the three risks at the horizon.
        """
        from dtrlib.display import plots

        risks = risks or self.risks
        words = _words(risks, None)[0]
        best = risks.best if self.estimator == risks.estimator and "stratum" not in self.folds else None
        return plots.cross_validation_curves(self.curves(), risks.to_frame(), words, best, risks.has_gaps)

    def table(self: Any) -> Table:
        """The choice for each fold of the first deal, and its risk there."""
        return summaries.folds(self.to_frame(), self.risks.support.words())


class ShowsSelection:
    def plot(self: Any, *, truth: pd.DataFrame | None = None) -> "Chart":
        """The differences from usual care, with intervals that hold for all the regimes at once."""
        from dtrlib.display import plots

        rows = frames.with_truth(self.to_frame(), truth, minus_usual_care=True)
        return plots.difference_forest(rows, _words(self.curves, None)[0])

    def table(self: Any, *, every_regime: bool = False) -> Table:
        """The best regime's intervals with and without allowing for its choice, or every regime's."""
        words = _words(self.curves, None)[0]
        if every_regime:
            return summaries.contenders(self.to_frame(), words, self.curves.ranked())
        return summaries.winner(self.summary(), words)

    def table_confounding(self: Any, confounding: pd.DataFrame) -> Table:
        """A table from `confounding`, the strongest covariate first."""
        needed = self.e_values().set_index("measure")["e_value"]
        return doubts.confounding(confounding, needed, _words(self.curves, None)[0])


def _words(curves: Any, regimes: Sequence[str] | None) -> tuple[Words, list[str]]:
    """A regime keeps its colour when it is drawn with fewer others."""
    featured = curves.featured()
    shown = [curves.weights.names[curves.weights.index(name)] for name in regimes or featured if name != OBSERVED]
    return curves.support.words(featured if set(shown) <= set(featured) else shown, curves.level), shown


def _of_model(rows: pd.DataFrame, model: str) -> pd.DataFrame:
    if model not in set(rows["model"]):
        raise InputError(f"There are no checks of a '{model}' model: there is none, or it has too few events.")
    return rows[rows["model"] == model]


def _sweep(curves: Any, regimes: Sequence[str] | None = None) -> "Sweep":
    from dtrlib.display.thresholds import Sweep

    return Sweep(curves.to_frame(), curves.weights.regimes, _words(curves, regimes)[0], curves.best)


def _name(curves: Any) -> str:
    names: Mapping[str, str] = ESTIMATORS | {"fixed_competing": "With usual care’s competing hazard"}
    return names.get(curves.estimator, curves.estimator)


def _side_by_side(results: Sequence[Any], bootstrap: Any) -> pd.DataFrame:
    if len(results) == 1:
        return _resampled(results[0], bootstrap)
    # An MSM repeats Aalen-Johansen's rows for usual care.
    rows = pd.concat(_resampled(each, bootstrap).assign(kind=_name(each)) for each in results)
    return rows[(rows["kind"] != ESTIMATORS["msm"]) | (rows["regime"] != OBSERVED)]


def _resampled(result: Any, bootstrap: Any) -> pd.DataFrame:
    earlier = frames.resampled_as(result, bootstrap)
    return frames.with_any_interval(bootstrap.intervals(earlier) if earlier else result.to_frame())
