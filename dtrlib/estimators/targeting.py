"""The two passes of the doubly robust estimator: back in time for the estimate, and forward for the influences.

Risks, responses and influences have shape (regime, target, people). For speed, a prediction is held as the odds
against it, so that a shift of its log-odds is a product.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtrlib.base.arrays import Floats, Ints, logit, ratio
from dtrlib.base.errors import FitError
from dtrlib.estimators.heavy_weights import expected_less_seen
from dtrlib.estimators.risk_sets import Factor, RiskSet, RiskSets
from dtrlib.models.chances import PooledLogistic
from dtrlib.models.learners import fit_predict
from dtrlib.models.logistic import MAX_ITERATIONS, SAFE_MOVE, information, solve

_BOUND = 1e-5
"""Keeps a prediction's logit finite, so that targeting can move it."""
_LONGEST_ODDS = (1 - _BOUND) / _BOUND
_TOLERANCE = 1e-9
"""Newton's method takes one more step after this, which squares the error."""


@dataclass(frozen=True, eq=False)
class Targets:
    """What is estimated: for each target, the mean of a payoff from 0 to 1 that comes with an outcome."""

    outcome: Ints
    payoff: Floats
    """Of shape (target, step). It is 0 from the target's time on."""
    until: Ints
    """The first step that plays no part. The latest targets come first."""

    def response(self, now: RiskSet, risk: Floats) -> Floats:
        """For the targets that are still ahead, their payoff in this step or else the risk that remains after it."""
        ahead = slice(np.count_nonzero(self.until > now.step))
        paid = (now.outcome == self.outcome[ahead, None]) * self.payoff[ahead, now.step, None]
        return risk[..., ahead, now.people] + paid


class Targeted(NamedTuple):
    estimate: Floats
    influence: Floats
    shortfall: Floats
    """Of the influences' variance: see `heavy_weights`."""


@dataclass(frozen=True, eq=False)
class _Fit:
    response: Floats
    coefficients: Floats
    tilt: Floats


def with_logistic(sets: RiskSets, targets: Targets, copies: Floats, influences: bool) -> Targeted:
    """The estimates, and if asked each person's influence on them.

    `copies` is how much each person counts in the regressions. In a stratum, those outside it count there too.
    """
    multiplicity = sets.weights.multiplicity
    # Shrinking each step's slopes to zero would shrink them many times a period. So they lean on the next step's.
    memory = 1 - 1 / sets.weights.cohort.steps_per_period
    risk, fits = np.zeros((len(sets.regimes), len(targets.until), len(copies))), []
    latest: Floats | None = None
    for place in reversed(sets.places):
        now = sets.at(*place)
        response = targets.response(now, risk)
        ahead, trials = np.s_[:, : response.shape[1]], copies[now.people] * now.followed
        latest = np.zeros((*risk.shape[:2], len(now.basis))) if latest is None else latest
        latest[ahead] = coefficients = _regress(now, response, trials, latest[ahead], memory)
        seen, switched = (_bounded(_odds(coefficients, basis)) for basis in (now.basis, now.switched_basis))
        tilt = _tilt(seen, response, now.weight)
        risk[*ahead, now.people] = _under_regime(now, _chance(seen, tilt), _chance(switched, tilt))
        fits += [_Fit(response, coefficients, tilt)] * influences
    share = multiplicity / multiplicity.sum()
    estimate = risk @ share
    if not influences:
        return Targeted(estimate, risk[..., :0], 0 * estimate)
    influence, shortfall = _differentiate(sets, fits, copies, memory)
    return Targeted(estimate, share * (risk - estimate[..., None]) + influence, shortfall)


