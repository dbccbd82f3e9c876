"""Each key of the params reaches the analysis: the files hold what the library gives for it."""

import numpy as np
import pytest

import dtrlib as dtr
from tests.studies.studies import TABLE, in_python
from tests.ward import assert_close, pick, thresholds, ward

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.base.errors.AnalysisWarning")


def assert_holds(table, result, columns=("estimate",), keys=("regime", "estimator", "outcome", "time")):
    """The file's table has each row of the result."""
    expected = result if hasattr(result, "columns") else result.to_frame()
    found = expected[list(keys)].merge(table, how="left", validate="1:1")
    assert_close(found[list(columns)], expected[list(columns)])


def assert_folds(table, cv):
    assert table["regime"].tolist() == cv.to_frame()["regime"].tolist()
    assert_close(table[["train", "test"]], cv.to_frame()[["train", "test"]])


def test_the_defaults(plain):
    weights = in_python()
    assert_holds(plain["curves"], dtr.aalen_johansen(weights), ["estimate", "se", "lower", "upper"])
    assert_holds(plain["curves"], dtr.fit_msm(weights))
    assert_holds(plain["fixed_competing"], dtr.fixed_competing_hazard(weights))
    assert_folds(plain["cv"], dtr.cross_validate(weights))
    capped = dtr.aalen_johansen(in_python(truncate=dtr.Truncation(percentile=95)))
    assert_close(pick(plain["robustness"], percentile=95), pick(capped, time=3))


@pytest.mark.parametrize(
    ("setting", "cap"),
    [("{value: 4}", {"value": 4}), ("{percentile: 90}", {"percentile": 90}), ("0.9", {"percentile": 90})],
)
def test_truncate_and_what_it_changed(folder, plain, setting, cap):
    results, weights = folder.run(f"weights.truncate={setting}"), in_python(truncate=dtr.Truncation(**cap))
    assert_holds(results["curves"], dtr.aalen_johansen(weights))
    changed = results["truncation"]
    assert_close(changed["risk_before"], pick(plain["curves"], estimator="aj", time=3))
    assert_close(changed["risk_after"], pick(results["curves"], estimator="aj", time=3))
    before, after = (dtr.clone_table(each, regimes=["from 1"])["ipc_weight"] for each in (in_python(), weights))
    assert changed["rows_capped"][0] == (after < before).sum() > 0


@pytest.mark.parametrize(("setting", "stabilize"), [("true", True), ("C(time)", "C(time)")])
def test_stabilize_moves_the_msm_and_leaves_aalen_johansen(folder, plain, setting, stabilize):
    curves = folder.run(f"weights.stabilize={setting}")["curves"]
    assert_holds(curves, dtr.fit_msm(in_python(), stabilize=stabilize))
    assert_close(pick(curves, estimator="aj"), pick(plain["curves"], estimator="aj"))
    assert not np.allclose(pick(curves, estimator="msm"), pick(plain["curves"], estimator="msm"))


def test_baseline_columns_give_strata_and_a_choice_for_each(folder):
    results, weights = (
        folder.run("msm={formula: regime * old + time, baseline: [old]}", "cv.estimator=msm"),
        in_python(),
    )
    model = dtr.fit_msm(weights, "regime * old + time", baseline=["old"])
    assert_holds(results["curves"], model)
    assert_folds(results["cv"], dtr.cross_validate(weights, msm=model))
    assert_folds(results["strata_cv"], dtr.cross_validate(weights, msm=model, strata=["old"]))
    share = TABLE.query("day == 0")["old"].mean()
    young, old = (pick(results["strata"], stratum=f"old = {value}", estimator="msm") for value in (0, 1))
    assert_close((1 - share) * young + share * old, pick(results["curves"], estimator="msm"))
    assert "old" in pick(results["coefficients"], "term", model="msm_event")


def test_strata_of_two_columns(folder):
    results, weights = folder.run("strata=[sex, old]"), in_python()
    people = TABLE.query("day == 0").set_index("person").loc[weights.cohort.ids].eval("sex == 'male' and old == 0")
    stratum = results["strata"].query("stratum == 'sex = male, old = 0'")
    assert_holds(stratum, dtr.aalen_johansen(weights.within(people.to_numpy())), ["estimate", "se"])
    assert set(results["strata"]["estimator"]) == {"aj"}
    assert_folds(results["strata_cv"], dtr.cross_validate(weights, strata=["sex", "old"]))


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (["cv.folds=3", "cv.repeats=2", "seed=7"], {"folds": 3, "repeats": 2, "seed": 7}),
        (["cv.fold_column=fold", "cv.refit_weights=true"], {"folds": "fold", "refit_weights": True}),
    ],
)
def test_cross_validation(folder, settings, options):
    results, cv = folder.run(*settings), dtr.cross_validate(in_python(), **options)
    assert_folds(results["cv"], cv)
    assert_close(pick(results["cv_curves"], "cross_validated", time=3), [cv.risk])
    assert results["cv_wins"]["wins"].sum() == len(results["cv"])


