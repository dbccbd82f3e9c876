"""Large cohorts on which the estimates must reach a known truth."""

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.simulated import continuous
from dtrlib.workbench.data.simulated.daily import ROLES, TREATMENT_MODEL
from tests.ward import pick, thresholds, true_curve, ward, weights_of


@pytest.fixture(scope="module")
def large():
    return ward(100_000, loss=True)


def errors(weights, estimator=dtr.aalen_johansen):
    """How many standard errors each curve is from the truth, with usual care last."""
    truth = [*(true_curve(each.thresholds["x"], each.grace) for each in weights.regimes), true_curve(None)]
    curves = estimator(weights)
    return np.abs(curves.estimate[:, 0] - truth) / curves.se[:, 0]


@pytest.mark.parametrize("estimator", [dtr.aalen_johansen, dtr.direct])
def test_weighted_estimates_reach_the_exact_risks(large, estimator):
    regimes = [*thresholds(0, 2, 4), *thresholds(1, grace=2), *thresholds(2, grace=1)]
    # Of 30 normal errors, the largest is under 3.5 in all but one case in 70.
    assert errors(weights_of(large, regimes), estimator).max() < 3.5


def test_usual_care_misses_them_without_the_loss_weights(large):
    assert errors(weights_of(large, loss_model="time"))[-1, -1] > 3.5


def test_on_the_simulated_icu_weighted_estimates_reach_the_truth_and_unweighted_ones_miss_it():
    cohort = dtr.Cohort(dtr.simulate_aki(60_000, days=10), **ROLES, horizon=10)
    regimes = dtr.regime_grid("pH < {x}", "creatinine_stage >= 2 and (ph < x or oliguria_stage == 3)", x=[7.05, 7.2])
    truth = dtr.true_risks(regimes, days=10)

    def distances(model):
        curves = dtr.aalen_johansen(dtr.fit_weights(cohort, regimes, treatment_model=model))
        gap = pick(curves, time=10) - pick(truth, time=10)
        return np.abs(gap) / np.hypot(pick(curves, "se", time=10), pick(truth, "se", time=10))

    assert distances(TREATMENT_MODEL).max() < 3
    assert distances("1")[:-1].min() > 3


def test_windows_permissions_and_history_reach_the_truth():
    cohort = dtr.Cohort(dtr.simulate_aki(60_000, days=6), **ROLES, horizon=6)
    regimes = [
        dtr.Regime("uniform", "ph < 7.25", grace=3, timing="uniform"),
        dtr.Regime("usual", "ph < 7.25", grace=3),
        dtr.Regime("may", "ph < 7.1", may_start_when="time >= 2"),
        dtr.Regime("held", "held(ph < 7.28, 2) and ever(sofa > 9)"),
        dtr.Regime("falling", "ph < lag(ph) - 0.12"),
    ]
    truth = dtr.true_risks(regimes, days=6)
    curves = dtr.aalen_johansen(dtr.fit_weights(cohort, regimes, treatment_model=TREATMENT_MODEL))
    for outcome in ("event", "competing"):
        where = {"time": 6, "outcome": outcome}
        gap = pick(curves, **where) - pick(truth, **where)
        assert (np.abs(gap) < 3.5 * np.hypot(pick(curves, "se", **where), pick(truth, "se", **where))).all()


@pytest.mark.slow
def test_on_records_in_continuous_time_steps_find_no_gain_where_one_clock_does():
    files = continuous.simulate_records(60_000, days=7, seed=0, effect=0)

    def z_scores(step):
        prepared = prepare(Records.model_validate(continuous.RECORDS | {"step": step}), 7, files)
        cohort = dtr.Cohort(prepared.table, **prepared.roles, horizon=7, steps_per_period=prepared.steps)
        regimes = [dtr.Regime("never", False), dtr.Regime("acidotic", "ph < 7.2")]
        weights = dtr.fit_weights(cohort, regimes, treatment_model=continuous.TREATMENT_MODEL)
        gaps = dtr.contrasts(dtr.aalen_johansen(weights), times=[7])
        gaps = gaps.query("measure == 'difference' and outcome == 'event'")
        return (gaps["estimate"] / gaps["se"]).to_numpy()

    assert np.abs(z_scores(None)).max() < 3
    assert z_scores("24h").min() < -3
