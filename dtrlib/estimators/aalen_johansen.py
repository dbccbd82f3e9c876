"""The weighted Aalen-Johansen estimator, equations (8) to (10)."""

from functools import partial

import numpy as np

from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.memory import remembered
from dtrlib.cohorts.panel import COMPETING, EVENT, NEITHER
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.fitted import through_models
from dtrlib.estimators.incidence import (
    by_period,
    cumulative_incidence,
    hazard_counts,
    incidence_by_step,
    still_to_come,
    withhold,
)
from dtrlib.estimators.influence import Jackknife, RunningInfluence
from dtrlib.estimators.pooling import pooled
from dtrlib.weighting.weights import Weights


@remembered
@pooled
def aalen_johansen(weights: Weights, *, level: float = 0.95, fitted_se: bool = False) -> Curves:
    """The risk of both events under each regime, with no model for the hazards.

    Standard errors are the infinitesimal jackknife's, by person, with the weights taken as known. With `fitted_se`
    they allow for the weights' logistic models having been fitted, which mostly makes them smaller.
    """
    jackknife = Jackknife.of_people(partial(influence, weights), weights)
    if fitted_se:
        jackknife = through_models(jackknife, estimate, weights)
    return Curves.of(
        estimate(weights), estimator="aj", weights=weights, level=level, jackknife=jackknife, statistic=estimate
    )


def estimate(weights: Weights) -> Floats:
    return by_period(incidence_by_step(weights.step_counts)[0], weights.cohort.steps_per_period)


def influence(weights: Weights, regime: int) -> RunningInfluence:
    r"""Person i's influence on the curve F at time t is A_i(t) - F(t) B_i(t), where over their steps k < t

    .. math:: B_i = \sum_k dh_{ik} / (1 - h_k), \qquad A_i = \sum_k S_k\, dq_{ik} + F(k + 1)\, dh_{ik} / (1 - h_k).

    S is the event-free probability, q the weighted share of those at risk who have this outcome, h the share who have
    either, and dq and dh are the person's influences on those shares.
    """
    panel = weights.cohort.panel
    counts = weights.step_counts[regime]
    at_risk = counts.sum(axis=1, keepdims=True)
    shares = ratio(counts, at_risk)
    free = np.cumprod(np.append(1, shares[:-1, NEITHER]))
    curves = (free * shares[:, [EVENT, COMPETING]].T).cumsum(axis=1)

    # The influence of one unit of weight on each share, of shape (share, time, the outcome of that unit).
    on_shares = ratio(np.eye(3)[:, None, :] - shares.T[:, :, None], at_risk)
    b = ratio(-on_shares[NEITHER], shares[:, [NEITHER]])
    a = free[:, None] * on_shares[[EVENT, COMPETING]] + curves[:, :, None] * b

    on_means = still_to_come(np.ones_like(free))[:, None] * a - still_to_come(curves)[:, :, None] * b
    steps = weights.by_step(regime)
    by_person = panel.sum_by_person(steps.collect(on_means / panel.steps))
    loadings = np.zeros((2, panel.horizon, 3))
    loadings[0, :, 0], loadings[1, :, 1], loadings[:, :, 2] = 1, 1, -curves[:, panel.steps - 1 :: panel.steps]
    return RunningInfluence(panel, panel.accumulate(np.add, steps.collect(np.array([*a, b]))), loadings, by_person)


@remembered
@pooled
def fixed_competing_hazard(weights: Weights, *, level: float = 0.95) -> Curves:
    """The sensitivity analysis of the paper's Discussion: each regime's event hazard with usual care's competing one.

    It has a causal meaning only if no unmeasured cause is shared by the two events, which is seldom credible.
    """
    if "competing" not in weights.cohort.roles:
        raise InputError(
            "The competing event's hazard cannot be held fixed, because the cohort has no competing event."
        )
    statistic = _with_usual_competing_hazard
    return Curves.of(
        statistic(weights),
        estimator="fixed_competing",
        weights=weights,
        level=level,
        jackknife=None,
        statistic=statistic,
    )


def _with_usual_competing_hazard(weights: Weights) -> Floats:
    events, at_risk = hazard_counts(weights.step_counts)
    events[1], at_risk[1] = events[1, -1], at_risk[1, -1]
    curves = withhold(*cumulative_incidence(ratio(events, at_risk), at_risk == 0))
    return by_period(curves, weights.cohort.steps_per_period)
