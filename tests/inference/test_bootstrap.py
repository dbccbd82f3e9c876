"""The person-level bootstrap."""

from dataclasses import replace
from itertools import count

import joblib
import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.base.errors import FitError
from tests.shared import shared
from tests.ward import assert_close, by_hand, cohort_of, pick, thresholds, ward, weights_of


@pytest.fixture(scope="module")
def results():
    weights = weights_of(ward(loss=True))
    return dtr.aalen_johansen(weights), dtr.fit_msm(weights), dtr.treated_proportion(weights)


def error_ratios(weights, replicates):
    table = dtr.bootstrap(dtr.aalen_johansen(weights), replicates=replicates).to_frame()
    return (table["boot_se"] / table["se"])[table["time"] == weights.cohort.horizon]


def test_errors_are_near_the_jackknifes():
    # 400 replicates give an error to 3.5%, and refitting the weights takes a little off.
    assert error_ratios(weights_of(ward(2000, loss=True)), 400).between(0.85, 1.12).all()


def test_errors_are_near_the_jackknifes_on_the_reference_cohort():
    table = pd.read_csv(shared("reference/icu/cohort.csv"))
    cohort = dtr.Cohort(table, id="stay", time="day", treatment="rrt", event="died", competing="discharged", horizon=30)
    regimes = dtr.regime_grid("pH < {x}", "ph < x or anuria == 1", x=[7.05, 7.1, 7.15, 7.2, 7.25])
    weights = dtr.fit_weights(cohort, regimes, treatment_model="time + age + surgical + ph + potassium + sofa + anuria")
    assert error_ratios(weights, 300).between(0.85, 1.15).all()


@pytest.mark.parametrize("truncate", [None, dtr.Truncation(percentile=90), dtr.Truncation(value=3)])
def test_counting_people_again_is_the_analysis_of_a_copied_table(truncate):
    table, regimes = ward(loss=True), [*thresholds(2), *thresholds(1, grace=1)]
    weights = weights_of(table, regimes, truncate=truncate)
    drawn = np.random.default_rng(0).integers(300, size=300)
    copies = pd.DataFrame({"person": drawn, "copy": range(300)}).merge(table)
    copied = weights_of(copies.assign(person=copies["copy"]), regimes, truncate=truncate)
    counted = weights.refit(np.bincount(drawn, minlength=300)[weights.cohort.ids].astype(float))

    def model(each):
        return dtr.fit_msm(each, "regime + time + old", baseline=["old"], stabilize=True)

    for estimator in (dtr.aalen_johansen, dtr.direct, dtr.treated_proportion, model):
        assert_close(estimator(counted).estimate, estimator(copied).estimate)


@pytest.mark.parametrize(("censored", "regime"), [("1H", "from 0"), ("1TL", "observed")], ids=["treatment", "loss"])
def test_the_weights_are_refitted(censored, regime):
    # A saturated model makes the weights of each score add up to its people, so the risk is that score's share.
    table = by_hand(*["1TD"] * 20, *[censored] * 80, *["0TH"] * 50, *["0H"] * 50)
    curves = dtr.aalen_johansen(weights_of(table, thresholds(0), treatment_model="score", loss_model="score"))
    intervals = dtr.bootstrap(curves, replicates=400).intervals(curves)
    assert pick(intervals, "boot_se", regime=regime) == pytest.approx(np.sqrt(0.25 / 200), rel=0.12)
    assert pick(intervals, "se", regime=regime) > 1.5 * np.sqrt(0.25 / 200)


