"""The paper's Table 1, and the cloned table that shows it."""

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from tests.ward import assert_close, cohort_of, pick, ward, weights_of

SCORES = {1: [1, 5, 40], 2: [13, 11, 48]}
"""Each patient's chance of starting, in percent, until they do."""


@pytest.fixture
def table_one():
    """The two patients, among short stays that make a saturated model fit exactly the printed scores."""
    rows = []
    for person, values in {1: [7.29, 7.24, 7.08, 7.29, 7.29], 2: [7.3, 7.29, 7.19, 7.32, 7.32]}.items():
        for day, ph in enumerate(values):
            score = SCORES[person][min(day, 2)]
            rows.append((person, day, ph, score, day >= 2, person == 2 and day >= 3, person == 1 and day == 4))
        for day, score in enumerate(SCORES[person]):
            rows += [(1000 * score + i, 0, 7.4, score, i < score - (day == 2), False, True) for i in range(99)]
    table = pd.DataFrame(rows, columns=["person", "day", "ph", "score", "treated", "died", "home"])
    regimes = dtr.regime_grid("pH < {x}", "ph < x", x=[7.1, 7.2])
    weights = dtr.fit_weights(cohort_of(table), regimes, treatment_model="C(score)")
    return dtr.clone_table(weights, people=[1, 2])


@pytest.mark.parametrize(
    ("regime", "person", "expected"),
    [
        ("pH < 7.1", 1, [1.0101, 1.0633, 2.6582, 2.6582, 2.6582]),
        ("pH < 7.2", 1, [1.0101, 1.0633, 2.6582, 2.6582, 2.6582]),
        ("pH < 7.1", 2, [1.1494, 1.2915, 0, 0]),
        ("pH < 7.2", 2, [1.1494, 1.2915, 2.6906, 2.6906]),
    ],
)
def test_table_one(table_one, regime, person, expected):
    rows = {"regime": regime, "person": person}
    assert_close(pick(table_one, "ipc_weight", **rows), expected, 5e-5)
    assert list(pick(table_one, "compatible", **rows)) == [weight > 0 for weight in expected]
    assert_close(100 * pick(table_one, "propensity", **rows), [*SCORES[person], 100, 100][: len(expected)], 1e-6)


def test_the_rule_stays_met_once_it_has_been(table_one):
    assert list(pick(table_one, "rule_met", regime="pH < 7.1", person=1)) == [False, False, True, True, True]
    assert not pick(table_one, "rule_met", regime="pH < 7.1", person=2).any()


def test_there_is_one_copy_of_the_rows_for_each_regime():
    table = ward()
    clones = dtr.clone_table(weights_of(table))
    assert list(clones["regime"].unique()) == ["from 1", "from 2", "from 3"]
    for _, copy in clones.groupby("regime"):
        pd.testing.assert_frame_equal(
            copy[table.columns].reset_index(drop=True), table, check_dtype=False, check_categorical=False
        )


def test_usual_care_without_loss_has_weights_of_one():
    assert set(dtr.clone_table(weights_of(ward()), regimes=["observed"])["ipc_weight"]) == {1}


@pytest.mark.parametrize(("asked", "message"), [({"people": [-1]}, "no person -1"), ({"regimes": ["from"]}, "from 3")])
def test_an_unknown_person_or_regime_is_refused(asked, message):
    with pytest.raises(dtr.InputError, match=message):
        dtr.clone_table(weights_of(ward()), **asked)


def test_columns_with_the_names_that_we_add_are_kept():
    table = ward().assign(regime=7.0, ipc_weight=8.0)
    clones = dtr.clone_table(weights_of(table))
    assert np.unique(clones[["regime_data", "ipc_weight_data"]]).tolist() == [7, 8]
