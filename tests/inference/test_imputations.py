"""Pooled results, against Rubin's rules applied by hand to a separate analysis of each imputation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dtrlib as dtr

M, PEOPLE = 4, 500
ROLES = {"id": "id", "time": "t", "treatment": "a", "event": "y", "competing": "z", "horizon": 3}
REGIMES = [dtr.Regime("never", False), dtr.Regime("high", "x > 0.5"), dtr.Regime("at once", True)]


def imputed():
    """Half of `x` is drawn anew in each, and a few outcomes too, so that people come in a different order."""
    random = np.random.default_rng(5)
    table = pd.DataFrame({"id": np.arange(PEOPLE).repeat(3), "t": np.tile(range(3), PEOPLE)})
    x = random.normal(size=len(table))
    table = table.assign(old=table["id"] % 2, ward=table["id"] % 50, fold=table["id"] % 3)
    for name, chance in {"a": 0.3 + 0.2 * (x > 0), "y": 0.08 + 0.2 * (x > 0), "z": 0.1}.items():
        table[name] = (random.random(len(table)) < chance).astype(int)
    absent = random.random(len(table)) < 0.5
    tables = []
    for _ in range(M):
        y = np.where(random.random(len(table)) < 0.1, random.random(len(table)) < 0.2, table["y"])
        frail = random.integers(2, size=PEOPLE).repeat(3)
        drawn = np.where(absent, random.normal(size=len(x)), x)
        tables.append(table.assign(x=drawn, y=y, z=table["z"] * (1 - y), frail=frail))
    return tables


TABLES = imputed()


def stacked(tables, first=1):
    return pd.concat([table.assign(imp=j) for j, table in enumerate(tables, first)], ignore_index=True)


def weights(table, **keys):
    return dtr.fit_weights(dtr.Cohort(table, **ROLES, **keys), REGIMES, treatment_model="x + time")


@pytest.fixture(scope="module", params=[None, "ward"])
def both(request):
    pooled = weights(stacked(TABLES), imputation="imp", cluster=request.param)
    return pooled, [weights(table, cluster=request.param) for table in TABLES]


def wider(both):
    """For the 50 wards, which are of one size."""
    return stats.t.ppf(0.975, 49) / stats.norm.ppf(0.975) * np.sqrt(50 / 49) if both[0].cohort.cluster else 1


def rubin(frames, estimate="estimate", se="se"):
    """The estimate, its standard error and the half width of its interval."""
    values = np.array([frame[estimate] for frame in frames])
    within, between = np.mean([frame[se] ** 2 for frame in frames], axis=0), values.var(axis=0, ddof=1)
    total = np.sqrt(within + (1 + 1 / M) * between)
    with np.errstate(all="ignore"):
        freedom = (M - 1) * (1 + within / ((1 + 1 / M) * between)) ** 2
    return values.mean(axis=0), total, np.nan_to_num(stats.t.ppf(0.975, freedom)) * total


ESTIMATORS = [
    dtr.aalen_johansen,
    dtr.direct,
    lambda weights: dtr.doubly_robust(weights, "x"),
    lambda weights: dtr.aalen_johansen(weights, fitted_se=True),
    lambda weights: dtr.aalen_johansen(weights.for_outcome("competing")),
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_risks_differences_and_means_follow_rubins_rules(both, estimator):
    pooled, each = estimator(both[0]), [estimator(it) for it in both[1]]
    frame = pooled.to_frame()
    risk, se, margin = rubin([it.to_frame() for it in each])
    np.testing.assert_allclose(frame[["estimate", "se"]].T, [risk, se], atol=1e-7)
    np.testing.assert_allclose(
        stats.logistic.ppf(frame["upper"]) - stats.logistic.ppf(risk), wider(both) * margin / risk / (1 - risk), 1e-4
    )

    for reference in ("observed", "never"):
        frame, *frames = (dtr.contrasts(it, reference).query("measure == 'difference'") for it in (pooled, *each))
        difference, se, margin = rubin(frames)
        np.testing.assert_allclose(
            frame[["estimate", "se", "upper"]].T, [difference, se, difference + wider(both) * margin], atol=1e-6
        )

    difference, se, margin = rubin([it.means() for it in each], "difference", "difference_se")
    found = pooled.means()[["difference", "difference_se", "difference_lower"]]
    np.testing.assert_allclose(found.T, [difference, se, difference - wider(both) * margin], atol=1e-6)


def test_coefficients_follow_rubins_rules(both):
    for fitted in (lambda it: it, dtr.fit_msm):
        estimate, se, margin = rubin([fitted(it).coefficients() for it in both[1]])
        found = fitted(both[0]).coefficients()[["estimate", "se", "lower"]]
        np.testing.assert_allclose(found.T, [estimate, se, estimate - wider(both) * margin], atol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        dtr.treated_proportion,
        dtr.fixed_competing_hazard,
        lambda it: dtr.doubly_robust(it.for_outcome("either"), "x"),
        lambda it: dtr.aalen_johansen(it.restricted(["high"]).truncated(dtr.Truncation(percentile=80))),
        lambda it: dtr.aalen_johansen(it.within(it.cohort.ids % 2 == 1)),
        lambda it: dtr.fit_msm(it, "regime * time + old", baseline=["old"]).within(it.cohort.ids % 2 == 1),
        lambda it: dtr.doubly_robust(it, "x").within(it.cohort.ids % 2 == 1),
    ],
)
def test_every_estimate_is_the_mean(both, estimator):
    expected = np.mean([estimator(it).estimate for it in both[1]], axis=0)
    np.testing.assert_allclose(estimator(both[0]).estimate, expected, atol=1e-8)


def test_hazard_ratios_are_pooled_on_the_log_scale(both):
    pooled, *each = (dtr.fit_msm(it).hazard_ratios("never") for it in (both[0], *both[1]))
    log_ratio, se, margin = rubin(
        [{"estimate": np.log(it["estimate"]), "se": it["se"] / it["estimate"]} for it in each]
    )
    expected = np.exp(log_ratio) * [np.ones_like(se), se, np.exp(wider(both) * margin)]
    np.testing.assert_allclose(pooled[["estimate", "se", "upper"]].T, expected, rtol=1e-6)


def test_the_gap_between_estimators_follows_rubins_rules(both):
    pooled, *each = (dtr.doubly_robust(it, "x + old").agreement() for it in (both[0], *both[1]))
    np.testing.assert_allclose(pooled[["difference", "se"]].T, rubin(each, "difference")[:2], atol=1e-6)


def test_the_bounds_for_order_are_means(both):
    columns = ["estimate", "all_first", "lowest", "highest", "usual_care"]
    pooled, *each = (dtr.diagnose(it).order()[columns] for it in (both[0], *both[1]))
    np.testing.assert_allclose(pooled, np.mean(each, axis=0), atol=1e-9)


@pytest.mark.parametrize("estimator", [lambda it, _: dtr.aalen_johansen(it), dtr.doubly_robust])
def test_a_covariate_is_left_out_of_every_imputation(both, estimator):
    chosen = dtr.select(estimator(both[0], "x + time"))
    regime = both[0].index(chosen.best)
    expected = []
    for formula in ("x + time", "time"):
        fitted = (dtr.fit_weights(it.cohort, REGIMES, treatment_model=formula) for it in both[1])
        risks = np.mean([estimator(it, formula).estimate[:, 0, -1] for it in fitted], axis=0)
        expected.append([risks[regime] - risks[-1], risks[regime] / risks[-1]])
    np.testing.assert_allclose(chosen.confounding()[["difference", "ratio"]], expected, atol=1e-6)


def test_the_doubly_robust_folds_are_pooled_before_the_choice():
    def folds(fitted):
        return dtr.cross_validate(fitted, folds="fold", dr=dtr.doubly_robust(fitted, "x")).to_frame()

    pooled, each = weights(stacked(TABLES), imputation="imp"), [weights(table) for table in TABLES]
    # A lone regime is chosen in every fold, which shows its risks there.
    alone = [[folds(it.restricted([regime.name]))[["train", "test"]] for regime in REGIMES] for it in each]
    risks = np.mean(alone, axis=0)
    best, found = risks[..., 0].argmin(axis=0), folds(pooled)
    assert found["regime"].tolist() == [REGIMES[index].name for index in best]
    np.testing.assert_allclose(found[["train", "test"]], risks[best, range(3)], atol=1e-6)


def test_the_choice_comes_after_pooling_in_each_fold():
    pooled, each = weights(stacked(TABLES), imputation="imp"), [weights(table) for table in TABLES]
    for row in dtr.cross_validate(pooled, folds="fold").to_frame().itertuples():
        train, test = (
            np.mean(
                [dtr.aalen_johansen(it.within((it.cohort.ids % 3 == row.fold) == held)).candidates for it in each], 0
            )
            for held in (False, True)
        )
        assert row.regime == REGIMES[train.argmin()].name
        assert (row.train, row.test) == pytest.approx((train.min(), test[train.argmin()]))


def test_the_best_regime_has_the_pooled_error(both):
    curves = dtr.aalen_johansen(both[0])
    chosen = dtr.select(curves)
    contrast = dtr.contrasts(curves, times=[3]).query("measure == 'difference' and outcome == 'event'")
    estimate, se = contrast.set_index("regime").loc[chosen.best, ["estimate", "se"]]
    assert estimate == contrast["estimate"].min()
    assert chosen.difference.naive_upper == pytest.approx(estimate + wider(both) * stats.norm.ppf(0.975) * se)


def test_the_bootstrap_adds_the_variance_between_imputations():
    # Imputations that disagree about the risk by several standard errors.
    tables = [table.assign(y=table["y"] * (table["id"] >= 80 * j)) for j, table in enumerate(TABLES)]
    with pytest.warns(dtr.AnalysisWarning, match="Make more imputations"):
        curves = dtr.aalen_johansen(weights(stacked(tables), imputation="imp"))
    usual = dtr.bootstrap(curves, replicates=600, seed=0).intervals(curves).query("regime == 'observed' and time == 3")
    np.testing.assert_allclose(usual["boot_se"], usual["se"], rtol=0.1)
    assert curves.se[-1, 0, -1] > 3 * curves.imputations[0].se[-1, 0, -1]


def test_copies_of_one_table_give_its_own_results():
    once, twice = weights(TABLES[0]), weights(stacked([TABLES[0], TABLES[0][::-1]]), imputation="imp")
    for result in (dtr.aalen_johansen, lambda it: dtr.select(dtr.aalen_johansen(it)), dtr.cross_validate):
        pd.testing.assert_frame_equal(result(once).to_frame(), result(twice).to_frame(), rtol=1e-6)


def test_number_0_is_left_out_only_if_it_is_incomplete():
    original = TABLES[0].assign(x=np.nan)
    for tables in ([original, *TABLES], TABLES):
        assert len(dtr.Cohort(stacked(tables, first=0), **ROLES, imputation="imp").imputations) == M


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (stacked(TABLES[:1]), "only one imputation"),
        (stacked([TABLES[0], TABLES[1][3:]]), "Person 0 is in only one of the imputations 1 and 2"),
        (stacked([TABLES[0], TABLES[1][:30], TABLES[2][:30]], first=0), "mi convert flong"),
        (stacked(TABLES).replace({"imp": {2: np.nan}}), "column 'imp', row 1500, person 0"),
    ],
)
def test_tables_that_are_not_whole_imputations_are_refused(table, message):
    with pytest.raises(dtr.InputError, match=message):
        dtr.Cohort(table, **ROLES, imputation="imp")


def test_an_imputed_column_cannot_define_strata(both):
    with pytest.raises(dtr.InputError, match="'frail' differs between imputations"):
        dtr.cross_validate(both[0], strata=["old", "frail"])
