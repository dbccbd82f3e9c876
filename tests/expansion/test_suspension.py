"""Where the rules do not apply. `test_reference` checks the estimates."""

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.display import cautions
from dtrlib.display.words import Words
from tests.ward import assert_close, by_hand, cohort_of, stepped_ward

# A score of 9 stands for the ward. Where the rules apply, one decision in three is a start.
HISTORIES = ["1 9 9 1T", "1 9 9 1", "9 9T 9T 9T", "9 0T 0T 0T", "0TD", "0TD", "0 0 0 0", "0H"]


def test_a_window_that_ends_on_the_ward_closes_on_the_day_of_return():
    cohort = cohort_of(by_hand(*HISTORIES), rules_apply_when="score < 9")
    regime = dtr.Regime("within a day", "score >= 1", grace=1, timing="uniform")
    clones = dtr.clone_table(dtr.fit_weights(cohort, [regime], treatment_model="1"))
    weights = clones.pivot(index="person", columns="day", values="ipc_weight")
    assert_close(weights.loc[:3], [[3 / 4] * 3 + [9 / 4], [3 / 4] * 3 + [0], [1] * 4, [1, 0, 0, 0]])
    assert not clones.query("person in (2, 3)")["rule_met"].any()
    assert clones.query("not rules_apply")["propensity"].isna().all()
    assert cohort.ungoverned().tolist() == [4, 7, 1, 19]
    assert "4 of 8 people" in cautions.ungoverned(cohort.ungoverned(), "score < 9", 8, Words.of_cohort(cohort))


def test_the_treatment_model_and_the_rules_need_no_values_there():
    table = by_hand(*HISTORIES * 5).assign(lab=lambda it: (it["score"] + it["person"] % 3).where(it["score"] < 9))
    cohort = cohort_of(table, rules_apply_when="score < 9")
    weights = dtr.fit_weights(cohort, [dtr.Regime("high", "lab > 1")], treatment_model="lab")
    assert np.isfinite(dtr.balance(weights).query("time == 0")["after"]).all()


def test_ever_sees_every_step():
    table = stepped_ward()
    table["was"] = (table["score"] == 3).groupby(table["person"]).cummax()
    plain, looking = (
        cohort_of(table, 3, steps_per_period=4, rules_apply_when=it) for it in ("not was", "not ever(score == 3)")
    )
    assert (plain.panel.runs.suspended == looking.panel.runs.suspended).all()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("scoer < 9", "scoer"),
        ("score > 9", "never true"),
        ("died == 0", "not known yet"),
        ("log(score - 1) < 3", "row"),
    ],
)
def test_a_condition_that_cannot_serve_is_refused(condition, message):
    with pytest.raises(dtr.InputError, match=message):
        cohort_of(by_hand(*HISTORIES), rules_apply_when=condition)


def test_the_simulators_truth_suspends_them_too():
    regimes = [dtr.Regime("at once", True)]
    free, bound = (dtr.true_risks(regimes, people=20_000, days=5, rules_apply_when=it) for it in ("time > 9", None))
    ends = [each.query("time == 5 and outcome == 'event'")["estimate"].tolist() for each in (free, bound)]
    assert ends[0][0] == ends[0][1] != ends[1][0]
