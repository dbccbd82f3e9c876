"""Cohorts that trip other packages: empty cells, missing values, no competing event and awkward names."""

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from tests.ward import assert_close, cohort_of, pick, thresholds, ward, weights_of

ROLES = {"id": "person", "time": "day", "treatment": "treated", "event": "died", "competing": "home", "lost": "lost"}


def without(table, column, rows):
    """Nobody has this ending in these rows: they go home instead."""
    chosen = table.eval(rows) & (table[column] == 1)
    return table.assign(**{column: table[column].mask(chosen, 0)}, home=table["home"].mask(chosen, 1))


def first_of(table, column, value):
    return table["person"] == table.loc[table[column] == value, "person"].iloc[0]


SPARSE = {
    "a period without events": lambda t: without(t, "died", "day == 0 or day == 2"),
    "a fold without events": lambda t: without(t, "died", "fold == 2"),
    "one event": lambda t: without(t.assign(kept=first_of(t, "died", 1)), "died", "~kept"),
    "no events": lambda t: without(t, "died", "day >= 0"),
    "losses in one fold": lambda t: without(t, "lost", "fold != 2"),
    "one loss": lambda t: without(t.assign(kept=first_of(t, "lost", 1)), "lost", "~kept"),
    "a period without starts": lambda t: t.assign(treated=t["treated"].mask(t["day"] == 0, 0)),
    "starts in one fold": lambda t: t.assign(treated=t["treated"].mask(t["fold"] != 1, 0)),
    "a level that one person has": lambda t: t.assign(sex=t["sex"].mask(first_of(t, "treated", 1), "unknown")),
}


@pytest.mark.parametrize("name", SPARSE)
def test_empty_cells_in_a_period_fold_or_resample_do_not_crash(name):
    table = SPARSE[name](ward(loss=True))
    weights = weights_of(table, thresholds(2, 4), treatment_model="C(time) + score + sex")
    aj, model = dtr.aalen_johansen(weights), dtr.fit_msm(weights, "regime * C(time) + sex", baseline=["sex"])
    resampled = dtr.bootstrap(aj, model, dtr.treated_proportion(weights), replicates=15)
    assert resampled.failed == 0
    assert resampled.to_frame().query("time == 1")[["estimate", "boot_se"]].stack(future_stack=True).between(0, 1).all()
    for estimator in (None, model):
        cv = dtr.cross_validate(weights, folds="fold", msm=estimator, refit_weights=True)
        assert cv.failed == cv.to_frame()["test"].isna().sum() < 3
        assert 0 <= cv.risk <= 1
    assert 0 <= dtr.doubly_robust(weights, "score + sex", times=[]).risk("from 4") <= 1
    assert dtr.select(aj).best == aj.best


def test_rows_no_longer_at_risk_may_hold_anything():
    table = ward(days=6, loss=True)
    clean = table[table["day"] < 5]
    ended = table[table.eval("died + home + lost == 1")].assign(day=lambda rows: rows["day"] + 1)
    junk = pd.concat([ended, table[table["day"] == 5]]).drop_duplicates(["person", "day"])[["person", "day"]]
    junk = junk.assign(score=np.nan, old=np.nan, sex="unheard of", treated=np.nan, died=1, home=1, lost=np.nan)

    def analyse(rows):
        weights = weights_of(rows, horizon=5, treatment_model="score + sex")
        model = dtr.fit_msm(weights, "regime + sex + old", baseline=["sex", "old"])
        return [dtr.aalen_johansen(weights).estimate, model.estimate, dtr.doubly_robust(weights, "score").estimate]

    assert_close(analyse(pd.concat([junk, clean], ignore_index=True)), analyse(clean))


def test_a_covariate_of_the_decision_may_be_missing_once_treatment_has_started():
    table = ward()
    gaps = table.assign(score=table["score"].mask(table.groupby("person")["treated"].shift(fill_value=0) == 1))
    assert_close(dtr.aalen_johansen(weights_of(gaps)).estimate, dtr.aalen_johansen(weights_of(table)).estimate)
    assert dtr.balance(weights_of(gaps))["after"].notna().all()


def test_a_missing_value_at_risk_is_refused_with_its_place():
    table = ward()
    with pytest.raises(dtr.InputError, match="column 'score', row 0, person 0: the value is missing"):
        weights_of(table.assign(score=table["score"].mask(table.index == 0)))


