"""What a rule means, and what it may reach."""

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from tests.ward import assert_close, cohort_of, ward, weights_of


def first_days(rule, table, **thresholds):
    """Whether the rule is met on each person's first day."""
    weights = weights_of(table, [dtr.Regime("rule", rule, thresholds=thresholds)], treatment_model="1")
    return dtr.clone_table(weights).query("day == 0")["rule_met"].tolist()


@pytest.mark.parametrize(
    ("rule", "meaning"),
    [
        ("score > 1 or old == 1 and noise < 0", lambda t: (t.score > 1) | ((t.old == 1) & (t.noise < 0))),
        ("not (score > 1 or old)", lambda t: (t.score <= 1) & (t.old == 0)),
        ("0 < score <= x", lambda t: t.score.isin([1, 2])),
        ("-noise ** 2 + score / 2 >= x - 2", lambda t: -(t.noise**2) + t.score / 2 >= 0),
        ("score ^ 2 > 3", lambda t: t.score >= 2),
        ("(score > 0) + (old == 1) + (noise > 0) >= x", lambda t: 1 * (t.score > 0) + t.old + (t.noise > 0) >= 2),
        ("max(abs(noise), sqrt(score)) > exp(0.2)", lambda t: (t.noise.abs() > 1.2214) | (t.score >= 2)),
        ("sex == 'Male' AND score not in (0, 3)", lambda t: (t.sex == "male") & t.score.isin([1, 2])),
        ("time > 0", lambda t: t.day > 0),
        (True, lambda t: t.day == 0),
        (False, lambda t: t.day > 0),
    ],
)
def test_a_rule_means_what_it_says(rule, meaning):
    table = ward(100, 2)
    assert first_days(rule, table, x=2) == meaning(table.query("day == 0")).tolist()


@pytest.mark.parametrize(
    "rule",
    [
        "score.real > 1",
        "score[0] > 1",
        "len(score) > 1",
        "print(score)",
        "(lambda: 1)()",
        "[score for score in old]",
        "score if old else noise",
        "(score := 1)",
        "np > 1",
        "log(score, base=2) > 1",
        "score = 1",
        "score >",
        "",
    ],
)
def test_a_rule_reaches_only_columns_and_the_listed_functions(rule):
    with pytest.raises(dtr.InputError, match=r"not allowed|not a known name|cannot be read"):
        first_days(rule, ward(60, 2))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("scor > 1", "Did you mean 'score'"),
        ("score", "not true or false"),
        ("sex > 1", "text as a number"),
        ("sex == 'mael'", "Did you mean 'male'"),
        ("log(noise) > 0", "neither true nor false"),
        ("died == 1", "not known yet"),
        ("treated == 1", "not known yet"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(rule, message):
    with pytest.raises(dtr.InputError, match=message):
        first_days(rule, ward(60, 2))


def test_the_first_key_of_a_grid_varies_slowest():
    grid = dtr.regime_grid("{b}, {a}", "score > b or noise > a", b=[2, 1], a=[0.5, 7.0])
    assert [regime.name for regime in grid] == ["2, 0.5", "2, 7", "1, 0.5", "1, 7"]
    assert grid[1].thresholds == {"b": 2, "a": 7}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dtr.regime_grid("same", "score > x", x=[1, 2]), "2 regimes are called 'same'"),
        (lambda: dtr.regime_grid("{old}", "score > old", old=[1, 2]), "both a grid key"),
        (lambda: [dtr.Regime("observed", True)], "usual care"),
        (lambda: [dtr.Regime("early", True, grace=-1)], "grace period"),
        (lambda: [dtr.Regime("short", lambda rows: [True])], "one value for each"),
        (lambda: [dtr.Regime("counts", lambda rows: rows["score"])], "True or False"),
        (list, "no regimes"),
    ],
)
def test_faulty_regimes_are_refused(make, message):
    with pytest.raises(dtr.InputError, match=message):
        dtr.fit_weights(cohort_of(ward(60, 2)), make(), treatment_model="1")


@pytest.mark.parametrize(
    "function",
    [
        lambda rows, x: rows["score"] >= x,
        lambda rows, x: rows["score"].to_numpy() >= x,
        lambda rows, x: rows.groupby("person")["score"].cummax() >= x,
        lambda rows, x: rows.sort_values("noise")["score"] >= x,
        lambda rows, x: pd.Series(np.where(rows["score"] >= x, 1, 0)),
        lambda rows, x: rows.merge(pd.DataFrame({"old": [0, 1], "x": x}), how="left").eval("score >= x"),
    ],
    ids=["series", "array", "history", "reordered", "new series", "merged"],
)
def test_a_function_gives_what_its_expression_does(function):
    regimes = [dtr.Regime("text", "score >= 2"), *dtr.regime_grid("function", function, x=[2])]
    text, called, _ = dtr.aalen_johansen(weights_of(ward(), regimes)).estimate
    assert_close(called, text)


def test_a_computed_threshold_is_the_number_in_its_label():
    table = ward().assign(ph=lambda t: (7.3 - 0.05 * t["score"]).round(2))
    grids = (dtr.regime_grid("pH <= {x}", "ph <= x", x=x) for x in (np.arange(7.1, 7.26, 0.05), [7.1, 7.15, 7.2, 7.25]))
    pd.testing.assert_frame_equal(*(weights_of(table, grid).to_frame() for grid in grids))