def _differentiate(sets: RiskSets, fits: list[_Fit], copies: Floats, memory: float) -> tuple[Floats, Floats]:
    """Each person's influence through the stacked equations that were solved, and the shortfall of its variance.

    `pull` is the estimate's derivative with respect to each person's predicted risk, carried forward in time. Where
    all models are right it tends to the weight, and the result to the efficient influence function.
    """
    multiplicity = sets.weights.multiplicity
    on_prior = np.zeros_like(fits[-1].coefficients)
    pull = np.tile(multiplicity / multiplicity.sum(), (*on_prior.shape[:2], 1))
    influence, shortfall, weighted_errors = np.zeros_like(pull), np.zeros(pull.shape[:2]), []
    for place in sets.places:
        now, fit = sets.at(*place), fits.pop()
        ahead, trials = np.s_[:, : fit.response.shape[1]], copies[now.people] * now.followed
        seen, switched = (_odds(fit.coefficients, basis) for basis in (now.basis, now.switched_basis))
        within, switched_within = _bounded(seen), _bounded(switched)
        fitted, targeted, other = _chance(seen), _chance(within, fit.tilt), _chance(switched_within, fit.tilt)
        spread, entering = targeted * (1 - targeted), pull[*ahead, now.people]
        on_seen = entering * spread
        on_switched = entering[..., now.switching] * now.switch * other * (1 - other)
        on_seen[..., now.switching] *= 1 - now.switch

        leverage = ratio(on_seen.sum(axis=-1) + on_switched.sum(axis=-1), np.vecdot(spread, now.weight))
        by_shift = leverage[..., None] * now.weight
        on_seen -= by_shift * spread
        on_seen[seen != within], on_switched[switched != switched_within] = 0, 0
        gradient = _product(on_seen, now.basis.T) + _product(on_switched, now.switched_basis.T) + on_prior[ahead]
        prior = _prior(len(now.basis))
        curvature = information(now.basis, _rows(trials * fitted * (1 - fitted))) + np.diag(prior)
        direction: Any = np.linalg.solve(curvature, _rows(gradient)[:, :, None]).reshape(gradient.shape)
        by_regression = _product(direction, now.basis) * trials

        errors = by_shift * (fit.response - targeted)
        influence[*ahead, now.people] += errors + by_regression * (fit.response - fitted)
        pull[*ahead, now.people], on_prior[ahead] = by_shift + by_regression, memory * prior * direction
        weighted_errors.append((now.people, now.factors, errors))
        shortfall[ahead] += expected_less_seen(now.excess_weight, fit.response, fitted)
    return influence + _through_weights(weighted_errors, influence.shape), shortfall / multiplicity.sum() ** 2


def _through_weights(steps: list[tuple[Ints | slice, list[Factor], Floats]], shape: tuple[int, ...]) -> Floats | float:
    """The influence through the weights' logistic models. A factor of the weight scales every error from then on."""
    later: Floats = np.zeros(shape)
    slopes: dict[PooledLogistic, Floats] = {}
    for people, factors, errors in reversed(steps):
        later[:, : errors.shape[1], people] += errors
        for propensity, observation, derivative in factors:
            if isinstance(model := propensity.model, PooledLogistic):
                slope = _product(later[..., people] * derivative, model.design.at(observation).T)
                slopes[model] = slopes.get(model, 0) + slope
    return sum((_product(slope, model.influence.T) for model, slope in slopes.items()), 0.0)


def with_learner(sets: RiskSets, targets: Targets, copies: Floats, learner: Any, fold: Ints) -> Targeted:
    """The estimates and the efficient influence function, with each person's predictions from the other folds."""
    # One copy of the risks for each fold, so that no fold's regressions ever see its own people.
    risk = np.zeros((fold.max() + 1, len(sets.regimes), len(targets.until), len(copies)))
    errors, shortfall = np.zeros(risk.shape[1:]), np.zeros(risk.shape[1:3])

    def own(by_fold: Floats, people: Any) -> Floats:
        return np.take_along_axis(by_fold, fold[people].reshape(1, 1, 1, -1), axis=0)[0]

    for place in reversed(sets.places):
        now = sets.at(*place)
        response, people = targets.response(now, risk), now.people
        here = np.s_[..., : response.shape[2], people]
        features, n = np.hstack([now.basis, now.switched_basis])[1:].T, len(now.outcome)
        predicted = np.empty((*response.shape[:3], len(features)))
        for fit in np.ndindex(response.shape[:3]):
            train = np.arange(n).repeat(copies[people].astype(int) * now.followed * (fold[people] != fit[0]))
            predicted[fit] = fit_predict(learner, features[train], response[fit][train], features)
        odds = 1 / predicted.clip(_BOUND, 1 - _BOUND) - 1
        targeted = _chance(odds, _tilt(own(odds[..., :n], people), own(response, people), now.weight))
        errors[here] += now.weight * own(response - targeted[..., :n], people)
        seen = own(response, people), own(predicted[..., :n], people)
        shortfall[:, : response.shape[2]] += expected_less_seen(now.excess_weight, *seen)
        risk[here] = _under_regime(now, targeted[..., :n], targeted[..., n:])
    initial, multiplicity = own(risk, slice(None)), sets.weights.multiplicity
    size = multiplicity.sum()
    estimate = initial @ multiplicity / size
    return Targeted(estimate, (errors + multiplicity * (initial - estimate[..., None])) / size, shortfall / size**2)


