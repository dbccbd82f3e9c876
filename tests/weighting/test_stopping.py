"""Regimes that stop treatment. `test_reference` holds their weights and risks; this holds what follows from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from tests.ward import STOP_MODELS, TREATMENT_MODEL, assert_close, by_hand, cohort_of, courses, pick, stepped_ward, ward

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

FIRST_START = dtr.Regime("first start", "score >= 2", grace=1, timing="uniform")
COURSES = dtr.regime_grid("{n} days", "score >= 2", stop_when="periods_on >= n", restart="never", n=[1, 2])
TABLE = courses(ward(900, 4, loss=True))


def fit(table=TABLE, regimes=(FIRST_START, *COURSES), cohort=None, **options):
    models = {"treatment_model": TREATMENT_MODEL, "loss_model": "score" if "lost" in table else None} | STOP_MODELS
    return dtr.fit_weights(cohort_of(table, **cohort or {}), regimes, **models | options)


def test_weights_by_hand():
    table = by_hand("1T 1T 1", "1T 1 1T", "1T 1 1", "1 1T 1T", "1 1 1", "1T 1T 1TD")
    course = dtr.Regime("two days", True, stop_when="periods_on >= 2", restart="never")
    weights = fit(table, [course], treatment_model="1", stop_model="1", restart_model="1")
    clones = dtr.clone_table(weights, people=[0])
    # Five starts in nine chances, and three stops in seven.
    assert_close(clones["ipc_weight"], np.cumprod([9 / 5, 7 / 4, 7 / 3]), 1e-7)
    assert clones[["treated", "periods_on"]].to_numpy().tolist() == [[1, 0], [1, 1], [0, 2]]
    assert_close(dtr.treated_proportion(weights).to_frame()["periods_on_treatment"][:3], [1, 2, 2])
    support = dtr.diagnose(weights).summary().iloc[0]
    assert support[["due", "started", "due_to_stop", "stopped", "due_to_restart"]].tolist() == [6, 4, 2, 1, 0]


@pytest.mark.parametrize("steps", [1, 3])
def test_a_regime_that_leaves_stops_to_usual_care_is_one_of_a_first_start(steps):
    table = courses(stepped_ward(400, 3, steps))
    cohort = {"horizon": 3, "steps_per_period": steps}
    permissive = replace(FIRST_START, name="may stop", stop_when=False, may_stop_when=True)
    alone = dtr.aalen_johansen(fit(table, [FIRST_START], cohort))
    beside = dtr.aalen_johansen(fit(table, [FIRST_START, permissive, *COURSES], cohort))
    assert_close(beside.estimate[[0, 1, -1]], alone.estimate[[0, 0, 1]])
    assert_close(beside.se[[0, 1, -1]], alone.se[[0, 0, 1]])


def test_starts_at_openings_alone_leave_stops_free_to_come_in_any_step():
    table = courses(stepped_ward(3000, 2, 4))
    table["treated"] = table.groupby("person")["treated"].cummin()
    regime = dtr.Regime("a day", True, stop_when=True, restart="never")
    weights = fit(table, [regime], {"horizon": 2, "steps_per_period": 4}, treatment_model="score", stop_model="score")
    assert weights.cohort.panel.decisions == 1
    on = dtr.treated_proportion(weights).on_treatment[0]
    assert weights.to_frame()["mean_weight"][0] == pytest.approx(1, abs=0.25)
    assert on[0] > 0.8
    assert 0.15 < on[1] < 3 / 8


def test_those_on_treatment_at_entry_need_no_model_of_starting():
    stay_on, stop = dtr.Regime("stay on", stop_when=False), dtr.Regime("stop", stop_when=True)
    table = TABLE.assign(treated=(1 - TABLE["treated"]).groupby(TABLE["person"]).cummin())
    weights = fit(table, [stay_on, stop], {"on_treatment_at_entry": True})
    assert [model.name for model in weights.models] == ["stop", "loss"]
    shares = dtr.treated_proportion(weights)
    assert_close(shares.estimate, 1)
    assert_close(shares.on_treatment[:2, 0], [1, 0])
    with pytest.raises(dtr.InputError, match="every regime is usual care"):
        fit(table, [FIRST_START], {"on_treatment_at_entry": True})


def test_staying_on_where_nobody_stops_needs_no_model():
    table, regime = ward(400, 3), dtr.Regime("stay on", "score >= 2", stop_when=False)
    plain = dtr.aalen_johansen(fit(table, [replace(regime, stop_when=None)]))
    assert_close(dtr.aalen_johansen(fit(table, [regime], stop_model=None)).estimate, plain.estimate)


def test_a_resample_refits_the_models_of_stopping_and_restarting():
    weights = fit()
    copies = pd.Series(np.arange(900) % 3)
    repeated = pd.concat(
        TABLE[copies[TABLE["person"]].to_numpy() > it].eval(f"person = person + {it}000") for it in (0, 1)
    )
    resampled = weights.resampled(weights.refit(copies[weights.cohort.ids].to_numpy(float)))
    for estimate in (dtr.aalen_johansen, dtr.treated_proportion):
        assert_close(estimate(weights).statistic(resampled), estimate(fit(repeated.reset_index())).values, 1e-7)


@pytest.mark.parametrize("steps", [1, 2])
def test_fitted_errors_come_from_the_derivative_through_every_model(steps):
    weights = fit(courses(stepped_ward(500, 3, steps)), cohort={"horizon": 3, "steps_per_period": steps})
    direction = np.random.default_rng(0).normal(size=500)
    for curves in (dtr.aalen_johansen(weights, fitted_se=True), dtr.doubly_robust(weights, "old", times=[])):
        up, down = (curves.statistic(weights.refit(1 + nudge * direction))[:, 0, -2] for nudge in (1e-4, -1e-4))
        ours = [curves.jackknife.influence(regime).at(3)[0] @ direction for regime in range(4)]
        assert_close(ours, (up - down) / 2e-4, 1e-4)


def test_the_bootstrap_gives_the_time_on_treatment_intervals():
    shares = dtr.treated_proportion(fit())
    last = dtr.bootstrap(shares, replicates=40).intervals(shares).query("time == 3")
    assert (last["periods_on_treatment_boot_lower"] < last["periods_on_treatment"]).all()
    assert (last["periods_on_treatment_boot_upper"] > last["periods_on_treatment"]).all()


def test_imputations_are_pooled():
    other = TABLE.assign(old=1 - TABLE["old"] * (TABLE["person"] % 5 > 0))
    pooled = fit(pd.concat([TABLE.assign(imp=1), other.assign(imp=2)]), cohort={"imputation": "imp"})
    for estimate in (dtr.aalen_johansen, dtr.treated_proportion):
        assert_close(estimate(pooled).values, np.mean([estimate(fit(it)).values for it in (TABLE, other)], axis=0))


def test_a_learner_fits_each_switch():
    logistic, boosted = (dtr.aalen_johansen(fit(treatment_learner=it)) for it in (None, "gradient_boosting"))
    assert boosted.weights.stop.model.learner is not None
    assert (np.abs(boosted.estimate - logistic.estimate)[:, 0, -1] < logistic.se[:, 0, -1]).all()


def test_a_stop_model_that_lacks_what_prompts_stops_fails_its_check():
    weights = fit(courses(ward(6000, 4)), stop_model="periods_on")
    assert weights.check_models().flagged == {"stop": ["score"]}
    chosen = dtr.select(dtr.aalen_johansen(weights))
    assert np.isfinite(pick(chosen.check_models(), "shift", model="stop", by="score")).all()
    assert "score" in set(chosen.confounding()["left_out"])


def test_a_stop_that_few_make_when_it_is_due_is_thin_support():
    table = ward(900, 4)
    table.loc[(table["person"] % 40 == 0) & (table["day"] == 3), "treated"] = 0
    thin = dtr.diagnose(fit(table, COURSES[:1], stop_model="1")).thin
    assert "fewer than 10 stopped when it said to" in thin["1 days"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (ward(300, 4), {}, "'1 days' has a rule for stopping, but 'treated' never goes back to 0"),
        (TABLE.assign(treated=1 * (TABLE["day"] == TABLE["person"] % 5)), {}, "seems to record only the start"),
        (TABLE, {"stop_model": None}, r"needs weights\.stop_model"),
        (
            TABLE[TABLE["person"] < 150],
            {"restart_model": "score * old * sex * noise"},
            r"restarts .* weights\.restart_model",
        ),
        (
            TABLE.assign(treated=TABLE["treated"].mask(TABLE.groupby("person")["treated"].shift() == 1)),
            {},
            "With stop_when, use 0 or 1",
        ),
    ],
)
def test_what_cannot_be_estimated_is_refused(table, options, message):
    with pytest.raises(dtr.InputError, match=message):
        fit(table, COURSES, **options)


def test_the_keys_of_stopping_need_stop_when():
    with pytest.raises(dtr.InputError, match="give stop_when: false"):
        dtr.Regime("stay on", True, may_stop_when="score == 0")


def test_a_start_that_is_due_counts_though_a_stop_follows_in_its_period():
    regimes = FIRST_START, replace(FIRST_START, name="stay on", stop_when=False)
    weights = fit(courses(stepped_ward(400, 3, 3)), regimes, {"horizon": 3, "steps_per_period": 3})
    first, staying, _ = dtr.diagnose(weights).summary()["started"]
    assert staying == first > 0
