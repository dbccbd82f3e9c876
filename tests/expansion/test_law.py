"""The table of g, worked by hand."""

import numpy as np
import pytest

from dtrlib.expansion.law import NOT_MET, USUAL_CARE, Law
from tests.ward import assert_close

USUAL = np.nan
WAITED = np.array([NOT_MET, 0, 1, 2])


@pytest.mark.parametrize(
    ("timing", "where", "expected"),
    [
        ("uniform", {}, [0, 1 / 3, 1 / 2, 1]),
        ("usual", {}, [0, USUAL, USUAL, 1]),
        ("uniform", {"permitted": True}, [USUAL, 1 / 3, 1 / 2, 1]),
        ("uniform", {"step": 1, "steps": 4}, [0, 1 / 11, 1 / 7, 1 / 3]),
        ("usual", {"step": 3, "steps": 4}, [0, USUAL, USUAL, 1]),
        ("uniform", {"applies": False}, [USUAL] * 4),
    ],
)
def test_the_chance_of_a_switch(timing, where, expected):
    assert_close(Law(True, grace=2, timing=timing).chance(WAITED, **where), expected)


def test_usual_care_decides_everything():
    assert np.isnan(USUAL_CARE.chance(np.array([NOT_MET]), USUAL_CARE.may_when)).all()


@pytest.mark.parametrize(
    ("holds", "suspended", "expected"),
    [(False, False, [NOT_MET, 1, 2, NOT_MET]), (True, False, [0, 1, 2, 0]), (False, True, [NOT_MET, 1, 2, 2])],
)
def test_a_window_runs_on_whatever_the_rule_says(holds, suspended, expected):
    assert Law(True, grace=2).wait(WAITED, np.full(4, holds), suspended).tolist() == expected
