"""Steps within a period. `test_reference` checks the estimates."""

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from tests.ward import LOSS_MODEL, TREATMENT_MODEL, assert_close, cohort_of, stepped_ward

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


def fit(table, steps, **options):
    return dtr.fit_weights(
        cohort_of(table, DAYS, steps_per_period=steps, **options),
        [regime(name, **rule) for name, rule in RULES.items()],
        treatment_model=TREATMENT_MODEL,
        loss_model=LOSS_MODEL if "lost" in table else None,
    )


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
