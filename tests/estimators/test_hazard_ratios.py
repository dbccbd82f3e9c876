"""Hazard ratios against statsmodels' fit to the cloned rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import dtrlib as dtr
from tests.ward import assert_close, by_hand, cohort_of, pick, thresholds, ward, weights_of


@pytest.mark.parametrize(("formula", "terms"), [("regime * time", "time"), ("regime + C(time) + old", "C(time) + old")])
@pytest.mark.parametrize("reference", ["observed", "from 3"])
@pytest.mark.filterwarnings("ignore:.*cov_type not fully supported")
def test_they_are_those_of_a_weighted_pooled_logistic_model_of_two_arms(formula, terms, reference):
    weights = weights_of(ward(600, loss=True))
    ratios = dtr.fit_msm(weights, formula, baseline=["old"]).hazard_ratios(reference)
    rows, panel = weights.cohort.to_frame().sort_index(), weights.cohort.panel
    arms = pd.concat(
        rows.assign(arm=arm, time=panel.time, w=weights.of(weights.index(name)))
        for arm, name in enumerate([reference, "from 1"])
    ).query("w > 0")
    for outcome, column, at_risk in (("event", "died", arms.query("home == 0")), ("competing", "home", arms)):
        model = sm.GLM.from_formula(
            f"{column} ~ arm + {terms}", at_risk, family=sm.families.Binomial(), var_weights=at_risk["w"]
        )
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": at_risk["person"], "use_correction": False})
        ours = [pick(ratios, name, regime="from 1", outcome=outcome)[0] for name in ("estimate", "lower", "upper")]
        assert_close(np.log(ours), [fit.params["arm"], *fit.conf_int().loc["arm"]], 1e-5)
    assert reference not in set(ratios["regime"])


@pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")
def test_an_arm_without_events_has_none():
    table = by_hand(*["2T 2TH"] * 5, *["2 2D"] * 5, *["0 0H"] * 5, *["0T 0TD"] * 2)
    weights = dtr.fit_weights(cohort_of(table), thresholds(1), treatment_model="1")
    ratios = dtr.fit_msm(weights, "regime").hazard_ratios()
    assert np.isnan(pick(ratios)).all()
    assert np.isfinite(pick(ratios, outcome="competing")).all()
