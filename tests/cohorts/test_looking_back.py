"""`ever`, `lag` and `held` where a period has several steps."""

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.models.covariates import Covariates
from tests.ward import assert_close, cohort_of, stepped_ward


@pytest.fixture(scope="module")
def table():
    table = stepped_ward().assign(high=lambda it: 1 * (it["score"] == 3))
    table["was"] = table.groupby("person")["high"].cummax()
    indexed = table.set_index(["person", "day"])
    opening_before = list(zip(table["person"], (table["day"] // 4 - 1).clip(0) * 4, strict=True))
    table[["high_before", "was_before"]] = indexed.loc[opening_before, ["high", "was"]].to_numpy()
    table["twice"] = table["high"] * table["high_before"] * (table["day"] >= 4)
    return table.assign(was_twice=table.groupby("person")["twice"].cummax())


def stepped(table):
    return cohort_of(table, 3, steps_per_period=4)


def holds(rule, cohort):
    return dtr.Regime("rule", rule).holds(rule, cohort)


def term(formula, cohort):
    covariates = Covariates.of(cohort, formula, cohort.panel.runs.deciding, "The model")
    return covariates.matrix[covariates.observation[cohort.panel.runs.deciding], -1]


@pytest.mark.parametrize(
    ("call", "column"),
    [
        ("ever(score == 3)", "was"),
        ("lag(high)", "high_before"),
        ("held(high, 2)", "twice"),
        ("lag(ever(high))", "was_before"),
        ("ever(held(high, 2))", "was_twice"),
    ],
)
@pytest.mark.parametrize("read", [holds, term])
def test_each_function_is_the_column_worked_out_by_hand(table, read, call, column):
    cohort = stepped(table)
    assert read(column, cohort).any()
    assert_close(1.0 * read(call, cohort), 1.0 * read(column, cohort))


def test_the_outcome_model_sees_every_step(table):
    weights = dtr.fit_weights(stepped(table), [dtr.Regime("never", False)], treatment_model="score")
    assert_close(*(dtr.doubly_robust(weights, model).estimate[:, 0, -1] for model in ("ever(high)", "was")))


@pytest.mark.parametrize("read", [holds, term])
def test_a_missing_step_that_ever_needs_is_refused(table, read):
    row = table.query("day == 4 and was == 0 and treated == 0").index[0] - 2
    holed = table.assign(score=np.where(table.index == row, np.nan, table["score"]))
    with pytest.raises(dtr.InputError, match=rf"'score', row {row}, person \d+: the value is missing"):
        read("ever(score == 3)", stepped(holed))