def test_estimators_and_the_outcome_model(folder):
    results, weights = folder.run("estimators=[direct, dr]", "dr={outcome_model: C(score), times: 2}"), in_python()
    assert set(results["curves"]["estimator"]) == set(results["contrasts"]["estimator"]) == {"aj", "direct", "dr"}
    for curves in (dtr.direct(weights), dtr.doubly_robust(weights, "C(score)", times=[2])):
        assert_holds(results["curves"], curves, ["estimate", "se"])


def test_a_learner(folder):
    results = folder.run("weights.treatment_learner=gradient_boosting", "seed=2")
    assert_holds(results["curves"], dtr.aalen_johansen(in_python(treatment_learner="gradient_boosting", seed=2)))


def test_grace(folder):
    expected = dtr.aalen_johansen(in_python(regimes=thresholds(1, 2, 3, grace=1)))
    assert_close(pick(folder.run("regimes.0.grace=1")["curves"], estimator="aj"), pick(expected))


def test_bootstrap_contrasts_and_confidence_level(folder):
    contrasts = "contrasts={reference: [observed, from 2], times: [2]}"
    results = folder.run("bootstrap.replicates=10", "confidence_level=0.8", "seed=4", contrasts)
    weights = in_python()
    aj, model = dtr.aalen_johansen(weights, level=0.8), dtr.fit_msm(weights)
    treated = dtr.treated_proportion(weights)
    resampled = dtr.bootstrap(aj, model, treated, replicates=10, seed=4, level=0.8)
    boot = ["boot_se", "boot_lower", "boot_upper"]
    assert_holds(results["curves"], resampled.intervals(aj), ["lower", "upper", *boot])
    assert_holds(results["curves"], resampled.intervals(model), boot)
    assert_holds(results["treated"], resampled.intervals(treated), boot, ["regime", "time"])
    assert set(results["contrasts"]["time"]) == {2}
    for reference in ("observed", "from 2"):
        expected = dtr.contrasts(aj, reference, times=[2], bootstrap=resampled)
        keys = ["regime", "reference", "estimator", "outcome", "measure"]
        assert_holds(results["contrasts"], expected, ["estimate", "lower", "upper", *boot], keys)
    assert_close(results["best"]["upper"], dtr.select(aj, seed=4).summary()["upper"])
    assert results.manifest["failed_replicates"] == 0


def test_robustness(folder):
    results = folder.run("robustness={truncation_percentiles: [80], fixed_competing: false}")
    assert set(results["robustness"]["percentile"]) == {80, 100}
    assert "fixed_competing" not in results


def test_min_count_hides_small_counts_and_no_estimate(folder, plain):
    results = folder.run("report.min_count=11")
    counts = ["compatible", "events", "competing", "due", "started"]
    before = plain["diagnostics"][counts]
    small = (before > 0) & (before < 11)
    assert small.any(axis=None)
    small.loc[results["diagnostics"]["withheld"]] = True
    assert_close(results["diagnostics"][counts], before.mask(small))
    assert results["curves"].equals(plain["curves"])


def test_a_study_with_no_competing_event_or_loss(folder):
    folder.save(ward(400, days=3, competing=False))
    results = folder.run("data.competing=null", "data.lost=null", "weights.loss_model=null", "estimators=[msm, dr]")
    assert (pick(results["curves"]) > 0).all()
    assert not results["curves"].query("outcome == 'competing'")["estimate"].any()
    assert "fixed_competing" not in results


def test_a_thin_winner_is_flagged_wherever_it_is_shown(folder):
    # Of those who start at once, keep five who go home, so that starting everyone looks best.
    starters = TABLE.query("day == 0 and treated == 1")["person"]
    kept = TABLE.query("day == 0 and treated == 1 and died == 0 and home == 1")["person"][:5]
    folder.save(TABLE[~TABLE["person"].isin(set(starters) - set(kept))])
    results = folder.run("regimes.0.grid.x=[0, 4]")
    assert results.manifest["best_regime"] == "from 0"
    assert any("The best regime, 'from 0', has thin support" in text for text in results.manifest["warnings"])
    for name in ("curves", "treated", "contrasts", "best", "selection", "cv", "cv_wins", "support"):
        assert pick(results[name], "thin_support", regime="from 0").all()
    assert not pick(results["curves"], "thin_support", regime="observed").any()


def test_a_study_in_which_every_regime_runs_out_chooses_none(folder):
    folder.save(TABLE[~TABLE["person"].isin(TABLE.query("day == 0 and treated == 1")["person"])])
    results = folder.run("regimes.0.grid.x=[0]", "bootstrap.replicates=4", "estimators=[msm, direct, dr]")
    assert results.manifest["best_regime"] is None
    assert np.isnan(pick(results["curves"], regime="from 0")).all()
    assert results["cv"]["regime"].isna().all()
    assert "best" not in results
