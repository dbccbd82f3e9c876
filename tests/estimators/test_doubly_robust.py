"""The doubly robust estimator, and learners in place of logistic models."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dtrlib as dtr
from tests.ward import assert_close, pick, thresholds, true_curve, ward, weights_of

RIGHT = "C(score) + old"
REGIMES = thresholds(0, 2, 4)
"""At once, when sick, and never. The first and the last are the most confounded."""
TRUTH = np.array([true_curve(threshold, days=3) for threshold in (0, 2, 4, None)])


@pytest.fixture(scope="module")
def large():
    return ward(50_000, days=3, loss=True)


def distance(curves):
    """Standard errors from the truth at the horizon."""
    return np.abs(curves.estimate[:, 0, -1] - TRUTH[:, -1]) / curves.se[:, 0, -1]


def test_it_is_right_with_wrong_weights_where_aalen_johansen_is_not(large):
    weights = weights_of(large, REGIMES, treatment_model="time + sex", loss_model="time")
    robust = dtr.doubly_robust(weights, RIGHT)
    assert (np.abs(robust.estimate[:, 0] - TRUTH) < 3 * robust.se[:, 0]).all()
    assert distance(dtr.aalen_johansen(weights))[[0, 2]].min() > 3


def test_it_is_right_with_a_wrong_outcome_model(large):
    assert distance(dtr.doubly_robust(weights_of(large, REGIMES), "sex", times=[])).max() < 3


@pytest.mark.parametrize("competing", [True, False])
def test_under_usual_care_without_loss_it_is_the_plain_proportion(competing):
    weights = weights_of(ward(competing=competing))
    robust, aj = dtr.doubly_robust(weights, RIGHT), dtr.aalen_johansen(weights)
    assert_close(robust.estimate[-1], aj.estimate[-1], 1e-7)
    assert_close(robust.se[-1], aj.se[-1], 1e-7)


def test_its_standard_error_is_the_spread_of_its_estimates():
    cohorts = (weights_of(ward(500, 3, seed, loss=True), thresholds(2)) for seed in range(50))
    finals = pd.concat(dtr.doubly_robust(each, RIGHT, times=[]).summary().iloc[:1] for each in cohorts)
    # 50 cohorts give the spread to 10%.
    assert finals["se"].mean() == pytest.approx(finals["estimate"].std(), rel=0.25)


def test_late_periods_with_few_people_or_none_do_not_break_it():
    table = ward(400, days=40)
    assert table["day"].max() < 39
    weights = weights_of(table, thresholds(2), horizon=40)
    robust, aj = dtr.doubly_robust(weights, "score + old + noise", times=[10, 20]), dtr.aalen_johansen(weights)
    for time in (10, 20, 40):
        assert (abs(pick(robust, time=time) - pick(aj, time=time)) < pick(aj, "se", time=time)).all()
        assert pick(robust, "se", time=time) == pytest.approx(pick(aj, "se", time=time), rel=0.25)
    assert np.isnan(pick(robust, time=15)).all()


def test_what_it_cannot_do_is_refused_by_name():
    weights = weights_of(ward())
    for options, message in [
        ({"outcome_model": "score + treated"}, "adds the treatment itself"),
        ({"outcome_model": "score + died"}, "not known yet"),
        ({"times": [6]}, "from 1 to the horizon of 5"),
        ({"learner": "magic"}, "gradient_boosting"),
        ({"learner": KNeighborsClassifier()}, "takes sample_weight"),
    ]:
        with pytest.raises(dtr.InputError, match=message):
            dtr.doubly_robust(weights, **{"outcome_model": RIGHT} | options)


@pytest.mark.parametrize(
    "learner",
    [LinearRegression(), make_pipeline(StandardScaler(), LogisticRegression())],
    ids=["regressor", "pipeline"],
)
def test_a_users_outcome_learner_corrects_wrong_weights(learner):
    weights = weights_of(ward(10_000, days=3), REGIMES, treatment_model="time")
    robust = dtr.doubly_robust(weights, RIGHT, learner=learner)
    assert distance(robust).max() < 3 < distance(dtr.aalen_johansen(weights)).max()


def test_gradient_boosting_for_every_model_agrees_with_the_right_logistic_ones():
    table, boosted = ward(3000, days=2, loss=True, competing=False), "gradient_boosting"
    weights = weights_of(table, thresholds(2), treatment_learner=boosted, loss_learner=boosted)
    learnt = dtr.doubly_robust(weights, "score + old", learner=boosted).summary()
    known = dtr.doubly_robust(weights_of(table, thresholds(2)), RIGHT).summary()
    assert (abs(learnt["estimate"] - known["estimate"]) < known["se"] / 2).all()


def test_a_learner_never_sees_the_person_whom_it_predicts():
    # With the id as its only feature, the nearest neighbour would otherwise give each first decision exactly.
    table = ward(days=1)
    weights = weights_of(table, treatment_model="person", treatment_learner=KNeighborsClassifier(1))
    rows = dtr.clone_table(weights, regimes=["observed"])
    assert abs(np.corrcoef(rows["propensity"], rows["treated"])[0, 1]) < 0.2


def test_a_learners_seed_fixes_its_weights():
    def fitted(seed):
        return weights_of(ward(days=2), treatment_learner=LogisticRegression(), seed=seed).to_frame()

    assert fitted(1).equals(fitted(1))
    assert not fitted(1).equals(fitted(2))
