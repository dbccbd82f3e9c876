"""The two passes of the doubly robust estimator: back in time for the estimate, and forward for the influences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dtrlib.base.arrays import Floats, Ints, expit, logit, ratio
from dtrlib.base.errors import FitError
from dtrlib.estimators.stages import Chain, Stage
from dtrlib.models.chances import PooledLogistic
from dtrlib.models.learners import fit_predict
from dtrlib.models.logistic import information, solve

_BOUND = 1e-5
"""Keeps a prediction's logit finite, so that targeting can move it."""
_EXTREME = float(logit(1 - _BOUND))


@dataclass(frozen=True, eq=False)
class Targets:
    """What is estimated: for each target, the mean of a payoff from 0 to 1 that comes with an outcome."""

    outcome: Ints
    payoff: Floats
    """Of shape (target, step). It is 0 from the target's time on."""
    until: Ints
    """The first step that plays no part."""

    def response(self, stage: Stage, risk: Floats) -> tuple[Ints, Floats]:
        """The targets that are still ahead, and their payoff in this stage or else the risk that remains after it."""
        ahead = np.flatnonzero(self.until > stage.step)
        paid = (stage.outcome == self.outcome[ahead, None]) * self.payoff[ahead, stage.step, None]
        return ahead, risk[..., ahead[:, None], stage.people] + paid


@dataclass(frozen=True, eq=False)
class _Fit:
    ahead: Ints
    response: Floats
    coefficients: Floats
    shift: Floats


def with_logistic(chain: Chain, targets: Targets, copies: Floats, influences: bool) -> tuple[Floats, Floats]:
    """The estimates, and if asked each person's influence on them, of shape (target, people).

    `copies` is how much each person counts in the regressions. In a stratum, those outside it count there too.
    """
    multiplicity = chain.weights.multiplicity
    # Shrinking each step's slopes to zero would shrink them many times a period. So they lean on the next step's.
    memory = 1 - 1 / chain.weights.cohort.steps_per_period
    risk, fits = np.zeros((len(targets.until), len(copies))), []
    latest: Floats | None = None
    for place in reversed(chain.places):
        stage = chain.stage(*place)
        ahead, response = targets.response(stage, risk)
        latest = np.zeros((len(risk), len(stage.basis))) if latest is None else latest
        coefficients = _regress(stage, response, copies[stage.people] * stage.followed, latest[ahead], memory)
        seen, switched = _log_odds(coefficients, stage)
        shift = _fluctuation(seen, response, stage.weight)
        risk[ahead[:, None], stage.people] = _under_regime(stage, expit(seen + shift), expit(switched + shift))
        latest[ahead] = coefficients
        fits.append(_Fit(ahead, response if influences else response[:0], coefficients, shift))
    share = multiplicity / multiplicity.sum()
    estimate = risk @ share
    if not influences:
        return estimate, risk[:0]
    return estimate, share * (risk - estimate[:, None]) + _differentiate(chain, fits[::-1], copies, len(risk), memory)


def _differentiate(chain: Chain, fits: list[_Fit], copies: Floats, n_targets: int, memory: float) -> Floats:
    """Each person's influence through every equation that was solved: the sandwich of all of them, stacked.

    `pull` is the estimate's derivative with respect to each person's predicted risk, carried forward in time. Where
    all models are right it tends to the weight, and the result to the efficient influence function.
    """
    weights = chain.weights
    pull = np.tile(weights.multiplicity / weights.multiplicity.sum(), (n_targets, 1))
    influence, on_prior = np.zeros_like(pull), np.zeros((n_targets, fits[0].coefficients.shape[1]))
    models = {
        it.name: it.model for it in (weights.treatment, weights.loss) if it and isinstance(it.model, PooledLogistic)
    }
    # The derivative of each person's log weight, and then of the estimates, with respect to each model's coefficients.
    log_weight = {name: np.zeros((len(copies), len(model.design.basis))) for name, model in models.items()}
    slope = {name: np.zeros((n_targets, len(model.design.basis))) for name, model in models.items()}

    for place, fit in zip(chain.places, fits, strict=True):
        stage = chain.stage(*place)
        here, trials = (fit.ahead[:, None], stage.people), copies[stage.people] * stage.followed
        seen, switched = _log_odds(fit.coefficients, stage)
        fitted, targeted, other = (
            expit(fit.coefficients @ stage.basis),
            expit(seen + fit.shift),
            expit(switched + fit.shift),
        )
        spread = targeted * (1 - targeted)
        on_seen = pull[here] * spread
        on_switched = pull[here][:, stage.switching] * stage.switch * other * (1 - other)
        on_seen[:, stage.switching] *= 1 - stage.switch

        leverage = ratio(on_seen.sum(axis=1) + on_switched.sum(axis=1), spread @ stage.weight)
        by_shift = leverage[:, None] * stage.weight
        gradient = (on_seen - by_shift * spread) * (np.abs(seen) < _EXTREME) @ stage.basis.T + on_prior[fit.ahead]
        gradient += on_switched * (np.abs(switched) < _EXTREME) @ stage.switched_basis.T
        prior = _prior(len(stage.basis))
        curvature = information(stage.basis, trials * fitted * (1 - fitted)) + np.diag(prior)
        direction = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        by_regression = direction @ stage.basis * trials

        errors = by_shift * (fit.response - targeted)
        influence[here] += errors + by_regression * (fit.response - fitted)
        pull[here], on_prior[fit.ahead] = by_shift + by_regression, memory * prior * direction
        for propensity, run, derivative in stage.factors:
            if model := models.get(propensity.name):
                log_weight[propensity.name][stage.people] += derivative[:, None] * model.design.basis.T[run]
        for name in models:
            slope[name][fit.ahead] += errors @ log_weight[name][stage.people]
    for name, model in models.items():
        influence += slope[name] @ model.influence(np.arange(len(copies))).T
    return influence