def test_intervals_are_percentiles_of_the_draws(results):
    resampled = dtr.bootstrap(*results, replicates=30, level=0.8)
    for result in results:
        table, draws = resampled.intervals(result), resampled.draws(result).reshape(30, -1)
        assert_close(table[["boot_lower", "boot_upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0, method="weibull"))
        assert_close(table["boot_se"], draws.std(axis=0, ddof=1))
        assert (table["boot_se"] > 0).all()


def test_the_seed_alone_fixes_the_numbers(results):
    def run(**options):
        return dtr.bootstrap(*results, replicates=12, **options).to_frame()

    pd.testing.assert_frame_equal(run(seed=1, jobs=2), run(seed=1, jobs=1), check_exact=True)
    assert not run(seed=1).equals(run(seed=2))


def test_dask_gives_the_same_numbers(results):
    from distributed import Client, LocalCluster

    expected = dtr.bootstrap(*results, replicates=12).to_frame()
    options = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "dashboard_address": None}
    options |= {"host": "127.0.0.1", "protocol": "tcp://"}
    with LocalCluster(**options) as cluster, Client(cluster), joblib.parallel_config("dask"):
        actual = dtr.bootstrap(*results, replicates=12, jobs=-1).to_frame()
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    pd.testing.assert_frame_equal(actual, expected, check_exact=True)


def failing(curves, every):
    """The same curves, but every so many refits do not converge."""
    calls = count(1)

    def statistic(weights):
        if next(calls) % every == 0:
            raise FitError("It did not converge.")
        return curves.statistic(weights)

    return replace(curves, statistic=statistic)


def test_failed_replicates_are_counted_and_left_out(results):
    curves = failing(results[0], every=4)
    with pytest.warns(dtr.AnalysisWarning, match="5 of 20 bootstrap replicates failed: It did not converge"):
        resampled = dtr.bootstrap(curves, replicates=20, jobs=1)
    assert resampled.failed == 5
    assert set(resampled.intervals(curves)["boot_replicates"]) == {15}


def test_a_bootstrap_that_mostly_fails_is_an_error(results):
    with pytest.raises(dtr.InputError, match="20 of 20 bootstrap replicates failed"):
        dtr.bootstrap(failing(results[0], every=1), replicates=20, jobs=1)


def test_resamples_in_which_a_regime_runs_out_are_counted():
    table = by_hand("0T 0T", "0T 0TD", *["0 0D"] * 5, *["0 0"] * 13)
    curves = dtr.aalen_johansen(dtr.fit_weights(cohort_of(table), thresholds(0), treatment_model="1"))
    with pytest.warns(dtr.AnalysisWarning, match="people ran out"):
        intervals = dtr.bootstrap(curves, replicates=200).intervals(curves)
    # A resample misses both starters with a chance of 0.9 ** 20, which is 12%.
    assert 160 < pick(intervals, "boot_replicates", regime="from 0")[-1] < 190
    assert set(pick(intervals, "boot_replicates", regime="observed")) == {200}


def test_what_cannot_be_resampled_is_refused(results):
    aj = results[0]
    with pytest.raises(dtr.InputError, match="same weights"):
        dtr.bootstrap(aj, dtr.aalen_johansen(weights_of(ward())))
    with pytest.raises(dtr.InputError, match="at least 2"):
        dtr.bootstrap(aj, replicates=1)
    with pytest.raises(dtr.InputError, match="not among"):
        dtr.bootstrap(aj, replicates=2).intervals(results[1])


def test_each_result_is_resampled_under_its_own_regimes():
    weights = weights_of(ward())
    whole = dtr.aalen_johansen(weights)
    first, last = (dtr.aalen_johansen(weights.restricted([name])) for name in ("from 1", "from 3"))
    expected = dtr.bootstrap(whole, replicates=5).draws(whole)
    resampled = dtr.bootstrap(first, last, replicates=5)
    assert_close(resampled.draws(first), expected[:, [0, 3]])
    assert_close(resampled.draws(last), expected[:, [2, 3]])


def test_in_each_resample_a_stratum_has_the_whole_cohorts_cap():
    weights = weights_of(ward(days=1), treatment_model="score + noise", truncate=dtr.Truncation(percentile=80))
    old = (weights.cohort.baseline(["old"], "the test")["old"] == 1).to_numpy()
    aj = dtr.aalen_johansen(weights.within(old))
    saturated = dtr.fit_msm(weights, "regime * old", baseline=["old"]).within(old)
    resampled = dtr.bootstrap(aj, saturated, replicates=5)
    assert_close(resampled.draws(aj), resampled.draws(saturated))
