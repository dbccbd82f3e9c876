"""A contrast that was named in advance, and that contrast within subgroups."""

import numpy as np
import pytest

import dtrlib as dtr
from tests.shared import shared
from tests.ward import assert_close, pick, thresholds, ward, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module", params=["aj", "dr"])
def curves(request):
    weights = weights_of(ward(3000, 4), thresholds(1, 2, 3, 9))
    return dtr.aalen_johansen(weights) if request.param == "aj" else dtr.doubly_robust(weights, "old + score", times=[])


def test_a_named_contrast_has_the_plain_intervals(curves):
    named = dtr.select(curves, regime="from 3", reference="from 1")
    plain = dtr.contrasts(curves, "from 1", times=[4]).query("regime == 'from 3' and outcome == 'event'")
    assert_close(named.contrast()[LIMITS], plain[LIMITS])
    estimate, lower, upper = plain[LIMITS].iloc[1]
    assert_close(named.e_values()["ratio"], [estimate, np.clip(1, lower, upper)])
    assert_close(named.confounding()["difference"][0], plain["estimate"].iloc[0], 1e-6)


def test_with_only_a_reference_the_best_of_the_others_is_set_against_it(curves):
    best, second = curves.standings().index[:2]
    chosen = dtr.select(curves, reference=best)
    assert (chosen.best, chosen.reference) == (second, best)
    plain = dtr.select(curves, regime=second, reference=best).contrast()
    assert_close(chosen.contrast()["estimate"], plain["estimate"])
    assert (chosen.contrast().eval("upper - lower") > plain.eval("upper - lower")).all()


def test_a_misfit_is_weighed_against_the_named_contrast():
    risks = dtr.aalen_johansen(weights_of(ward(5000, 4), thresholds(1, 9), treatment_model="old"))
    moves = [
        pick(dtr.select(risks, regime=one, reference=other).check_models(), "move", by="score")
        for one, other in (("from 1", "from 9"), ("from 9", "from 1"))
    ]
    assert moves[0] < -0.02
    assert_close(moves[0], -moves[1])


def test_a_subgroup_has_its_stratum_s_contrast(curves):
    rows = dtr.select(curves, regime="from 2", reference="from 9").subgroups(["sex", "old", "noise > 0"]).to_frame()
    assert rows["level"][::2].tolist() == ["female", "male", "no", "yes", "no", "yes"]
    old = curves.weights.cohort.measured("old").to_numpy() == 1
    within = curves.within(old) if curves.estimator == "dr" else dtr.aalen_johansen(curves.weights.within(old))
    expected = dtr.select(within, regime="from 2", reference="from 9").contrast()
    assert_close(rows.query("variable == 'old' and level == 'yes'")[LIMITS], expected[LIMITS], 1e-6)


def test_the_test_of_interaction_holds_its_level_and_finds_one_that_is_there():
    table = ward(6000, 3)
    coins = np.random.default_rng(0).integers(3, size=(60, 6000))
    table = table.assign(**{f"coin{place}": coin[table["person"]] for place, coin in enumerate(coins)})
    named = dtr.select(dtr.aalen_johansen(weights_of(table, thresholds(1, 9))), regime="from 1", reference="from 9")
    rows = named.subgroups([*table.filter(like="coin"), "score >= 2"]).to_frame().query("measure == 'difference'")
    *null, real = rows.drop_duplicates("variable")["p_interaction"]
    # Four standard errors of the mean of 60 uniform values.
    assert np.mean(null) == pytest.approx(0.5, abs=0.15)
    assert np.mean(np.array(null) < 0.05) < 0.15
    assert real < 0.05


def test_subgroups_are_shown_but_none_that_a_few_people_set_apart(curves):
    chosen = dtr.select(curves)
    shown = chosen.subgroups(["sex"])
    assert "Interaction was tested for 1 variable" in repr(shown.describe())
    assert shown.table().to_frame()["Subgroup"].str.startswith(("female", "male")).all()
    assert "Sex: male" in shown.plot().to_json()
    with pytest.warns(dtr.AnalysisWarning, match="not shown"):
        assert chosen.subgroups(["person == 5"]).to_frame().empty
    with pytest.raises(dtr.InputError, match="write a condition"):
        chosen.subgroups(["noise"])


def test_the_rare_outcome_s_own_ratio_leads():
    primary = {"regime": "continue screening", "reference": "stop screening"}
    study = dtr.open_study(shared("faults/rare_head_to_head/params.yml"), {"primary": primary})
    assert pick(study.table("primary"), measure="ratio").round(2) == [0.58]
    assert study.table("e_values")["ratio"][0] == pytest.approx(0.58, abs=0.005)
    with pytest.raises(dtr.InputError, match=r"primary\.regime: there is no regime 'continue'"):
        dtr.open_study(shared("faults/rare_head_to_head/params.yml"), {"primary.regime": "continue"})
