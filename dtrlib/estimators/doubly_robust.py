"""Longitudinal targeted minimum loss-based estimation (TMLE) of the cumulative incidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints, expit, logit, ratio
from dtrlib.base.errors import FitError, InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.base.parallel import single_threaded
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import COMPETING, EVENT
from dtrlib.estimators.curves import Curves, check_times
from dtrlib.estimators.incidence import empirical_incidence, withhold
from dtrlib.estimators.influence import DenseInfluence, Jackknife
from dtrlib.expansion.regimes import Regime
from dtrlib.models.formulas import Formula
from dtrlib.models.learners import CROSS_FITTING_FOLDS, deal_folds, fit_predict, make_learner
from dtrlib.models.logistic import solve
from dtrlib.weighting.propensity import covariate_matrix
from dtrlib.weighting.weights import Weights

_BOUND = 1e-5
"""Keeps a prediction's logit finite, so that targeting can move it."""


def doubly_robust(
    weights: Weights,
    outcome_model: str,
    *,
    learner: Any = None,
    times: Sequence[int] | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> Curves:
    """Risks that are right if either the weights' models or the outcome model are.

    Going back from each time to period 0, regress the risk that remains on the period's covariates and treatment,
    predict it under the regime's treatment, and shift the predictions until their weighted errors sum to zero.
    Standard errors come from the efficient influence function.

    Parameters
    ----------
    outcome_model
        A formula that lists covariates. The treatment is added. Each period has its own regression.
    learner
        'gradient_boosting', 'random_forest' or any scikit-learn estimator, cross-fitted by person. The default is a
        logistic regression with a weak ridge penalty, which holds up in late periods with few people.
    times
        Each needs its own pass. The default is every time, or with a learner just the horizon, which is always
        included. Other times are missing from the curves.
    """
    cohort, panel = weights.cohort, weights.cohort.panel
    refuse_grace(weights.regimes)
    if not (weights.multiplicity == 1).all():
        raise InputError("The doubly robust estimator needs the whole cohort. Make a cohort of the stratum alone.")
    require_at_most(MAX_ARRAY_ENTRIES // 10, panel.n_people * panel.horizon, "People times periods", "Leave out `dr`.")
    if times is None:
        times = range(1, panel.horizon + 1) if learner is None else []
    matrix = outcome_covariates(cohort, outcome_model)
    targeting = _Targeting(
        weights,
        covariates=ratio(matrix - matrix.mean(axis=0), matrix.std(axis=0))[:, np.ptp(matrix, axis=0) > 0],
        times=np.array(check_times([*times, panel.horizon], panel.horizon)),
        learner=None if learner is None else make_learner(learner, seed, fractional=True),
        fold=deal_folds(panel.n_people, 1 if learner is None else CROSS_FITTING_FOLDS, np.random.default_rng(seed)),
        estimate=np.full((len(weights.names), 2, panel.horizon), np.nan),
    )
    with single_threaded():
        jackknife = Jackknife.of_all(targeting.run, len(weights.regimes), panel.horizon)
    estimate = withhold(targeting.estimate, empirical_incidence(weights.counts.sum(axis=-2))[1])
    return Curves(estimator="dr", weights=weights, estimate=estimate, level=level, jackknife=jackknife, statistic=None)


def refuse_grace(regimes: Sequence[Regime]) -> None:
    for regime in regimes:
        if regime.grace:
            raise InputError(
                f"The doubly robust estimator does not support grace periods, and '{regime.name}' has one. "
                "Remove the grace period, or `dr` from the estimators."
            )


def outcome_covariates(cohort: Cohort, formula: str) -> Floats:
    if (treatment := cohort.roles["treatment"]) in Formula(formula, cohort.columns, ["time"]).columns:
        raise InputError(f"The outcome model lists '{treatment}'. Remove it: the estimator adds the treatment itself.")
    every_row = np.ones_like(cohort.panel.lost)
    return covariate_matrix(cohort, formula, every_row, "The outcome model", after_treatment=False)[0]


@dataclass(frozen=True, eq=False)
class _Targeting:
    weights: Weights
    covariates: Floats
    times: Ints
    learner: Any
    fold: Ints
    estimate: Floats
    """Filled in by `run`, which gets the estimate and the influences from the same pass."""

    def run(self, regime: int) -> DenseInfluence:
        weights, panel = self.weights, self.weights.cohort.panel
        weight = weights.of(regime)
        earlier = panel.treated & ~panel.deciding
        usual_care = regime == len(weights.regimes)
        assigned = panel.treated if usual_care else earlier | weights.regimes[regime].fires(weights.cohort)
        outcomes = np.array([EVENT, COMPETING] if "competing" in weights.cohort.roles else [EVENT])

        # One copy of the risks for each fold, so that no fold's regressions ever see its own people.
        risk = np.zeros((self.fold.max() + 1, len(outcomes), len(self.times), panel.n_people))
        influence = np.zeros(risk.shape[1:])
        for period, rows in reversed(list(enumerate(panel.periods))):
            n, ahead = rows.stop - rows.start, self.times > period
            if not n:
                continue
            response = risk[:, :, ahead, :n] + (panel.outcome[rows] == outcomes[:, None, None])
            seen, planned = (self._features(rows, treatment, earlier) for treatment in (panel.treated, assigned))
            risk[:, :, ahead, :n], errors = self._target(seen, planned, response, ~panel.lost[rows], weight[rows])
            influence[:, ahead, :n] += errors
            if weights.loss and not (stayed := panel.recorded[rows]).all():
                # Those whose rows stopped have no covariates here, so their risk comes from the period before.
                before = slice(panel.periods[period - 1].start, panel.periods[period - 1].start + n)
                seen = self._features(before, panel.treated, earlier)
                entering = weight[before] * stayed / (1 - weights.loss.on_entry[rows])
                risk[:, :, ahead, :n], errors = self._target(seen, seen, risk[:, :, ahead, :n], stayed, entering)
                influence[:, ahead, :n] += errors

        initial = self._own(risk)
        values = np.zeros((2, panel.horizon, panel.n_people))
        values[: len(outcomes), self.times - 1] = influence + initial - initial.mean(axis=-1, keepdims=True)
        self.estimate[regime][:, self.times - 1] = 0
        self.estimate[regime][: len(outcomes), self.times - 1] = initial.mean(axis=-1)
        return DenseInfluence(values / panel.n_people)

    def _target(
        self, seen: Floats, assigned: Floats, response: Floats, followed: Bools, weight: Floats
    ) -> tuple[Floats, Floats]:
        """The targeted predictions, and each person's weighted errors."""
        log_odds = self._regress(seen, assigned, response, followed)
        predicted = expit(log_odds + _fluctuation(self._own(log_odds), self._own(response), weight))
        return predicted, weight * self._own(response - predicted)

    def _own(self, by_fold: Floats) -> Floats:
        """Each person's value from the regressions that left them out."""
        return np.take_along_axis(by_fold, self.fold[None, None, None, : by_fold.shape[-1]], axis=0)[0]

    def _features(self, rows: slice, treated: Bools, earlier: Bools) -> Floats:
        covariates, treatment = self.covariates[rows], treated[rows, None]
        # A rule treats those whom it is thought to help, so the effect must be free to vary with the covariates.
        return np.hstack([covariates, treatment, earlier[rows, None], covariates * treatment])

    def _regress(self, seen: Floats, assigned: Floats, response: Floats, followed: Bools) -> Floats:
        """The log-odds under the assigned treatment, from regressions on the treatment that was seen."""
        targets = response.reshape(len(response), -1, len(seen))
        if self.learner is None:
            predicted = _ridge_logistic(seen[followed], targets[0][:, followed], assigned)
        else:
            trains = (followed & (self.fold[: len(seen)] != fold) for fold in range(len(targets)))
            predicted = np.array(
                [
                    [fit_predict(self.learner, seen[train], target[train], assigned) for target in fold_targets]
                    for train, fold_targets in zip(trains, targets, strict=True)
                ]
            )
        return logit(predicted.clip(_BOUND, 1 - _BOUND)).reshape(response.shape)


def _ridge_logistic(features: Floats, responses: Floats, new_features: Floats) -> Floats:
    """A standard normal prior on each slope, and a vague one on the intercept."""
    if not len(features):
        return np.zeros((len(responses), len(new_features)))
    basis = np.vstack([np.ones(len(features)), features.T])
    ridge = np.append(0.01, np.ones(features.shape[1])) / len(features)
    start = np.zeros((len(responses), len(basis)))
    start[:, 0] = logit(responses.mean(axis=1).clip(_BOUND, 1 - _BOUND))
    solution = solve(basis, responses, np.ones_like(responses), start, ridge=ridge)
    if not solution.converged.all():
        raise FitError("The outcome model did not converge. Simplify dr.outcome_model.")
    return expit(solution.coefficients[:, :1] + solution.coefficients[:, 1:] @ new_features.T)


def _fluctuation(log_odds: Floats, response: Floats, weight: Floats) -> Floats:
    """The shift of the log-odds that makes the weighted errors sum to zero."""
    n = len(weight)
    successes = (response * weight).reshape(-1, n)
    solution = solve(
        np.ones((1, n)), successes, np.broadcast_to(weight, successes.shape), offset=log_odds.reshape(-1, n)
    )
    if not solution.converged.all():
        raise FitError("The doubly robust estimator's targeting step did not converge. Try truncating the weights.")
    return solution.coefficients.reshape(*log_odds.shape[:-1], 1)
