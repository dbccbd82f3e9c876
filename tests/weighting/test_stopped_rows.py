"""People whose rows just stop, counted as lost between their last period and the next."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from scipy.special import expit

import dtrlib as dtr
from tests.ward import LOSS_MODEL, TREATMENT_MODEL, assert_close, cohort_of, glm, thresholds, true_curve, ward


def dropping_out(people, loss=False):
    """The sick and the treated are likelier to have no further row."""
    table = ward(people, loss=loss)
    leaves = np.random.default_rng(1).random(len(table)) < expit(-3 + 0.8 * table["score"] + 0.4 * table["treated"])
    return table[~leaves.groupby(table["person"]).shift(fill_value=False).groupby(table["person"]).cummax()]


def fit(table, loss_model=LOSS_MODEL):
    cohort = cohort_of(table, incomplete="lost")
    return dtr.fit_weights(cohort, thresholds(1, 3), treatment_model=TREATMENT_MODEL, loss_model=loss_model)


def test_the_loss_is_predicted_from_the_last_period_of_those_who_came_through_it():
    table = dropping_out(500)
    through = table.query("died == 0 and home == 0 and day < 4")
    last = ~table["person"].duplicated(keep="last")
    stays = pd.Series(1 - glm(LOSS_MODEL, through, last[through.index]).predict(model_matrix(LOSS_MODEL, table)))
    expected = 1 / stays.groupby(table["person"]).shift(fill_value=1).groupby(table["person"]).cumprod()
    ours = table[["person", "day"]].merge(dtr.clone_table(fit(table), regimes=["observed"]))
    assert_close(ours["ipc_weight"], expected)


@pytest.mark.parametrize("flagged_too", [False, True])
@pytest.mark.slow
def test_every_estimator_reaches_the_truth(flagged_too):
    table = dropping_out(60_000, flagged_too)
    weights, truth = fit(table), [true_curve(threshold)[-1] for threshold in (1, 3, None)]
    robust = [dtr.doubly_robust(each, "C(score) + old", times=[]) for each in (weights, fit(table, "time"))]
    for curves in (dtr.aalen_johansen(weights), dtr.direct(weights), *robust):
        final = curves.summary()
        assert (abs(final["estimate"] - truth) < 3 * final["se"]).all(), curves