def _under_regime(now: RiskSet, seen: Floats, switched: Floats) -> Floats:
    seen[..., now.switching] += now.switch * (switched - seen[..., now.switching])
    return seen


def _odds(coefficients: Floats, basis: Floats) -> Floats:
    log_odds = _product(-coefficients, basis)
    with np.errstate(over="ignore"):
        return np.exp(log_odds, out=log_odds)


def _bounded(odds: Floats) -> Floats:
    return odds.clip(1 / _LONGEST_ODDS, _LONGEST_ODDS)


def _chance(odds: Floats, tilt: Floats | None = None) -> Floats:
    total = 1 + (odds if tilt is None else odds * tilt)
    return np.reciprocal(total, out=total)


def _rows(values: Floats) -> Floats:
    """A row for each regime and target."""
    return values.reshape(values.shape[0] * values.shape[1], -1)


def _product(values: Floats, matrix: Floats) -> Floats:
    """`values @ matrix` as one large product, which is several times faster than one for each regime."""
    return (_rows(values) @ matrix).reshape(*values.shape[:2], -1)


def _prior(size: int) -> Floats:
    """The precision of a standard normal prior on each slope, and of a vague one on the intercept."""
    return np.append(0.01, np.ones(size - 1))


def _regress(now: RiskSet, response: Floats, trials: Floats, later: Floats, memory: float) -> Floats:
    """A ridge logistic regression for each regime and target. `later` holds the coefficients of the next step."""
    if not trials.any():
        return later.copy()
    start = later.copy()
    if len(response) > 2:
        # The regimes' fits are alike, so their mean response leads close to each.
        start[:] = _regress(now, response.mean(axis=0)[None], trials, later.mean(axis=0)[None], memory)
    response, centre, start = _rows(response), memory * _rows(later), _rows(start)
    fresh = ~start.any(axis=1)
    start[fresh, 0] = logit((response[fresh] @ trials / trials.sum()).clip(_BOUND, 1 - _BOUND))
    ridge, offset = _prior(len(now.basis)) / trials.sum(), centre @ now.basis if memory else 0.0
    solution = solve(now.basis, response * trials, trials[None], start - centre, offset, ridge, _TOLERANCE)
    if not solution.converged.all():
        raise FitError("The outcome model did not converge. Simplify dr.outcome_model.")
    return (centre + solution.coefficients).reshape(later.shape)


def _tilt(odds: Floats, response: Floats, weight: Floats) -> Floats:
    """The targeting step: the factor on each regime's and target's odds that makes its weighted errors sum to zero."""
    seen, total, tilt = np.vecdot(response, weight), weight.sum(axis=-1), np.ones((*response.shape[:2], 1))
    moving = np.ones(seen.shape, dtype=bool)
    for _ in range(MAX_ITERATIONS):
        chance = _chance(odds, tilt)
        expected = chance * weight
        score = seen - expected.sum(axis=-1)
        step = ratio(score, expected.sum(axis=-1) - np.vecdot(expected, chance) + 1e-12 * total) * moving
        tilt *= np.exp(-step.clip(-SAFE_MOVE, SAFE_MOVE))[..., None]
        if not (moving := ratio(step * score, total) >= _TOLERANCE).any():
            return tilt
    raise FitError("The doubly robust estimator's targeting step did not converge. Try truncating the weights.")
