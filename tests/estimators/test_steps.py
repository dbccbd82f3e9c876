"""Steps within a period, against the method done the long way on a row for each step."""

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from tests import oracle
from tests.ward import LOSS_MODEL, TREATMENT_MODEL, assert_close, cohort_of, pick, stepped_ward

DAYS = 3
RULES = {
    "sharp": {"threshold": 2},
    "never": {"threshold": 9},
    "at once": {"threshold": 0},
    "usual window": {"threshold": 2, "grace": 1},
    "even window": {"threshold": 2, "grace": 1, "timing": "uniform"},
    "may and must": {"threshold": 3, "may": 1},
    "may, then a window": {"threshold": 2, "may": 1, "grace": 1, "timing": "uniform"},
}


def regime(name, threshold, may=None, **options):
    return dtr.Regime(name, f"score >= {threshold}", may_start_when=may is not None and f"score >= {may}", **options)


def fit(table, steps, cap=np.inf, **options):
    return dtr.fit_weights(
        cohort_of(table, DAYS, steps_per_period=steps, **options),
        [regime(name, **rule) for name, rule in RULES.items()],
        treatment_model=TREATMENT_MODEL,
        loss_model=LOSS_MODEL if "lost" in table else None,
        truncate=dtr.Truncation(value=cap) if cap < np.inf else None,
    )


@pytest.fixture(
    scope="module", params=[(4, False, np.inf), (3, True, np.inf), (4, True, 3), (1, True, np.inf)], ids=str
)
def case(request):
    steps, loss, cap = request.param
    table = stepped_ward(250 if steps > 1 else 700, DAYS, steps, loss=loss)
    rows = oracle.with_chances(table, TREATMENT_MODEL, LOSS_MODEL if loss else None, steps=steps)
    rules = RULES | {"observed": {"threshold": None}}
    return fit(table, steps, cap), {name: oracle.clone_steps(rows, steps, cap=cap, **it) for name, it in rules.items()}


def at_period_ends(values, weights):
    steps = weights.cohort.steps_per_period
    return values[..., steps - 1 :: steps]


@pytest.mark.parametrize("name", ["aalen_johansen", "direct"])
def test_curves_and_their_errors(case, name):
    weights, clones = case
    curves, steps = getattr(dtr, name)(weights), weights.cohort.steps_per_period
    means = curves.means()
    for index, (label, rows) in enumerate(clones.items()):
        expected = getattr(oracle, name)(rows, DAYS * steps)
        influences = oracle.influences(getattr(oracle, name), rows, DAYS * steps)
        assert_close(curves.estimate[index], at_period_ends(expected, weights), 1e-8)
        assert_close(curves.se[index], at_period_ends(np.linalg.norm(influences, axis=0), weights), 1e-8)
        assert_close(pick(means, regime=label), expected[0, :-1].sum() / steps, 1e-8)
        assert_close(pick(means, "se", regime=label), np.linalg.norm(influences[:, 0, :-1].sum(axis=1)) / steps, 1e-8)


def test_the_treated_proportion(case):
    weights, clones = case
    treated = dtr.treated_proportion(weights)
    for name, rows in clones.items():
        expected = oracle.carried_mean(rows, "treated", DAYS * weights.cohort.steps_per_period)
        assert_close(pick(treated, regime=name), at_period_ends(expected, weights), 1e-8)


def test_the_msm_has_a_hazard_for_each_step_that_follows_the_period(case):
    weights, clones = case
    steps = weights.cohort.steps_per_period
    expected = oracle.msm({name: clones[name] for name in RULES}, f"regime + I(time // {steps}) + old", DAYS * steps)
    msm = dtr.fit_msm(weights, "regime + time + old", baseline=["old"])
    assert_close(msm.estimate[:-1], at_period_ends(np.array(list(expected.values())), weights), 1e-7)


def test_cross_validation(case):
    weights, clones = case
    end = DAYS * weights.cohort.steps_per_period
    for fold in dtr.cross_validate(weights, folds="fold").to_frame().itertuples():
        train = {name: oracle.aalen_johansen(clones[name].query(f"fold != {fold.fold}"), end)[0, -1] for name in RULES}
        test = oracle.aalen_johansen(clones[fold.regime].query(f"fold == {fold.fold}"), end)[0, -1]
        assert_close([fold.train, fold.test], [np.nanmin(list(train.values())), test], 1e-8)


def test_people_are_counted_once_however_many_steps_they_have(case):
    weights, clones = case
    support = dtr.diagnose(weights).summary().set_index("regime")
    for name, rows in clones.items():
        final = rows.groupby("person").tail(1).query("w > 0")
        assert support.loc[name, ["compatible", "events"]].tolist() == [len(final), final["died"].sum()]


def test_a_resample_equals_the_table_with_those_copies():
    table = stepped_ward(loss=True)
    weights, copies = fit(table, 4), np.random.default_rng(0).poisson(1, 300)
    copied = pd.concat(
        table.assign(person=table["person"] + 1000 * copy)[copies[table["person"]] > copy] for copy in range(9)
    )
    resampled = dtr.aalen_johansen(weights.refit(copies[weights.cohort.ids].astype(float)))
    assert_close(resampled.values, dtr.aalen_johansen(fit(copied, 4)).values, 1e-7)


def test_runs_of_equal_steps_may_share_a_row():
    table = stepped_ward(loss=True)
    changes = table[["person", "score", "treated"]].diff().ne(0).any(axis=1)
    starts = changes & table["treated"].eq(1) & (table["treated"].diff().ne(0) | table["day"].eq(0))
    opens = changes | starts.shift(fill_value=False) | table["day"].mod(4).eq(0) | table["day"].eq(1)
    opens |= table["person"].diff(-1).ne(0)
    runs = table[opens].assign(steps=np.diff(np.flatnonzero(opens), append=len(table)))
    short, long = fit(runs, 4, length="steps"), fit(table, 4)
    assert len(runs) < 0.8 * len(table)
    for estimator in (dtr.aalen_johansen, lambda weights: dtr.doubly_robust(weights, "old + score")):
        assert_close(estimator(short).values, estimator(long).values, 1e-7)
        assert_close(estimator(short).variance, estimator(long).variance, 1e-7)


@pytest.mark.parametrize(("steps", "loss"), [(1, True), (3, False), (3, True)])
def test_the_doubly_robust_influence_is_the_derivative_with_every_model_refitted(steps, loss):
    weights = fit(stepped_ward(400, DAYS, steps, loss=loss), steps)
    curves, nudge = dtr.doubly_robust(weights, "old + score", times=[]), 1e-4
    direction = np.random.default_rng(0).normal(size=400)
    up, down = (curves.statistic(weights.refit(1 + sign * nudge * direction)) for sign in (1, -1))
    influences = np.array([curves.jackknife.influence(index).at(DAYS) for index in range(len(weights.names))])
    assert_close(influences @ direction, (up - down)[..., DAYS - 1] / (2 * nudge), 2e-5)
