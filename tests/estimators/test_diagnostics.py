"""Support and balance."""

import numpy as np
import pytest

import dtrlib as dtr
from tests.ward import assert_close, cloned, pick, thresholds, ward, weights_of


def effective_size(weights):
    return weights.sum() ** 2 / (weights**2).sum()


@pytest.mark.parametrize("grace", [0, 1])
def test_counts_and_weights_are_those_of_the_cloned_table(grace):
    table, (regime,) = ward(600, 4, loss=True), thresholds(2, grace=grace)
    diagnostics = dtr.diagnose(weights_of(table, [regime]))
    rows = cloned(table, [regime]).query("regime != 'observed'")
    followed = rows[rows["weight"] > 0].groupby("time")
    met = rows["time"].where(rows["score"] >= 2).groupby(rows["id"]).transform("min")
    due = rows[(rows["time"] == met + grace) & (rows["treated_before"] == 0)].groupby("time")
    expected = {
        "compatible": followed.size(),
        "events": followed["event"].sum(),
        "competing": followed["competing"].sum(),
        "effective_size": followed["weight"].agg(effective_size),
        "weight_min": followed["weight"].min(),
        "weight_q75": followed["weight"].quantile(0.75, interpolation="nearest"),
        "weight_max": followed["weight"].max(),
        "due": due.size().reindex(range(4), fill_value=0),
        "started": due["treatment"].sum().reindex(range(4), fill_value=0),
        "chance_of_start": due["p"].mean().reindex(range(4)),
    }
    for column, values in expected.items():
        assert_close(pick(diagnostics, column, regime=regime.name), values, 1e-7)
    final = rows.groupby("id")["weight"].last()
    overall = diagnostics.summary().iloc[0][["compatible", "effective_size", "mean_weight"]]
    assert_close(overall, [(final > 0).sum(), effective_size(final), final.mean()], 1e-7)


def test_only_regimes_with_thin_support_are_flagged():
    table = ward(3000)
    # Nobody with a score of 0 on the first day starts then, though one regime says that they should.
    refusers = table.query("day == 0 and score == 0 and treated == 1")["person"]
    regimes = [*thresholds(2, 4), dtr.Regime("the well", "score == 0 and time == 0")]
    thin = dtr.diagnose(weights_of(table[~table["person"].isin(refusers)], regimes)).thin
    assert list(thin) == ["the well"]
    assert "fewer than 10 started when it said to" in thin["the well"]


def test_a_small_cohort_is_thin_under_every_regime():
    thin = dtr.diagnose(weights_of(ward(25), treatment_model="1")).thin
    assert len(thin) == 4
    assert all("effective sample size is under 30" in reason for reason in thin.values())


def test_a_saturated_model_balances_its_covariates_exactly():
    table = ward(1000, days=1)
    balance = dtr.balance(weights_of(table, thresholds(4), treatment_model="C(score) * sex"), ["from 4"])
    shift = (table.query("treated == 0")["score"].mean() - table["score"].mean()) / table["score"].std()
    assert set(balance["covariate"]) == {"score", "sex = female", "sex = male"}
    assert_close(pick(balance, "before", time=0, covariate="score"), [shift])
    assert_close(pick(balance, "after", time=0), 0)


def test_the_right_model_restores_balance_in_every_period():
    balance = dtr.balance(weights_of(ward(30_000, days=3, loss=True), thresholds(4)), ["from 4"])
    assert np.abs(pick(balance, "before", covariate="score")).min() > 0.1
    assert balance["after"].abs().max() < 0.03
