"""The arms of the emulated trial, by hand and against the weights of every step."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.report.arms import Arms
from tests.estimators.test_steps import fit
from tests.ward import stepped_ward

COURSES = {  # Age, the score on each day, the day of the start, and the ending.
    "starts when told": (40, [0, 2, 2], 1, None),
    "is never told": (50, [0, None, 0], None, "died"),
    "starts too early": (60, [0, 0, 0], 1, "died"),
    "does not start": (70, [2, 2], None, "home"),
    "goes home": (80, [None], None, "home"),
    "is lost": (90, [0, 0], None, "lost"),
}


def arms_of(weights, min_count=0):
    return Arms(weights, weights.names[:-1], replace(dtr.diagnose(weights).words(), min_count=min_count, thin={}))


def by_hand(copies=5, **options):
    rows = [
        {"id": f"{name} {copy}", "day": day, "age": age, "old": age > 65, "score": score, "rrt": start == day}
        | {flag: ending == flag and day == len(scores) - 1 for flag in ("died", "home", "lost")}
        for name, (age, scores, start, ending) in COURSES.items()
        for copy in range(copies)
        for day, score in enumerate(scores)
    ]
    roles = {"id": "id", "time": "day", "treatment": "rrt", "event": "died", "competing": "home", "lost": "lost"}
    cohort = dtr.Cohort(pd.DataFrame(rows), **roles, horizon=3, missing={"score": dtr.Fill(value=0)})
    weights = dtr.fit_weights(cohort, [dtr.Regime("rule", "score >= 2")], treatment_model="1", loss_model="1")
    return arms_of(weights, **options)


def test_follow_up_by_hand():
    usual, rule = by_hand().follow_up_table().rows
    assert usual == ["Usual care", "2.5 (1 to 3)", "10 (33.3%)", "10 (33.3%)", "5 (16.7%)", "0 (0.0%)", "5 (16.7%)"]
    assert rule == ["rule", "1 (1 to 3)", "5 (16.7%)", "5 (16.7%)", "5 (16.7%)", "10 (33.3%)", "5 (16.7%)"]


def test_baseline_by_hand():
    # Two of the 12 decisions are starts, and one of the 14 rows is a loss.
    wait, stay = 12 / 10, 14 / 13
    weights = [wait * 6 * stay**3, wait**3 * stay**3, wait * stay]
    rows = by_hand().baseline_table(["age", "old"]).rows
    assert rows[:3] == [
        ["Unweighted", "People", "30", "15"],
        ["Unweighted", "age", "65.0", "56.7"],
        ["Unweighted", "old", "50.0%", "33.3%"],
    ]
    assert rows[3] == ["Weighted", "age", "65.0", f"{np.average([40, 50, 80], weights=weights):.1f}"]
    assert by_hand().baseline_table(["age"], categories=["age"]).rows[1][1:] == ["age: 40", "16.7%", "33.3%"]


def test_missing_values_are_counted_before_they_are_filled():
    arms = by_hand()
    assert arms.incomplete(["age", "score"]) == ["score"]
    assert arms.missing_table(["score"]).rows == [["score", f"{1 / 6:.1%}", f"{2 / 12:.1%}", f"{2 / 11:.1%}"]]


@pytest.mark.filterwarnings("ignore:Nobody starts treatment before")
def test_no_small_count_can_be_read_or_worked_out():
    arms = by_hand(copies=10, min_count=11)
    assert arms.follow_up_table().rows[0][2:] == ["20 (33.3%)", "hidden", "<11", "0 (0.0%)", "<11"]
    assert arms.baseline_table(["old"]).rows[1][2:] == ["50.0%", "hidden"]
    assert arms.missing_table(["score"]).rows[0][1] == "hidden"
    assert by_hand(copies=1).baseline_table(["age"]).rows[1][2:] == ["65.0", "–"]


def test_a_rare_level_cannot_be_had_from_the_shares_of_the_others():
    table = stepped_ward(400, 3, 1)
    table["unit"] = np.select([table["person"] < 7, table["person"] < 100, table["person"] < 220], [*"abc"], "d")
    rows = arms_of(fit(table, 1), min_count=11).baseline_table(["unit"]).rows
    assert [row[1:3] for row in rows[1:4]] == [["unit: b", "hidden"], ["unit: c", "30.0%"], ["unit: d", "45.0%"]]


@pytest.mark.parametrize(("steps", "stop"), [(1, False), (4, False), (1, True), (4, True)])
def test_a_copy_is_followed_for_as_long_as_it_has_weight(steps, stop):
    table = stepped_ward(400, 3, steps, loss=True)
    if stop:
        table = table[(table["lost"] == 0) | (table["day"] == 0)]
    weights = fit(table, steps, incomplete="lost")
    arms, panel, support = arms_of(weights), weights.cohort.panel, dtr.diagnose(weights).summary()
    for index, name in enumerate(weights.names):
        copies, weighted = arms.follow_up(name), (weights.by_step(index).table() > 0).sum(axis=1)
        assert np.allclose(copies["periods"] * steps, np.bincount(panel.person, weighted))
        assert (copies["ending"] == "event").sum() == support["events"][index]
        assert (~copies["ending"].isin(["lost", "departed"])).sum() == support["compatible"][index]
