"""Longitudinal targeted minimum loss-based estimation (TMLE) of the cumulative incidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Bools, Floats, Ints, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.base.matrices import Matrix, columns_of, from_columns
from dtrlib.base.memory import remembered
from dtrlib.base.parallel import side_by_side, single_threaded
from dtrlib.base.progress import progress
from dtrlib.base.results import normal_quantile
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import COMPETING, EVENT
from dtrlib.display.finding import Finding
from dtrlib.estimators import aalen_johansen
from dtrlib.estimators.curves import Curves, check_times
from dtrlib.estimators.estimate import stretched
from dtrlib.estimators.influence import DenseInfluence, Jackknife
from dtrlib.estimators.pooling import pooled
from dtrlib.estimators.risk_sets import RiskSets
from dtrlib.estimators.targeting import Targeted, Targets, with_learner, with_logistic
from dtrlib.models.covariates import Covariates
from dtrlib.models.formulas import Formula
from dtrlib.models.learners import CROSS_FITTING_FOLDS, deal_folds, make_learner
from dtrlib.weighting.weights import Weights

_FALSE_ALARMS = 0.01


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """All that the estimator needs besides the weights."""

    formula: str
    covariates: Matrix
    targets: Targets
    reported: Floats
    """Of shape (outcome, time + 1, target): turns the targets into the curves and the restricted means."""
    estimated: Bools
    """Which of those times are estimated."""
    learner: Any
    fold: Ints

    @classmethod
    def of(cls, cohort: Cohort, formula: str, times: Sequence[int], learner: Any = None, seed: int = 0) -> Self:
        targets, reported = _targets(cohort, check_times([*times, cohort.horizon], cohort.horizon))
        return cls(
            formula=formula,
            covariates=_covariates(cohort, formula),
            targets=targets,
            reported=reported,
            estimated=reported[0].any(axis=1) | (np.arange(cohort.horizon + 1) == cohort.horizon),
            learner=None if learner in (None, "logistic") else make_learner(learner, seed, fractional=True),
            fold=deal_folds(cohort.unit, CROSS_FITTING_FOLDS, np.random.default_rng(seed)),
        )

    def run(self, weights: Weights, influences: bool, advance: Callable[[int], Any]) -> tuple[Floats, Targeted]:
        """The values of `Curves`, and the results for each regime and target."""
        shape, copies = (len(weights.names), len(self.targets.until)), weights.whole.multiplicity
        kept: Any = np.empty((*shape, len(copies) * influences), dtype=np.float32)
        results = Targeted(np.empty(shape), kept, np.empty(shape))
        every, size = RiskSets.every(weights, self.covariates, shape[1]), weights.cohort.panel.length.sum() * influences
        for regimes, part in side_by_side(partial(self._fit, influences), every, size, threads=False):
            results.estimate[regimes], results.shortfall[regimes] = part.estimate, part.shortfall
            kept[regimes] = part.influence[..., : kept.shape[-1]]
            advance(len(regimes))
        known = self.estimated & np.isfinite(aalen_johansen.estimate(weights))
        values = np.where(known, np.einsum("okt,rt->rok", self.reported, results.estimate), np.nan)
        for regime_and_outcome in np.ndindex(values.shape[:2]):
            _make_monotone(values[regime_and_outcome][:-1])
        if weights.cohort.steps_per_period == 1 and self.estimated.all():
            values[..., -1] = np.where(known[..., -1], values[..., :-2].sum(axis=-1), np.nan)
        return values, results

    def _fit(self, influences: bool, sets: RiskSets) -> tuple[list[int], Targeted]:
        copies = sets.weights.whole.multiplicity
        with single_threaded():
            if self.learner is None:
                return sets.regimes, with_logistic(sets, self.targets, copies, influences)
            return sets.regimes, with_learner(sets, self.targets, copies, self.learner, self.fold)

    def values(self, weights: Weights) -> Floats:
        return self.run(weights, False, lambda _: None)[0]

    def with_groups(self, group: Ints) -> Self:
        """With a further covariate for each of these groups of runs."""
        sizes = np.bincount(group)
        shares = {each: sizes[each] / len(group) for each in np.setdiff1d(np.flatnonzero(sizes), sizes.argmax())}
        added = (((group == each) - share) / np.sqrt(share * (1 - share)) for each, share in shares.items())
        return replace(self, covariates=from_columns(len(group), chain(columns_of(self.covariates), added)))

    def headline(self) -> Self:
        """The model for the event's risk at the horizon alone, which is a fraction of the work."""
        estimated = np.zeros(self.reported.shape[:2], dtype=bool)
        estimated[0, -2] = True
        kept = np.flatnonzero(self.reported[0, -2])
        targets = Targets(self.targets.outcome[kept], self.targets.payoff[kept], self.targets.until[kept])
        return replace(self, targets=targets, reported=self.reported[..., kept], estimated=estimated)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DoublyRobust(Curves):
    """Made by `doubly_robust`."""

    model: OutcomeModel

    def within(self, people: Bools) -> "DoublyRobust":
        """The curves of these people. The regressions still learn from everyone."""
        return _again(self.weights.within(people), self)

    def describe(self) -> Finding:
        method = display.code.outcome_learner(self.model.learner)
        terms = display.code.formula(self.model.formula, self.words())
        return super().describe() + Finding.of("", f"The outcome model is {method} on {terms}.")

    def describe_agreement(self) -> Finding:
        apart = display.cautions.disagreement(self.agreement(), bool(self.weights.truncation), self.words())
        return apart or Finding.of(
            "No gap is flagged.", "That shows little: two models that lack the same column agree."
        )

    @remembered
    def agreement(self) -> pd.DataFrame:
        """Aalen-Johansen's risks at the horizon beside these. With right weights, the two estimate the same thing.

        A regime is `flagged` where they differ by more than chance, allowing for the number of regimes, and by more
        than half a standard error of the risk.
        """
        weighted, horizon = aalen_johansen.aalen_johansen(self.weights, level=self.level), self.weights.cohort.horizon
        ours, theirs = self.require_jackknife().influence, weighted.require_jackknife().influence
        names = self.weights.names
        se = np.array([np.linalg.norm(theirs(at).at(horizon)[0] - ours(at).at(horizon)[0]) for at in range(len(names))])
        risks = {"weighted": weighted.estimate[:, 0, -1], "doubly_robust": self.estimate[:, 0, -1]}
        gap = risks["weighted"] - risks["doubly_robust"]
        limit = np.maximum(normal_quantile(1 - _FALSE_ALARMS / len(names)) * se, self.se[:, 0, -1] / 2)
        return pd.DataFrame({"regime": names, **risks, "difference": gap, "se": se, "flagged": np.abs(gap) > limit})


