"""Small cohorts worked in fractions. `by_hand` shuffles the rows."""

from fractions import Fraction

import numpy as np
import pytest

import dtrlib as dtr
from tests.ward import assert_close, by_hand, cohort_of, pick, thresholds


def fractions(text):
    return [np.nan if word == "-" else float(Fraction(word)) for word in text.split()]


def fit(table, regimes=None, model="1", horizon=None, **options):
    return dtr.fit_weights(cohort_of(table, horizon), regimes or thresholds(1), treatment_model=model, **options)


def weights_by_person(weights, regime):
    clones = dtr.clone_table(weights, regimes=[regime]).sort_values(["person", "day"])
    return clones["ipc_weight"]


@pytest.fixture
def six():
    # 3 starts in 9 decisions: a start weighs 3 and a wait 3/2.
    return fit(by_hand("1TD", "1T 0T", "0H", "0 1TD", "0 0H", "1 0"))


def test_weights_include_the_first_decision(six):
    assert_close(weights_by_person(six, "from 1"), fractions("3  3 3  3/2  3/2 9/2  3/2 9/4  0 0"))


def test_aalen_johansen(six):
    # Day 0: of 21/2, 3 die and 3/2 leave, so 4/7 remain. Day 1: of 39/4, 9/2 die and 9/4 leave.
    curves = dtr.aalen_johansen(six)
    assert_close(pick(curves, regime="from 1"), [2 / 7, 2 / 7 + 4 / 7 * 6 / 13])
    assert_close(pick(curves, regime="from 1", outcome="competing"), [1 / 7, 1 / 7 + 4 / 7 * 3 / 13])
    assert list(pick(curves, "time", regime="from 1")) == [1, 2]


def test_usual_care_has_the_plain_proportions_and_binomial_errors(six):
    curves, shares = dtr.aalen_johansen(six), np.array([1 / 6, 2 / 6])
    assert_close(pick(curves, regime="observed"), shares)
    assert_close(pick(curves, "se", regime="observed"), np.sqrt(shares * (1 - shares) / 6))


def test_the_direct_estimator_keeps_the_weights_of_the_finished(six):
    # Day 1: 3 + 9/2 have died and 3/2 + 9/4 have left, of 57/4.
    assert_close(pick(dtr.direct(six), regime="from 1"), fractions("2/7 10/19"))
    assert_close(pick(dtr.direct(six), regime="from 1", outcome="competing"), fractions("1/7 5/19"))


def test_the_treated_proportion(six):
    treated = dtr.treated_proportion(six)
    assert_close(pick(treated, regime="from 1"), fractions("4/7 14/19"))
    assert_close(pick(treated, regime="observed"), fractions("1/3 1/2"))
    assert list(pick(treated, "time", regime="observed")) == [0, 1]


def test_the_competing_hazard_held_at_usual_cares(six):
    # The regime's event hazards are 1/3 and 3/5; usual care's competing hazards are 1/6 and 1/4.
    first, free = 5 / 6 * 1 / 3, 5 / 6 * 2 / 3
    assert_close(pick(dtr.fixed_competing_hazard(six), regime="from 1"), [first, first + free * 3 / 4 * 3 / 5])


def test_a_cap_cuts_the_product_and_not_its_factors(six):
    capped = six.truncated(dtr.Truncation(value=2.5))
    assert_close(weights_by_person(capped, "from 1"), fractions("5/2  5/2 5/2  3/2  3/2 5/2  3/2 9/4  0 0"))


def test_loss():
    # 1 of 3 rows with a score of 1 is lost and 1 of 5 others, so staying weighs 3/2 or 5/4. 2 starts in 7 decisions.
    weights = fit(by_hand("1TL", "1T 1TD", "0 0L", "0 0", "0H"), loss_model="score")
    assert_close(weights_by_person(weights, "observed"), fractions("0  3/2 9/4  5/4 0  5/4 25/16  5/4"))
    assert_close(weights_by_person(weights, "from 1"), fractions("0  21/4 63/8  7/4 0  7/4 49/16  7/4"))
    curves = dtr.aalen_johansen(weights)
    assert_close(pick(curves, regime="observed"), [0, 16 / 21 * 36 / 61])
    assert_close(pick(curves, regime="from 1"), [0, 5 / 6 * 18 / 25])


