"""An estimate as a value, and what a user's tab key shows of the results that hold one."""

import jedi
import numpy as np
from scipy.stats import norm, t

import dtrlib as dtr
from dtrlib.estimators.estimate import Estimate
from dtrlib.inference.choosing import band, choose
from tests.ward import assert_close, ward, weights_of

PAIR = Estimate(("rule", "usual"), np.array([0.1, 0.2]), np.array([[4e-4, 1e-4], [1e-4, 9e-4]]))


def test_a_difference_and_a_ratio_by_hand():
    difference, ratio = PAIR.differences(0.95), PAIR.ratios(0.9)
    assert_close([difference["se"], difference["upper"]], [[11e-4**0.5], [-0.1 + norm.ppf(0.975) * 11e-4**0.5]])
    log_se = (4e-4 / 0.1**2 + 9e-4 / 0.2**2 - 2e-4 / 0.02) ** 0.5
    assert_close([ratio["se"], ratio["lower"]], [[0.5 * log_se], [0.5 * np.exp(-norm.ppf(0.95) * log_se)]])


def test_a_variance_that_is_all_between_three_copies_has_two_degrees_of_freedom():
    between = np.array([[-0.01, 0], [0, 0], [0.01, 0]])
    pooled = Estimate(PAIR.names, PAIR.values, between.T @ between, between=between).differences(0.95)
    assert_close(pooled["upper"], -0.1 + t.ppf(0.975, 2) * 2e-4**0.5, 1e-8)


def test_choosing_and_bands_need_only_the_value():
    best, _, difference, _ = choose(PAIR, sign=1, level=0.95, simultaneous=True, seed=0)
    assert best == "rule"
    assert_close(difference.upper, PAIR.differences(0.95)["upper"][0], 0.001)
    lower, upper = band(PAIR, level=0.95, seed=0)
    assert (upper - lower > 2 * 2.1 * PAIR.se).all()


def test_the_tab_key_shows_no_inner_workings():
    weights = weights_of(ward())
    results = {"weights": weights, "risks": dtr.aalen_johansen(weights)}
    shown = {name: {it.name for it in jedi.Interpreter(f"{name}.", [results]).complete()} for name in results}
    public = """check_models coefficients cohort describe
        for_outcome index loss names regimes restart restricted stop summary table terms to_frame
        treatment truncated truncation within"""
    assert {name for name in shown["weights"] if name[0] != "_"} == set(public.split())
    assert {"risk", "plot", "se", "to_frame"} <= shown["risks"]
    assert not {"jackknife", "statistic", "candidates", "tidy", "values"} & shown["risks"]
