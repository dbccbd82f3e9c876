"""The widening of intervals that a few heavily weighted people skew."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, poisson

import dtrlib as dtr
from dtrlib.data.simulated.daily import ROLES, TREATMENT_MODEL
from dtrlib.estimators.influence import most_influential
from dtrlib.inference.skew import widening


def factor_for(influences, others=0.0):
    """For one estimate, made of these people's influences and a normal rest."""
    random, influences = np.random.default_rng(0), np.array([influences], dtype=float)
    normal = random.standard_normal((influences.size, 40_000))
    errors = influences @ normal + others * random.standard_normal(40_000)
    return widening(errors, np.sqrt((influences**2).sum(axis=1) + others**2), influences, normal, 0.95, random)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_count_of_events_is_widened_to_the_poisson_limit(sign):
    fewest = poisson.ppf(0.025, 20)
    assert factor_for([sign] * 20) == pytest.approx((20 - fewest) / np.sqrt(fewest) / norm.ppf(0.975), abs=0.02)


def test_nothing_is_widened_when_nobody_stands_out():
    assert factor_for([], others=1) == 1
    assert factor_for([1, -1] * 50, others=30) == pytest.approx(1, abs=0.01)


def test_an_estimate_that_rests_on_one_person_is_not_widened_endlessly():
    assert factor_for([1]) == pytest.approx(3 / norm.ppf(0.975), abs=0.03)


def test_people_are_ranked_by_their_share_of_a_contrast_whatever_its_scale():
    influences = np.random.default_rng(0).normal(size=(3, 1000)) * [[1], [1e-3], [0]]
    influences[0, 7], influences[1, 500] = 10, 0.02
    influences[:, 3] = 100  # Large everywhere, so in no contrast.
    leading = most_influential(influences)
    assert np.array_equal(leading[:, :2], influences[:, [500, 7]])
    assert 100 not in leading


def test_a_search_among_heavily_weighted_regimes_gets_wider_intervals_than_the_normal_laws():
    cohort = dtr.Cohort(dtr.simulate_aki(3000, days=10), **ROLES, horizon=10)
    regimes = dtr.regime_grid("{x} {y}", "ph < x or sofa > y", x=[7.1, 7.2, 7.3], y=[10, 12, 14])
    curves = dtr.aalen_johansen(dtr.fit_weights(cohort, regimes, treatment_model=TREATMENT_MODEL))
    chosen = dtr.select(curves)
    normal = dtr.select(replace(curves, jackknife=replace(curves.jackknife, leading=np.zeros((10, 0)))))
    assert chosen.difference[-2:] == pytest.approx(normal.difference[-2:])
    assert chosen.difference.upper - chosen.difference.lower > 1.1 * (normal.difference.upper - normal.difference.lower)
    assert (chosen.regimes["difference_upper"] > normal.regimes["difference_upper"]).all()
