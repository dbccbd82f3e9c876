"""The logistic solver behind the weights, against statsmodels, and what it says when a model is at fault."""

import numpy as np
import pytest

import dtrlib as dtr
from dtrlib.models import logistic
from tests.ward import assert_close, glm, pick, ward, weights_of


def deciding(table):
    return table[table.groupby("person")["treated"].shift(fill_value=0) == 0].assign(time=lambda rows: rows["day"])


def test_coefficients_and_clustered_errors_are_statsmodels():
    table = ward(800, loss=True)
    formulas = {"treatment": "bs(time, df=3) + old * sex + score + noise", "loss": "time + score + treated"}
    ours = weights_of(table, treatment_model=formulas["treatment"], loss_model=formulas["loss"]).coefficients(0.9)
    for model, rows, response in [("treatment", deciding(table), "treated"), ("loss", table, "lost")]:
        clusters = {"groups": rows["person"], "use_correction": False}
        rows = rows.assign(time=rows["day"])
        fit = glm(formulas[model], rows, rows[response], cov_type="cluster", cov_kwds=clusters)
        mine = ours[ours["model"] == model].set_index("term").loc[fit.params.index]
        assert_close(mine["estimate"], fit.params, 1e-8)
        assert_close(mine["se"], fit.bse, 1e-8)
        assert_close(mine[["lower", "upper"]], fit.conf_int(0.1), 1e-8)


def test_a_rare_strong_predictor_is_fitted_from_any_start():
    table = ward(3000).assign(rare=lambda t: 1 * (t["noise"] > 1.9 + 1.6 * (1 - t["treated"])))
    table.loc[deciding(table).query("treated == 0").index[:2], "rare"] = 1
    weights = weights_of(table, treatment_model="rare")
    fit = glm("rare", deciding(table), deciding(table)["treated"])
    assert_close(weights.coefficients()["estimate"], fit.params, 1e-8)
    # Counting the two exceptions 200 times puts the answer far from the fit that a refit starts at.
    exceptions = weights.cohort.ids.isin(deciding(table).query("rare == 1 and treated == 0")["person"])
    copies = dict(zip(weights.cohort.ids, np.where(exceptions, 200.0, 1.0), strict=True))
    rows = deciding(table)
    refit = glm("rare", rows, rows["treated"], rows["person"].map(copies))
    clones = dtr.clone_table(weights.refit(np.array(list(copies.values()))), regimes=["observed"])
    assert_close(clones.loc[rows.index, "propensity"], refit.fittedvalues)


def test_the_units_of_a_covariate_change_nothing():
    table = ward()
    plain, scaled = (
        dtr.aalen_johansen(weights_of(each, treatment_model="score + noise + I(noise ** 2)")).estimate
        for each in (table, table.assign(noise=1e6 + 1e4 * table["noise"]))
    )
    assert_close(scaled, plain)


def test_a_collinear_term_is_named_and_left_out():
    table = ward().assign(young=lambda t: 1 - t["old"])
    with pytest.warns(dtr.AnalysisWarning, match="treatment model leaves out 'young'.*collinear"):
        weights = weights_of(table, treatment_model="time + old + young + score")
    assert_close(dtr.aalen_johansen(weights).estimate, dtr.aalen_johansen(weights_of(table)).estimate)
    with pytest.warns(dtr.AnalysisWarning, match="MSM leaves out 'x'"):
        dtr.fit_msm(weights, "regime + x + time")


def test_separation_is_named():
    table = ward().assign(refuses=lambda t: (t.groupby("person")["treated"].transform("max") == 0) & (t["old"] == 1))
    with pytest.warns(dtr.AnalysisWarning, match="treatment model has separation on 'refuses':"):
        weights = weights_of(table, treatment_model="score + refuses")
    assert pick(dtr.clone_table(weights), "propensity", refuses=1).max() < 1e-8
    with pytest.raises(dtr.InputError, match="complete separation: 'dose'"):
        weights_of(table.assign(dose=table["treated"]), treatment_model="score + dose")


def test_separation_in_the_msm_is_named():
    table = ward().assign(spared=lambda t: (t.groupby("person")["died"].transform("max") == 0) & (t["old"] == 1))
    with pytest.warns(dtr.AnalysisWarning, match="MSM has separation on 'spared':"):
        dtr.fit_msm(weights_of(table), "regime + time + spared", baseline=["spared"])


def test_a_fit_that_has_not_converged_is_an_error_that_names_a_term(monkeypatch):
    monkeypatch.setattr(logistic, "MAX_ITERATIONS", 2)
    with pytest.raises(dtr.InputError, match=r"treatment model did not converge.*'score'"):
        weights_of(ward())


def test_loss_without_a_model_and_a_model_without_loss_are_pointed_out():
    with pytest.warns(dtr.AnalysisWarning, match="no loss model is given"):
        weights_of(ward(loss=True), loss_model=None)
    with pytest.warns(dtr.AnalysisWarning, match="Nobody is lost"):
        weights_of(ward().assign(lost=0))


def test_a_cohort_in_which_nobody_starts_is_refused():
    with pytest.raises(dtr.InputError, match="0 starts of treatment"):
        weights_of(ward().assign(treated=0))