def test_without_a_competing_event_the_curve_is_one_minus_kaplan_meier():
    lifelines = pytest.importorskip("lifelines")
    table = ward(loss=True, competing=False)
    last = table.groupby("person").tail(1)
    fitter = lifelines.KaplanMeierFitter().fit(last["day"] + 1 - last["lost"], last["died"])
    weights = weights_of(table, loss_model="time")
    curves = dtr.aalen_johansen(weights)
    assert_close(pick(curves, regime="observed"), 1 - fitter.predict(range(1, 6)))
    assert not pick(curves, outcome="competing").any()
    with pytest.raises(dtr.InputError, match="no competing event"):
        dtr.fixed_competing_hazard(weights)


def analyse_with(names):
    """Every kind of model and result, with these names for the columns."""
    columns = {column: column for column in ward(1, loss=True)} | names
    cohort = dtr.Cohort(
        ward(days=3, loss=True).rename(columns=names),
        horizon=3,
        **{role: columns[key] for role, key in ROLES.items()},
    )
    score, old, sex, treated = (f"`{columns[key]}`" for key in ("score", "old", "sex", "treated"))
    regimes = dtr.regime_grid("from {x}", f"{score} >= x", x=[1, 2])
    weights = dtr.fit_weights(cohort, regimes, treatment_model=f"time + {score} + {sex}", loss_model=treated)
    model = dtr.fit_msm(weights, f"regime * {old} + time", baseline=[columns["old"]], stabilize=True)
    cv = dtr.cross_validate(weights, folds=columns["fold"], msm=model, strata=[columns["old"]])
    parts = [dtr.aalen_johansen(weights).se, model.estimate, dtr.doubly_robust(weights, score, times=[]).estimate]
    parts += [cv.risk, dtr.balance(weights)["after"], dtr.clone_table(weights)["ipc_weight"]]
    return np.concatenate([*parts, model.coefficients()["se"]], axis=None)


@pytest.mark.parametrize(
    "names",
    [
        {"score": "time", "old": "regime", "sex": "weight", "fold": "stratum", "person": "index"},
        {"old": "time", "score": "regime", "person": "ipc_weight", "day": "compatible", "died": "Intercept"},
        {"person": "time", "treated": "regime", "day": "id", "died": "lost", "lost": "event", "old": "estimate"},
        {"score": "cd4.sqrt", "old": "pH min", "sex": "größe (cm)", "treated": "a:b + c", "fold": "1"},
        {"score": "log", "old": "C", "sex": "lambda", "treated": "not", "day": "time", "fold": "_v0_"},
    ],
)
def test_columns_may_have_any_name(names):
    assert_close(analyse_with(names), analyse_with({}))


def test_time_in_a_formula_or_rule_counts_from_zero_whatever_the_column_does():
    table, regimes = ward(), [dtr.Regime("second day", "time == 1")]
    expected, actual = (
        dtr.aalen_johansen(dtr.fit_weights(cohort, regimes, treatment_model="score + I(time ** 2)")).estimate
        for cohort in (cohort_of(table), cohort_of(table.assign(day=table["day"] + 1), horizon=5))
    )
    assert_close(actual, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": ["score"]}, r"column 'score', row \d+, person \d+.*differs from this person's first row"),
        ({"formula": "regime + score"}, "'score'.*may use only"),
        ({"formula": "regime + old"}, "'old'.*listed in msm.baseline"),
        ({"formula": "regime + treated", "baseline": ["treated"]}, "'treated'"),
        ({"stabilize": "time + score"}, "'score'.*numerator"),
        ({"stabilize": "time + old", "baseline": ["old"]}, "must adjust for it"),
    ],
)
def test_the_msm_and_its_numerator_take_only_baseline_columns(options, message):
    with pytest.raises(dtr.InputError, match=message):
        dtr.fit_msm(weights_of(ward()), **options)


@pytest.mark.parametrize("options", [{"strata": ["score"]}, {"folds": "score"}])
def test_strata_and_folds_must_stay_the_same_within_a_person(options):
    with pytest.raises(dtr.InputError, match="differs from this person's first row"):
        dtr.cross_validate(weights_of(ward()), **options)
