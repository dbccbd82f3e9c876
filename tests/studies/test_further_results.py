"""The keys for the lead estimator, secondary outcomes and errors that allow for the models."""

import numpy as np
import pytest

import dtrlib as dtr
from tests.studies.studies import TABLE, in_python
from tests.ward import TREATMENT_MODEL, assert_close, pick, ward, weights_of


def test_the_doubly_robust_estimator_can_choose_and_lead(folder):
    results = folder.run("cv.estimator=dr", "strata=old", "bootstrap.replicates=4", "dr.bootstrap=true")
    curves = dtr.doubly_robust(in_python(), TREATMENT_MODEL)
    assert (results.manifest["lead_estimator"], results.manifest["best_regime"]) == ("dr", curves.best)
    assert_close(results["best"].iloc[:, 2:8], dtr.select(curves).summary().iloc[:, 2:])
    assert_close(results["cv"]["test"], dtr.cross_validate(curves.weights, dr=curves).to_frame()["test"])
    assert set(results["strata_cv"]["estimator"]) == {"dr"}
    assert np.isfinite(pick(results["strata"], "boot_se", estimator="dr")).all()


def test_without_that_key_aalen_johansen_leads(folder):
    results = folder.run("estimators=dr", "bootstrap.replicates=4")
    assert_close(results["best"]["estimate"][0], np.min(pick(results["curves"], estimator="aj", time=3)[:-1]))
    assert np.isnan(pick(results["curves"], "boot_se", estimator="dr")).all()


def test_restricted_means_are_the_sums_of_the_curves(folder):
    results = folder.run("estimators=[msm, direct, dr]")
    keys = ["regime", "estimator", "outcome"]
    sums = results["curves"].query("time < 3").groupby(keys)["estimate"].sum()
    assert_close(results["means"].set_index(keys).loc[sums.index, "estimate"], sums)


def test_fitted_errors_stand_beside_the_known_weights_ones(folder):
    results = folder.run("weights.fitted_se=true")
    known, fitted = dtr.aalen_johansen(in_python()), dtr.aalen_johansen(in_python(), fitted_se=True)
    assert_close(pick(results["curves"], "se", estimator="aj"), pick(known, "se"))
    assert_close(pick(results["curves"], "fitted_se", estimator="aj"), pick(fitted, "se"))
    assert_close(pick(results["contrasts"], "fitted_upper", estimator="aj"), pick(dtr.contrasts(fitted), "upper"))
    assert_close(pick(results["means"], "difference_fitted_se", estimator="aj"), pick(fitted.means(), "difference_se"))


def test_secondary_outcomes_equal_studies_of_their_own(folder):
    table = ward(400, days=5, loss=True)
    folder.save(table)
    outcomes = "[{name: home, event: competing}, {name: any, event: either}, {name: soon, horizon: 2}, "
    results = folder.run(f"outcomes={outcomes}{{name: late, horizon: 5}}]", "estimators=[msm, dr]")
    alone = {
        "home": (table.rename(columns={"home": "died", "died": "home"}), 3, 3),
        "any": (table.assign(died=table["died"] | table["home"]).drop(columns="home"), 3, 3),
    }
    for name, (rows, fitted_to, horizon) in (alone | {"soon": (table, 3, 2), "late": (table, 5, 5)}).items():
        weights, ours = weights_of(rows, horizon=fitted_to), results["outcomes"].query(f"outcome == '{name}'")
        assert (ours["time"].max(), set(ours["refitted"])) == (horizon, {name == "late"})
        ours = ours.drop(columns="outcome").query(f"time == {horizon}")
        for curves in (dtr.aalen_johansen(weights), dtr.fit_msm(weights), dtr.doubly_robust(weights, TREATMENT_MODEL)):
            gaps = dtr.contrasts(curves, times=[horizon])
            where = {"estimator": curves.estimator}
            assert_close(pick(ours, measure="risk", **where), pick(curves, time=horizon, **where), 1e-7)
            assert_close(pick(ours, "upper", measure="ratio", **where), pick(gaps, "upper", measure="ratio"), 1e-6)
    assert results["best"].equals(folder.run()["best"])


def test_a_wrong_model_is_warned_of(folder):
    folder.save(ward(4000, days=3, loss=True))
    assert not [each for each in folder.run("estimators=dr").manifest["warnings"] if "model" in each]
    wrong = folder.run("estimators=dr", "weights.treatment_model=time", "dr.outcome_model=score").manifest["warnings"]
    assert any("treatment model does not fit by score" in each for each in wrong)
    assert any("differ by more than chance" in each for each in wrong)


def test_refitting_the_weights_is_said_to_be_idle_when_the_doubly_robust_estimator_leads(folder):
    warned = folder.run("cv.estimator=dr", "cv.refit_weights=true").manifest["warnings"]
    assert any("cv.refit_weights has no effect" in each for each in warned)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["outcomes=[{name: a}, {name: a}]"], "same name"),
        (["weights.fitted_se=true", "weights.loss_learner=random_forest"], "needs logistic"),
    ],
)
def test_keys_that_cannot_go_together(folder, capsys, settings, words):
    assert folder.status(*settings) == 2
    assert words in capsys.readouterr().err


def test_another_outcome_needs_a_competing_event():
    with pytest.raises(dtr.InputError, match="needs a competing event"):
        weights_of(ward(competing=False)).for_outcome("either")
    assert weights_of(TABLE).for_outcome("either").cohort.summary()["events"] == TABLE[["died", "home"]].sum().sum()
