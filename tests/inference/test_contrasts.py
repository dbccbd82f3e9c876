"""Risk differences and ratios, and the confidence level."""

import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import norm

import dtrlib as dtr
from tests.ward import assert_close, pick, thresholds, ward, weights_of


@pytest.fixture(scope="module")
def weights():
    return weights_of(ward(1000), thresholds(1.5, 2, 3))


@pytest.mark.parametrize("reference", ["observed", "from 2"])
def test_each_other_regime_is_compared_at_the_times_asked_for(weights, reference):
    curves = dtr.aalen_johansen(weights)
    table = dtr.contrasts(curves, reference, times=[4, 2])
    assert set(table["regime"]) == set(weights.names) - {reference}
    assert set(table["reference"]) == {reference}
    for outcome in ("event", "competing"):
        risk, base = (pick(curves, regime=name, outcome=outcome)[[1, 3]] for name in ("from 3", reference))
        assert_close(pick(table, regime="from 3", outcome=outcome, measure="difference"), risk - base)
        assert_close(pick(table, regime="from 3", outcome=outcome, measure="ratio"), risk / base)


def test_identical_regimes_differ_by_exactly_nothing(weights):
    curves = dtr.aalen_johansen(weights)
    table = dtr.contrasts(curves, "from 2", bootstrap=dtr.bootstrap(curves, replicates=10))
    for column in ("estimate", "lower", "upper", "boot_lower", "boot_upper"):
        assert_close(pick(table, column, regime="from 1.5", measure="difference"), 0, 1e-7)
        assert_close(pick(table, column, regime="from 1.5", measure="ratio"), 1, 1e-7)


def test_the_msm_has_paired_intervals_from_the_bootstrap_alone(weights):
    model = dtr.fit_msm(weights)
    resampled = dtr.bootstrap(model, replicates=20)
    table, draws = dtr.contrasts(model, bootstrap=resampled), resampled.draws(model)
    assert table["se"].isna().all()
    spread = (draws[:, 2, 0] - draws[:, 3, 0]).std(axis=0, ddof=1)
    assert_close(pick(table, "boot_se", regime="from 3", measure="difference"), spread)


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_intervals_follow_the_confidence_level(weights, level):
    curves, multiple = dtr.aalen_johansen(weights, level=level), norm.ppf((1 + level) / 2)
    table = curves.to_frame()
    margin = multiple * table.eval("se / estimate / (1 - estimate)")
    assert_close(logit(table["upper"]) - logit(table["estimate"]), margin)
    assert_close(logit(table["estimate"]) - logit(table["lower"]), margin)
    differences, ratios = (rows for _, rows in dtr.contrasts(curves).groupby("measure"))
    assert_close(differences["upper"] - differences["lower"], 2 * multiple * differences["se"])
    assert_close(np.log(ratios["upper"] / ratios["lower"]), 2 * multiple * ratios["se"] / ratios["estimate"])


def test_a_ratio_to_a_risk_of_zero_is_missing():
    table = ward()
    table = table[~table["person"].isin(table.query("day == 0 and died == 1")["person"])]
    contrasts = dtr.contrasts(dtr.aalen_johansen(weights_of(table)), times=[1])
    assert np.isnan(pick(contrasts, measure="ratio")).all()
    assert not pick(contrasts, measure="difference").any()


def test_a_wrong_level_time_or_reference_is_refused(weights):
    with pytest.raises(dtr.InputError, match=r"such as 0\.95, but was 95"):
        dtr.aalen_johansen(weights, level=95)
    for times in ([0], [6], [1.5], []):
        with pytest.raises(dtr.InputError, match="from 1 to the horizon"):
            dtr.contrasts(dtr.aalen_johansen(weights), times=times)
    with pytest.raises(dtr.InputError, match="Usual care is 'observed'"):
        dtr.contrasts(dtr.aalen_johansen(weights), "usual care")
