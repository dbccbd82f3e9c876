"""The checks of the treatment and loss models."""

import numpy as np
import pytest
import statsmodels.api as sm

import dtrlib as dtr
from tests.ward import assert_close, cohort_of, pick, stepped_ward, thresholds, ward, weights_of

TABLE = ward(5000, loss=True)


def test_right_models_pass():
    checks = weights_of(TABLE).check_models()
    assert checks.flagged == {}
    assert set(pick(checks, "by", model="loss", kind="left out")) == {"old", "sex", "fold", "noise"}


@pytest.mark.parametrize(("model", "formula"), [("treatment", "time + old"), ("loss", "treated")])
def test_a_left_out_cause_is_named(model, formula):
    checks = weights_of(TABLE, **{f"{model}_model": formula}).check_models()
    assert checks.flagged == {model: ["score", *checks.flagged[model][1:]]}
    assert pick(checks, "imbalance", model=model, by="score") > 0.4


def test_a_time_of_treatment_is_no_left_out_cause_but_a_measurement_with_gaps_is():
    waited = TABLE["day"].where(TABLE["treated"] == 1).groupby(TABLE["person"]).transform("min")
    table = TABLE.assign(waited=waited, lab=TABLE["score"].where(TABLE.index % 5 > 0))
    flagged = weights_of(table, treatment_model="time + old").check_models().flagged["treatment"]
    assert "lab" in flagged
    assert "waited" not in flagged


def test_a_wrong_shape_is_named():
    table = TABLE.assign(score=TABLE["score"].map({0: 0, 1: 1, 2: 2, 3: 30}))
    assert "score" in weights_of(table).check_models().flagged["treatment"]


def test_a_wrong_course_over_time_is_named():
    ends_early = TABLE[~TABLE["person"].isin(TABLE.query("lost == 1 and day > 0")["person"])]
    assert "period" in weights_of(ends_early).check_models().flagged["loss"]


def test_with_steps_and_with_rows_that_just_stop():
    table = stepped_ward(4000, loss=True).query("lost == 0 or day == 0").drop(columns="lost")
    table = table[table.groupby("person")["day"].transform("max") > 0]
    cohort = cohort_of(table, 3, steps_per_period=4, incomplete="lost")
    weights = dtr.fit_weights(cohort, thresholds(2), treatment_model="old", loss_model="1")
    checks = weights.check_models()
    assert checks.flagged["treatment"][0] == "score"
    totals = checks.calibration.query("by == 'period'").groupby("model")[["events", "expected"]].sum()
    assert list(totals["events"]) == list(cohort.summary()[["lost", "starts"]])
    assert_close(totals["expected"], totals["events"], 1e-4)


def test_it_is_the_score_test_of_adding_the_column():
    rows = TABLE[TABLE.groupby("person")["treated"].shift(fill_value=0) == 0]
    fit = sm.GLM.from_formula("treated ~ day + old + score", rows, family=sm.families.Binomial()).fit()
    expected = fit.score_test(exog_extra=(rows[["sex"]] == "male").to_numpy(float))[1]
    assert_close(
        pick(weights_of(TABLE).check_models(), "p_value", model="treatment", by="sex"), np.ravel(expected), 0.003
    )


def test_the_two_estimators_part_when_the_weights_are_wrong():
    def flagged(**models):
        return dtr.doubly_robust(weights_of(TABLE, **models), "old + score", times=[5]).agreement()["flagged"]

    assert not flagged().any()
    assert flagged(treatment_model="time").iloc[:-1].any()
    assert flagged(loss_model="time").iloc[-1]