def test_grace():
    # 5 starts in 15 decisions. The rule is met by a score of 1, and stays met when the score falls.
    table = by_hand("1T 0T 0T", "1 0T 0TD", "1 0 0", "0 1 0T", "0T 1T 1T", "0 0 1T", "0 1H")
    weights = fit(table, thresholds(1, grace=1))
    expected = "1 1 1  1 3 3  1 0 0  3/2 3/2 9/2  0 0 0  3/2 9/4 9/4  3/2 3/2"
    assert_close(weights_by_person(weights, "from 1 within 1"), fractions(expected))
    # Day 1: 3/2 of 37/4 leave. Day 2: 3 of 43/4 die.
    assert_close(pick(dtr.aalen_johansen(weights), regime="from 1 within 1"), [0, 0, 31 / 37 * 12 / 43])


def test_a_treatment_marked_once_has_started_for_good(six):
    once = fit(by_hand("1TD", "1T 0", "0H", "0 1TD", "0 0H", "1 0"))
    assert_close(weights_by_person(once, "from 1"), weights_by_person(six, "from 1"))
    assert_close(pick(dtr.treated_proportion(once)), pick(dtr.treated_proportion(six)))


def running_out(leavers):
    """Under "never", one person outlasts day 0 and then starts, leaving nobody."""
    table = by_hand("0 0T 0TD", "0D", *["0H"] * leavers, "0T 0T 0TD", "0T 0T 0T")
    return fit(table, [dtr.Regime("never", False), dtr.Regime("at once", True)])


@pytest.mark.parametrize("estimator", [dtr.aalen_johansen, dtr.direct])
def test_more_than_two_percent_unknown_makes_the_estimate_missing(estimator):
    curves = estimator(running_out(47))
    assert_close(pick(curves, regime="never"), fractions("1/49 - -"))
    for column in ("se", "lower", "upper"):
        assert np.isnan(pick(curves, column, regime="never")[1:]).all()
    assert curves.best == "at once"


def test_two_percent_unknown_is_carried_flat_and_reported():
    weights = running_out(48)
    curves = dtr.aalen_johansen(weights)
    assert_close(pick(curves, regime="never"), fractions("1/50 1/50 1/50"))
    assert_close(pick(curves, "se", regime="never"), [np.sqrt(1 / 50 * 49 / 50 / 50)] * 3)
    assert_close(pick(dtr.diagnose(weights), "unknown_mass", regime="never"), fractions("0 1/50 1/50"))
    assert curves.best == "never"


def test_a_regime_that_runs_out_cannot_win_by_a_model_either():
    weights = running_out(47)
    model = dtr.fit_msm(weights, "regime")
    assert model.risk("never") < model.risk("at once")
    assert model.best == "at once"
    assert dtr.select(dtr.aalen_johansen(weights)).contenders == ["at once"]
    assert "nobody is left" in dtr.diagnose(weights).thin["never"]


def test_nothing_is_unknown_when_everyone_has_finished():
    weights = fit(by_hand("1TD", "1T 1TH", "0H", "0 0D"), horizon=4)
    assert_close(pick(dtr.aalen_johansen(weights), regime="observed"), fractions("1/4 1/2 1/2 1/2"))
    assert_close(pick(dtr.treated_proportion(weights), regime="observed"), fractions("1/2 1/2 1/2 1/2"))


def test_ties_go_to_the_first_listed():
    table = by_hand("2TD", "2T 0T", "0H", "0 2TD", "0 0H", "2 0")
    assert dtr.aalen_johansen(fit(table, thresholds(1, 2))).best == "from 1"
    assert dtr.aalen_johansen(fit(table, thresholds(2, 1))).best == "from 2"


def test_rows_that_just_stop_are_a_loss_in_the_next_period():
    cohort = cohort_of(by_hand("1TD", "0", "0 0D", "0 0"), incomplete="lost")
    curves = dtr.aalen_johansen(dtr.fit_weights(cohort, thresholds(1), treatment_model="1"))
    assert_close(pick(curves, regime="observed"), [1 / 4, 1 / 4 + 3 / 4 * 1 / 2])
