"""Bounds for the order of events within a period."""

import pytest

import dtrlib as dtr
from tests.ward import assert_close, by_hand, cohort_of, stepped_ward, thresholds, ward, weights_of


def test_worked_by_hand():
    # Of ten people due to start, four do and one of those dies. Two die and one goes home with no start.
    table = by_hand("2TD", *["2T"] * 3, "2D", "2D", "2H", *["2"] * 3)
    weights = dtr.fit_weights(cohort_of(table), thresholds(1), treatment_model="1")
    row = dtr.diagnose(weights).order().iloc[0]
    assert (row["events"], row["competing"]) == (2, 1)
    expected = {"estimate": 1 / 4, "highest": 0.2 + 0.8 / 4, "lowest": 0.9 / 4, "all_first": 0.2 + 0.7 / 4}
    assert_close(row[[*expected, "usual_care"]], [*expected.values(), 0.3])


def test_nothing_moves_where_no_start_is_wanted_and_more_where_more_are():
    regimes = [
        dtr.Regime("never", False),
        *thresholds(3, 1),
        dtr.Regime("even", "score >= 1", grace=2, timing="uniform"),
    ]
    weights = weights_of(ward(3000, loss=True), regimes)
    table = dtr.diagnose(weights).order().set_index("regime")
    assert_close(table["estimate"], dtr.aalen_johansen(weights).estimate[:-1, 0, -1])
    width = table["highest"] - table["lowest"]
    assert 0 == width["never"] < width["from 3"] < width["from 1"]
    assert width["even"] > 0


def test_steps_leave_no_doubt():
    cohort = cohort_of(stepped_ward(), horizon=3, steps_per_period=4)
    with pytest.raises(dtr.InputError, match="order of its events is known"):
        dtr.diagnose(dtr.fit_weights(cohort, thresholds(1), treatment_model="score")).order()
