"""Random folds, repeats and failed folds. `test_reference` checks the numbers."""

import numpy as np
import pytest

import dtrlib as dtr
from tests.ward import assert_close, by_hand, cohort_of, pick, thresholds, ward, weights_of


def test_repeats_deal_new_folds_and_count_the_wins():
    cv = dtr.cross_validate(weights_of(ward()), folds=4, repeats=5, seed=3)
    table = cv.to_frame()
    assert table.groupby("repeat")["fold"].agg(list).tolist() == [[1, 2, 3, 4]] * 5
    assert table["test"].nunique() == 20
    assert_close(cv.risk, table["test"].mean())
    assert cv.wins().set_index("regime")["share"].to_dict() == (table["regime"].value_counts() / 20).to_dict()


def test_random_folds_split_the_people_evenly():
    # A regime that is usual care has plain proportions, whose mean over equal folds is the cohort's.
    cv = dtr.cross_validate(weights_of(ward(), thresholds(0, grace=5)), folds=5)
    assert_close(cv.optimism, 0)
    assert_close(0.8 * pick(cv, "train") + 0.2 * pick(cv, "test"), cv.in_sample_risk)


def test_the_seed_fixes_the_folds_whatever_the_order_of_the_rows():
    table = ward()
    first, shuffled = (dtr.cross_validate(weights_of(rows), seed=1) for rows in (table, table[::-1]))
    assert first.to_frame().equals(shuffled.to_frame())
    assert first.risk != dtr.cross_validate(weights_of(table), seed=2).risk


def test_choosing_among_equal_regimes_is_optimistic():
    regimes = dtr.regime_grid("{x}", "abs(noise - x) < 0.2", x=np.linspace(-1.5, 1.5, 16))
    fits = (weights_of(ward(400, 3, seed), regimes, treatment_model="score") for seed in range(12))
    optimism = [dtr.cross_validate(weights, folds=3).optimism for weights in fits]
    assert np.mean(optimism) > 2 * np.std(optimism, ddof=1) / np.sqrt(12)


def test_a_fold_in_which_nobody_follows_the_choice_is_counted_and_left_out():
    table = by_hand("0TD", "0T", "0T", "0T", "0", "0").assign(fold=lambda rows: rows["person"] // 2)
    weights = dtr.fit_weights(cohort_of(table), thresholds(0), treatment_model="1")
    with pytest.warns(dtr.AnalysisWarning, match="no estimate in 1 of 3 folds"):
        cv = dtr.cross_validate(weights, folds="fold")
    assert_close(pick(cv, "test"), [1 / 2, 0, np.nan])
    assert (cv.failed, cv.risk) == (1, 1 / 4)


@pytest.mark.parametrize("options", [{"folds": 1}, {"folds": 61}, {"repeats": 0}, {"folds": "fold", "repeats": 2}])
def test_impossible_folds_are_refused(options):
    with pytest.raises(dtr.InputError, match="folds"):
        dtr.cross_validate(weights_of(ward(60)), **options)


def test_a_fold_with_a_start_that_its_training_part_calls_impossible_has_no_estimate():
    # At the small site only one person starts, and they die. Without them its coefficient is minus infinity.
    table = ward(600)
    starter = table.query("day == 0 and score >= 2 and treated == 1 and died == 1").iloc[0]
    never = table["person"].drop_duplicates()[lambda ids: ~ids.isin(table.query("treated == 1")["person"])]
    table["small"] = table["person"].isin([starter["person"], *never[:12]])
    weights = weights_of(table, thresholds(2), treatment_model="score + small")
    with pytest.warns(dtr.AnalysisWarning, match="no estimate in 1 of 3 folds"):
        cv = dtr.cross_validate(weights, folds="fold", refit_weights=True)
    assert np.isnan(pick(cv, "test", fold=starter["fold"]))
    assert cv.risk == pytest.approx(cv.in_sample_risk, abs=0.05)
