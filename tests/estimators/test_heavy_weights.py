"""The variance that is added where the most heavily weighted people happen to escape the event."""

from dataclasses import replace

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.cohorts.panel import EVENT
from dtrlib.estimators.heavy_weights import HeavyWeights, expected_less_seen
from dtrlib.workbench.data.simulated.daily import ROLES, TREATMENT_MODEL
from tests.ward import LOSS_MODEL, assert_close, cohort_of, pick, thresholds, ward, weights_of
from tests.ward import TREATMENT_MODEL as WARD_MODEL


@pytest.fixture(scope="module")
def weights():
    cohort = dtr.Cohort(dtr.simulate_aki(3000, days=10), **ROLES, horizon=10)
    regimes = dtr.regime_grid("{x} {y}", "ph < x or sofa > y", x=[7.1, 7.2, 7.3], y=[10, 12, 14])
    return dtr.fit_weights(cohort, regimes, treatment_model=TREATMENT_MODEL)


def test_the_heaviest_people_share_their_squared_errors_down_to_the_third_event():
    weights = weights_of(ward(days=1), thresholds(0), treatment_model="score + noise")
    departure, shortfall = np.abs(weights.of(0) - 1), HeavyWeights.of(weights).shortfall(0)
    assert shortfall(1, 0.3 * departure) == pytest.approx(0, abs=1e-9)

    ranked = np.argsort(-departure)
    events = np.cumsum(((weights.cohort.panel.outcome == EVENT) & (weights.of(0) > 0))[ranked])
    heaviest = ranked[: np.searchsorted(events, 3) + 1]
    only_the_lightest_errs = departure * (np.arange(len(departure)) == heaviest[-1])
    pooled = (departure[heaviest] ** 2).mean()
    assert shortfall(1, only_the_lightest_errs) == pytest.approx(pooled - departure[heaviest[-1]] ** 2)
    assert shortfall(1, departure * (np.arange(len(departure)) == heaviest[0])) == 0


def test_with_an_outcome_model_a_survivor_counts_as_much_as_the_model_expects():
    assert expected_less_seen(np.array([10]), np.array([0]), np.array([0.2])) == pytest.approx(100 * (0.16 - 0.04))
    one_death_in_five = np.array([1, 0, 0, 0, 0])
    assert expected_less_seen(np.full(5, 10), one_death_in_five, np.full(5, 0.2)) == pytest.approx(0)


def test_a_search_gets_wider_intervals_and_the_plain_errors_stay(weights):
    curves = dtr.aalen_johansen(weights)
    plain = replace(curves, jackknife=replace(curves.jackknife, shortfall=np.zeros(10)))
    chosen, normal = dtr.select(curves), dtr.select(plain)
    assert chosen.difference[-2:] == pytest.approx(normal.difference[-2:])
    widths = [each.regimes["difference_upper"] - each.regimes["difference"] for each in (chosen, normal)]
    variance = pick(dtr.contrasts(curves).query("measure == 'difference'"), "se", time=10) ** 2
    assert curves.jackknife.shortfall.max() > 0
    assert_close(widths[0] / widths[1], np.sqrt(1 + curves.jackknife.shortfall[:-1] / variance), 0.03)


def test_a_band_allows_for_them_at_each_time(weights):
    curves = dtr.aalen_johansen(weights)
    index = curves.jackknife.shortfall.argmax()
    band, risk = dtr.confidence_band(curves, weights.names[index]), curves.estimate[index, 0]
    multiples = (
        np.log(band["upper"] / (1 - band["upper"]) * (1 - risk) / risk) * risk * (1 - risk) / curves.se[index, 0]
    )
    assert np.ptp(multiples) > 0.1


def test_the_doubly_robust_errors_of_differences_are_never_below_the_sandwichs(weights):
    curves = dtr.doubly_robust(weights, TREATMENT_MODEL, times=[])
    influences = np.array([curves.jackknife.influence(regime).at(10)[0] for regime in range(10)])
    sandwich = np.linalg.norm(influences[:-1] - influences[-1], axis=1)
    se = pick(dtr.contrasts(curves).query("measure == 'difference'"), "se", time=10)
    assert (se > sandwich * (1 - 1e-6)).all()
    assert (se > 1.05 * sandwich).any()


def test_the_doubly_robust_winner_has_its_simultaneous_interval(weights):
    chosen = dtr.select(dtr.doubly_robust(weights, TREATMENT_MODEL, times=[]))
    row = chosen.to_frame().set_index("regime").loc[chosen.best]
    assert chosen.method == "simultaneous"
    assert_close(chosen.difference[2:4], row[["difference_lower", "difference_upper"]])
    assert_close(chosen.risk[2:4], row[["lower", "upper"]])


def test_a_regime_that_is_usual_care_gets_nothing_added_even_with_losses():
    cohort = cohort_of(ward(loss=True))
    weights = dtr.fit_weights(cohort, thresholds(0, grace=9), treatment_model=WARD_MODEL, loss_model=LOSS_MODEL)
    jackknife = dtr.doubly_robust(weights, WARD_MODEL).jackknife
    assert_close(jackknife.errors(0).at(5), jackknife.influence(0).at(5))
    assert not dtr.aalen_johansen(weights).jackknife.shortfall.any()
