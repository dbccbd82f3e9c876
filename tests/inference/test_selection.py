"""Inference that allows for the choice of the best regime, and bands over time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

import dtrlib as dtr
from dtrlib.inference.hybrid import PROJECTION_SHARE, hybrid_bounds, winning_range
from tests.ward import assert_close, by_hand, cohort_of, pick, thresholds, ward, weights_of

SE = 0.01


@pytest.fixture(scope="module")
def template():
    return dtr.aalen_johansen(weights_of(ward(days=1), thresholds(*np.linspace(1.1, 2, 8)), treatment_model="score"))


def with_normal_law(template, estimates, covariance):
    """Curves for eight regimes and usual care whose risks at the horizon have a law that we choose."""
    estimate = template.estimate.copy()
    estimate[:, 0, -1] = estimates
    jackknife = replace(template.jackknife, at_horizon=covariance, shortfall=np.zeros(len(estimates)))
    return replace(template, estimate=estimate, jackknife=jackknife)


def test_simultaneous_intervals_for_independent_regimes_are_sidaks(template):
    table = dtr.select(with_normal_law(template, [0.5] * 9, np.diag([SE**2] * 8 + [0]))).to_frame()
    assert_close(table["difference_upper"] / SE, norm.ppf((1 + 0.95 ** (1 / 8)) / 2), 0.04)


def plain_risk_interval(risk, se):
    return expit(logit(risk) + se / (risk * (1 - risk)) * np.array([0, 0, -1.96, 1.96, -1.96, 1.96]))


def test_a_clear_winner_has_nearly_the_plain_interval_and_no_rival(template):
    chosen = dtr.select(with_normal_law(template, [0.5] * 3 + [0.3] + [0.5] * 5, SE**2 * np.eye(9)))
    assert chosen.contenders == [chosen.best] == [template.weights.names[3]]
    assert_close(chosen.risk, plain_risk_interval(0.3, SE), 0.06 * SE)
    assert_close(chosen.difference, -0.2 + SE * 2**0.5 * np.array([0, 0, -1.96, 1.96, -1.96, 1.96]), 0.1 * SE)


def test_a_narrow_winner_is_adjusted_upwards_and_keeps_its_rival(template):
    chosen = dtr.select(with_normal_law(template, [0.3, 0.302] + [0.5] * 7, SE**2 * np.eye(9)))
    assert chosen.contenders == list(template.weights.names[:2])
    for interval in (chosen.risk, chosen.difference):
        assert interval.adjusted > interval.estimate + SE
        assert interval.upper > interval.naive_upper


@pytest.mark.parametrize("lead", [0, 1e-7])
def test_a_tie_or_a_near_one_does_not_turn_a_gain_into_a_harm(template, lead):
    risks = [0.3, 0.3 + lead, 0.3 + lead] + [0.5] * 5 + [0.3 + SE]
    chosen = dtr.select(with_normal_law(template, risks, SE**2 * np.eye(9)))
    for interval in (chosen.risk, chosen.difference):
        assert interval.lower <= interval.estimate < interval.upper - SE


def test_under_the_null_the_adjusted_intervals_cover_and_the_naive_ones_do_not(template):
    # At the 80% level, 150 cohorts are enough to see a shortfall.
    template, random = replace(template, level=0.8), np.random.default_rng(0)
    covariance = SE**2 * np.diag([1.0] * 8 + [0.2])
    draws = random.multivariate_normal([0.3] * 9, covariance, 150)
    choices = [dtr.select(with_normal_law(template, each, covariance)) for each in draws]
    margin = 2.5 * np.sqrt(0.8 * 0.2 / 150)
    for truth, intervals in [(0.3, [each.risk for each in choices]), (0, [each.difference for each in choices])]:
        assert np.mean([each.lower <= truth <= each.upper for each in intervals]) == pytest.approx(0.8, abs=margin)
        assert np.mean([each.naive_lower <= truth <= each.naive_upper for each in intervals]) < 0.8 - margin
    assert np.mean([len(each.contenders) for each in choices]) / 8 == pytest.approx(0.8, abs=margin)


def test_the_hybrid_interval_covers_on_a_large_correlated_grid():
    random, size = np.random.default_rng(0), 60
    covariance = 0.8 ** np.abs(np.subtract.outer(range(size), range(size)))
    truth = np.linspace(0, 1, size)
    errors = random.multivariate_normal(np.zeros(size), covariance, 20_000)
    projection = np.quantile(np.abs(errors).max(axis=1), 1 - PROJECTION_SHARE * 0.05)
    misses = []
    for error in errors[:600]:
        best = np.argmin(estimates := truth + error)
        room = winning_range(estimates - estimates[best], covariance[best] - 1)
        misses.append(error[best] + np.array(hybrid_bounds(*room, projection, 0.95)))
    lower, adjusted, upper = np.transpose(misses)
    assert np.mean((lower <= 0) & (upper >= 0)) == pytest.approx(0.95, abs=2.5 * np.sqrt(0.95 * 0.05 / 600))
    assert np.mean(adjusted > 0) == pytest.approx(0.5, abs=2.5 * np.sqrt(0.25 / 600))


@pytest.mark.parametrize("values", [[2], [1.2, 1.5, 2]], ids=["one regime", "identical regimes"])
def test_with_no_real_choice_the_interval_is_nearly_the_plain_one(values):
    curves = dtr.aalen_johansen(weights_of(ward(), thresholds(*values)))
    chosen, risk, se = dtr.select(curves), pick(curves, time=5)[0], pick(curves, "se", time=5)[0]
    assert chosen.contenders == [f"from {value}" for value in values]
    assert chosen.best == chosen.contenders[0]
    assert_close(chosen.risk, plain_risk_interval(risk, se), 0.05 * se)
    paired = dtr.contrasts(curves, times=[5]).iloc[0]
    assert_close(chosen.difference[-2:], paired[["lower", "upper"]])


def test_nearly_identical_regimes_give_ordered_intervals_of_a_sane_width():
    regimes = dtr.regime_grid("{x}", "score + noise / 4 > x", x=np.linspace(1.4, 1.5, 30))
    chosen = dtr.select(dtr.aalen_johansen(weights_of(ward(1000), regimes)))
    for interval in (chosen.risk, chosen.difference):
        assert interval.lower < interval.adjusted < interval.upper
        assert interval.upper - interval.lower < 1.75 * (interval.naive_upper - interval.naive_lower)


def test_a_regime_that_is_usual_care_differs_from_it_by_nothing():
    chosen = dtr.select(dtr.aalen_johansen(weights_of(ward(), thresholds(0, grace=5))))
    assert_close(chosen.difference, 0)


def test_what_cannot_be_chosen_from_is_refused():
    with pytest.raises(dtr.InputError, match="'msm' lacks"):
        dtr.select(dtr.fit_msm(weights_of(ward())))
    weights = dtr.fit_weights(cohort_of(by_hand("0 0T", "0 0T")), thresholds(1), treatment_model="1")
    with pytest.raises(dtr.InputError, match="No regime can be chosen"):
        dtr.select(dtr.aalen_johansen(weights))


def test_a_band_holds_the_whole_curve_as_often_as_it_says():
    curves = dtr.aalen_johansen(weights_of(ward(5000, days=8)), level=0.9)
    band, risk = dtr.confidence_band(curves, "observed"), pick(curves, regime="observed")
    assert (band["lower"] < pick(curves, "lower", regime="observed")).all()
    # With no weights and no loss, the days of death are multinomial.
    deaths = np.random.default_rng(0).multinomial(5000, np.diff(risk, prepend=0, append=1), 20_000)
    others = deaths.cumsum(axis=1)[:, :-1] / 5000
    inside = (others >= band["lower"].to_numpy()) & (others <= band["upper"].to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.015)


def test_a_winner_without_events_is_not_taken_to_be_certain():
    table = by_hand(*["0T"] * 8, *["0D"] * 20, *["0"] * 172)
    chosen = dtr.select(dtr.aalen_johansen(dtr.fit_weights(cohort_of(table), thresholds(0, 1), treatment_model="1")))
    # No deaths in 8 people leave room for a risk of 37%.
    limit = 1 - 0.025 ** (1 / 8)
    assert (chosen.best, chosen.risk.estimate, chosen.risk.lower) == ("from 0", 0, 0)
    assert chosen.risk.naive_upper == pytest.approx(limit)
    assert min(chosen.risk.upper, pick(chosen, "upper")[0]) >= limit
    assert chosen.difference.upper > 0
    assert chosen.contenders == ["from 0", "from 1"]
