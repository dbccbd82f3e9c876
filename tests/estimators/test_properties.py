"""What must be true of any cohort."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from tests.ward import assert_close, thresholds, ward, weights_of

tables = st.builds(
    ward,
    people=st.integers(50, 200),
    days=st.integers(1, 12),
    seed=st.integers(0, 10_000),
    loss=st.booleans(),
    competing=st.booleans(),
)
regimes = st.builds(lambda grace: [*thresholds(0, 2, 4), *thresholds(1, grace=grace)], st.integers(1, 3))
caps = st.sampled_from([None, dtr.Truncation(percentile=90), dtr.Truncation(value=5)])
seeded = settings(max_examples=12, derandomize=True, database=None, deadline=None)


def estimates(weights):
    aj = dtr.aalen_johansen(weights)
    others = dtr.direct(weights), dtr.treated_proportion(weights), dtr.fit_msm(weights, "regime + time")
    return np.concatenate([aj.se, aj.estimate, *(each.estimate for each in others)], axis=None)


@seeded
@given(tables, regimes, caps)
def test_curves_never_fall_and_sum_to_at_most_one(table, regimes, cap):
    weights = weights_of(table, regimes, truncate=cap)
    for curves in (dtr.aalen_johansen(weights), dtr.fit_msm(weights, "regime * time + old", baseline=["old"])):
        assert np.isfinite(curves.estimate[-1, :, 0]).all()
        assert np.nanmin(np.diff(curves.estimate, prepend=0)) >= 0
        assert np.nanmax(curves.estimate.sum(axis=1)) <= 1 + 1e-12
        intervals = curves.to_frame().dropna()
        assert intervals.eval("0 <= lower <= estimate + 1e-12 and estimate - 1e-12 <= upper <= 1").all()


@seeded
@given(tables, regimes, st.integers(0, 100), st.sampled_from(["{}", "P-{}", "{:020}"]))
def test_row_order_and_ids_change_nothing(table, regimes, seed, pattern):
    ids = np.random.default_rng(seed).permutation(1000)
    other = table.assign(person=[pattern.format(ids[person]) for person in table["person"]])
    other = other.sample(frac=1, random_state=seed)
    assert_close(estimates(weights_of(other, regimes)), estimates(weights_of(table, regimes)), 1e-7)


@seeded
@given(tables, regimes, st.sampled_from([1e-6, 0.3, 7.0, 1e6]))
def test_a_common_factor_on_the_weights_changes_nothing(table, regimes, factor):
    weights = weights_of(table, regimes)
    scaled = weights.refit(np.full(weights.cohort.n_people, factor))
    assert_close(scaled.to_frame()["max_weight"] / factor / weights.to_frame()["max_weight"], 1, 1e-6)
    assert_close(estimates(scaled), estimates(weights), 1e-7)


@seeded
@given(tables, regimes, caps, st.booleans())
def test_a_saturated_msm_is_aalen_johansen_whether_stabilised_or_not(table, regimes, cap, stabilize):
    weights = weights_of(table, regimes, truncate=cap)
    model = dtr.fit_msm(weights, "regime * C(time)", stabilize=stabilize)
    assert_close(model.estimate, dtr.aalen_johansen(weights).estimate, 1e-7)


@seeded
@given(tables, regimes)
def test_a_regimes_curve_does_not_depend_on_the_others(table, regimes):
    alone, together = (dtr.aalen_johansen(weights_of(table, each)) for each in (regimes[-1:], regimes))
    assert_close(alone.estimate, together.estimate[-2:])
    assert_close(alone.se, together.se[-2:])


@seeded
@given(tables)
def test_starting_at_once_with_a_grace_past_the_horizon_is_usual_care(table):
    weights = weights_of(table, thresholds(0, grace=12))
    assert_close(*dtr.aalen_johansen(weights).estimate)
    assert_close(*dtr.treated_proportion(weights).estimate)
