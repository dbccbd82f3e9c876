"""Studies in which a gain would be false, and estimators that went wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import t

import dtrlib as dtr
from benchmarks.simulation.untidy import MODEL, simulate
from dtrlib.display import cautions
from tests.shared import shared
from tests.ward import assert_close, cohort_of, stepped_ward, ward, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


def fault(name, **overrides):
    return dtr.open_study(shared(f"faults/{name}/params.yml"), overrides)


def test_comfort_care():
    study = fault("comfort_care")
    assert study.checks.flagged == {"treatment": ["comfort"]}
    assert list(study.table("unused")["added"]) == ["comfort"]
    suspended = fault("comfort_care", rules_apply_when="comfort == 0")
    assert_close(suspended.curves["aj"].standings().agg(["min", "max"]), [0.184, 0.193], 0.0005)
    assert suspended.warnings == ()


def test_an_ever_treated_flag():
    assert fault("ever_treated_flag").warnings == ()
    with pytest.raises(dtr.InputError, match="'operated', which looks ahead"):
        fault("ever_treated_flag", **{"weights.treatment_model": "age + operated"})


def test_the_reported_inputs_of_the_two_estimators():
    assert_close(fault("msm_outcome_at_visit").curves["msm"].risk("usual"), 78 / 181)
    assert np.diff(fault("dr_curve_falls").curves["dr"].estimate).min() >= 0


@pytest.mark.parametrize("at_a_visit", [True, False])
def test_with_steps_a_saturated_msm_is_aalen_johansen(at_a_visit):
    table = stepped_ward(900, loss=True)
    if at_a_visit:
        table = table[table.groupby("person")["died"].transform("max") == 0]
        table = table.assign(died=1 * table.eval("day == 11 and score < 2 and home == 0 and lost == 0"))
    regimes = [dtr.Regime("never", False), dtr.Regime("high", "score >= 2")]
    weights = dtr.fit_weights(cohort_of(table, 3, steps_per_period=4), regimes, treatment_model="score", loss_model="1")
    assert_close(dtr.fit_msm(weights, "regime * C(time)").values, dtr.aalen_johansen(weights).values, 1e-8)


def test_a_doubly_robust_curve_never_falls():
    for seed in range(5):
        curves = dtr.doubly_robust(weights_of(ward(120, 12, seed, loss=True)), "old + score")
        assert np.nanmin(np.diff(curves.estimate)) >= 0
        assert_close(curves.time_lost, curves.estimate[..., :-1].sum(axis=-1) + 0 * curves.estimate[..., -1])


@pytest.mark.parametrize(("model", "moved"), [(MODEL, False), ("time + age", True)])
def test_a_negative_control_shows_confounding(tmp_path, model, moved):
    simulate(None, 6000, 5, np.random.default_rng(0)).to_csv(tmp_path / "ward.csv", index=False)
    params = {
        "data": {
            "path": "ward.csv",
            "id": "id",
            "time": "day",
            "treatment": "treated",
            "event": "died",
            "competing": "left",
        },
        "horizon": 5,
        "regimes": [{"name": "lab > {x}", "start_when": "lab > x", "grid": {"x": [0, 9]}}],
        "weights": {"treatment_model": model},
        "outcomes": [{"name": "Leaving", "event": "competing", "negative_control": True, "horizon": 4}],
    }
    (tmp_path / "params.yml").write_text(yaml.safe_dump(params))
    study = dtr.open_study(tmp_path / "params.yml")
    assert study.table("outcomes")["flagged"].any() == moved
    assert any("“Leaving”, a negative control" in warning for warning in study.warnings) == moved


def test_a_steadier_rule_can_show_a_gain_that_the_winner_cannot():
    curves = dtr.aalen_johansen(weights_of(ward(days=1), treatment_model="score"))
    estimate = curves.estimate.copy()
    estimate[:, 0, -1] = 0.05, 0.07, 0.1, 0.1
    errors = replace(curves.jackknife, at_horizon=np.diag([0.04, 0.005, 0.01, 0]) ** 2, shortfall=np.zeros(4))
    chosen = dtr.select(replace(curves, estimator="dr", estimate=estimate, jackknife=errors))
    assert (chosen.best, chosen.difference.upper > 0, chosen.gains) == ("from 1", True, ["from 2"])
    assert "Under “from 2” the difference is −3.0" in cautions.other_gains(
        chosen.regimes, chosen.gains, chosen.difference, curves.words()
    )


@pytest.mark.parametrize(
    ("needed", "said"), [(1.5, "not large: comfort, which no model uses,"), (2.5, "That is large")]
)
def test_an_e_value_is_set_beside_the_strongest_column(needed, said):
    measured = pd.DataFrame({"left_out": ["", "age", ""], "added": ["", "", "comfort"], "e_value": [1, 1.2, 1.9]})
    assert said in cautions.strength(needed, measured, dtr.diagnose(weights_of(ward())).words())


def test_few_unequal_clusters_widen_the_intervals_and_leave_the_errors():
    table = ward(600).assign(hospital=lambda it: np.minimum(it["person"] // 60, 7))
    cohort = cohort_of(table, cluster="hospital")
    curves = dtr.aalen_johansen(dtr.fit_weights(cohort, [dtr.Regime("never", False)], treatment_model="score"))
    gap = dtr.contrasts(curves, times=[5]).iloc[0]
    clusters = 600**2 / (7 * 60**2 + 180**2)
    expected = t.ppf(0.975, clusters - 1) * np.sqrt(clusters / (clusters - 1))
    assert_close((gap["upper"] - gap["estimate"]) / gap["se"], expected, 1e-6)
    assert_close(dtr.select(curves).difference.naive_upper, gap["upper"], 1e-6)