@remembered
@pooled
def doubly_robust(
    weights: Weights,
    outcome_model: str,
    *,
    learner: Any = None,
    times: Sequence[int] | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> DoublyRobust:
    """Risks that are right if either the weights' models or the outcome model are.

    Going back from each time to time zero, regress the risk that remains on each step's covariates and treatment,
    shift the predictions until their weighted errors sum to zero, and average them over the regime's chance of
    starting. Standard errors allow for every logistic model having been fitted, so they too hold if either side does.
    They are raised where the outcome model expects more events among the most heavily weighted people than were seen.

    Parameters
    ----------
    outcome_model
        A formula that lists covariates. The treatment is added. Each step has its own regression.
    learner
        'gradient_boosting', 'random_forest' or any scikit-learn estimator, cross-fitted by person. The standard errors
        then need both sides to be right. The default is a logistic regression with a weak ridge penalty, which holds
        up in late periods with few people.
    times
        Each needs its own regressions. The default is every time, or with a learner or steps just the horizon, which
        is always included. Other times are missing from the curves.
    """
    cohort = weights.cohort
    if times is None:
        times = range(1, cohort.horizon + 1) if learner in (None, "logistic") and cohort.steps_per_period == 1 else []
    model = OutcomeModel.of(cohort, outcome_model, times, learner, seed)
    size = len(model.targets.until) * max(cohort.n_people * len(weights.names) / 2, cohort.panel.length.sum())
    require_at_most(
        MAX_ARRAY_ENTRIES * 2, size, "The doubly robust estimator's size", "Give fewer dr.times or regimes."
    )
    return fit(model, weights, level)


@pooled
def _again(weights: Weights, earlier: DoublyRobust) -> DoublyRobust:
    return fit(earlier.model, weights, earlier.level)


def fit(model: OutcomeModel, weights: Weights, level: float) -> DoublyRobust:
    with progress("Doubly robust", len(weights.names)) as advance:
        values, results = model.run(weights, True, advance)
    plain, made_up = (partial(_influence, model.reported, results, each) for each in (False, True))
    jackknife = Jackknife.of_people(plain, weights, made_up)
    return DoublyRobust.of(
        values, estimator="dr", weights=weights, level=level, jackknife=jackknife, statistic=model.values, model=model
    )


def _make_monotone(curve: Floats) -> None:
    """Each time has its own regressions, so a curve can fall. Take the nearest that does not, in place.

    That is isotonic regression, which leaves the influences as they are (Westling, van der Laan and Carone, 2020). The
    last value is held fixed, so that the headline does not depend on which other times were asked for.
    """
    known = np.flatnonzero(np.isfinite(curve))
    if (np.diff(curve[known]) < 0).any():
        from scipy.optimize import isotonic_regression

        curve[known[:-1]] = np.minimum(isotonic_regression(curve[known[:-1]]).x, curve[known[-1]])


def _covariates(cohort: Cohort, formula: str) -> Matrix:
    """Standardised, of shape (runs, covariates)."""
    if (treatment := cohort.roles["treatment"]) in Formula(formula, cohort.names, ["time"]).columns:
        raise InputError(f"The outcome model lists '{treatment}'. Remove it: the estimator adds the treatment itself.")
    covariates = Covariates.of(cohort, formula, np.ones_like(cohort.panel.runs.lost), "The outcome model")
    varying = (each for each in columns_of(covariates.matrix) if np.ptp(each) > 0)
    scores = (ratio(each - each.mean(), each.std())[covariates.observation] for each in varying)
    return from_columns(len(covariates.observation), scores)


def _targets(cohort: Cohort, times: list[int]) -> tuple[Targets, Floats]:
    """A target for each outcome and time, and one for the share of time lost unless the curve gives that."""
    horizon, steps = cohort.horizon, np.arange(cohort.horizon * cohort.steps_per_period)
    until = [time * cohort.steps_per_period for time in times]
    payoff = [(steps < end).astype(float) for end in until]
    reported = np.eye(horizon + 1)[:, np.array(times) - 1]
    if len(times) == len(steps):
        reported[-1, :-1] = 1
    else:
        until, payoff = [*until, len(steps)], [*payoff, steps[::-1] / len(steps)]
        reported = np.column_stack([reported, horizon * np.eye(horizon + 1)[-1]])
    outcomes = [EVENT, COMPETING] if "competing" in cohort.roles else [EVENT]
    order = np.argsort(-np.tile(until, len(outcomes)), kind="stable")
    outcome, kind = np.divmod(order, len(until))
    targets = Targets(np.take(outcomes, outcome), np.array(payoff)[kind], np.take(until, kind))
    return targets, reported[:, kind] * (outcome == np.arange(2)[:, None, None])


def _influence(reported: Floats, results: Targeted, with_shortfall: bool, regime: int) -> DenseInfluence:
    influence, usual_care = results.influence[regime], results.influence[-1]
    if with_shortfall:
        # In single precision, a regime that is usual care differs from it by rounding.
        differs = np.abs(influence - usual_care).max(axis=1) > 1e-5 * np.abs(influence).max(axis=1)
        influence = stretched(influence, usual_care, results.shortfall[regime] * differs)
    return DenseInfluence(reported @ influence)