def with_learner(chain: Chain, targets: Targets, copies: Floats, learner: Any, fold: Ints) -> tuple[Floats, Floats]:
    """The estimates and the efficient influence function, with each person's predictions from the other folds."""
    # One copy of the risks for each fold, so that no fold's regressions ever see its own people.
    risk = np.zeros((fold.max() + 1, len(targets.until), len(copies)))
    errors = np.zeros(risk.shape[1:])

    def own(by_fold: Floats, people: Any) -> Floats:
        return np.take_along_axis(by_fold, fold[None, None, people], axis=0)[0]

    for place in reversed(chain.places):
        stage = chain.stage(*place)
        ahead, response = targets.response(stage, risk)
        features, n = np.hstack([stage.basis, stage.switched_basis])[1:].T, len(stage.people)
        predicted = np.empty((*response.shape[:2], len(features)))
        for held, target in np.ndindex(response.shape[:2]):
            train = np.arange(n).repeat(
                copies[stage.people].astype(int) * stage.followed * (fold[stage.people] != held)
            )
            predicted[held, target] = fit_predict(learner, features[train], response[held, target, train], features)
        log_odds = logit(predicted.clip(_BOUND, 1 - _BOUND))
        targeted = expit(
            log_odds + _fluctuation(own(log_odds[..., :n], stage.people), own(response, stage.people), stage.weight)
        )
        errors[ahead[:, None], stage.people] += stage.weight * own(response - targeted[..., :n], stage.people)
        risk[:, ahead[:, None], stage.people] = _under_regime(stage, targeted[..., :n], targeted[..., n:])
    initial, multiplicity = own(risk, slice(None)), chain.weights.multiplicity
    estimate = initial @ multiplicity / multiplicity.sum()
    return estimate, (errors + multiplicity * (initial - estimate[:, None])) / multiplicity.sum()


def _under_regime(stage: Stage, seen: Floats, switched: Floats) -> Floats:
    risk = seen.copy()
    risk[..., stage.switching] += stage.switch * (switched - seen[..., stage.switching])
    return risk


def _log_odds(coefficients: Floats, stage: Stage) -> tuple[Floats, Floats]:
    seen, switched = ((coefficients @ basis).clip(-_EXTREME, _EXTREME) for basis in (stage.basis, stage.switched_basis))
    return seen, switched


def _prior(size: int) -> Floats:
    """The precision of a standard normal prior on each slope, and of a vague one on the intercept."""
    return np.append(0.01, np.ones(size - 1))


def _regress(stage: Stage, response: Floats, trials: Floats, later: Floats, memory: float) -> Floats:
    """A ridge logistic regression for each target. `later` holds the coefficients of the stage after this one."""
    centre, start = memory * later, later.copy()
    if not trials.any():
        return later
    fresh = ~later.any(axis=1)
    start[fresh, 0] = logit((response[fresh] @ trials / trials.sum()).clip(_BOUND, 1 - _BOUND))
    ridge, every = _prior(len(stage.basis)) / trials.sum(), np.broadcast_to(trials, response.shape)
    solution = solve(stage.basis, response * trials, every, start - centre, centre @ stage.basis, ridge)
    if not solution.converged.all():
        raise FitError("The outcome model did not converge. Simplify dr.outcome_model.")
    return centre + solution.coefficients


def _fluctuation(log_odds: Floats, response: Floats, weight: Floats) -> Floats:
    """The shift of each target's log-odds that makes its weighted errors sum to zero."""
    used = np.flatnonzero(weight)
    if not len(used):
        return np.zeros((len(response), 1))
    successes = response[:, used] * weight[used]
    trials = np.broadcast_to(weight[used], successes.shape)
    solution = solve(np.ones((1, len(used))), successes, trials, offset=log_odds[:, used])
    if not solution.converged.all():
        raise FitError("The doubly robust estimator's targeting step did not converge. Try truncating the weights.")
    return solution.coefficients
