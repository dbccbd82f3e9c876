"""A remembered call is given back only for the very same arguments."""

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.base.memory import Memory, remembered, remembering
from tests.ward import TREATMENT_MODEL, cohort_of, thresholds, ward


@remembered
def made(thing, times=(1, 2), *, seed=0, jobs=None):
    return object()


@remembered
def several(*results):
    return object()


@remembered
def frame():
    return pd.DataFrame({"risk": [0.1]})


def test_nothing_is_remembered_outside_a_study():
    with remembering(Memory(learns=True)):
        first = made("a")
    assert made("a") is not first
    assert made("a") is not made("a")


def test_a_call_is_the_same_however_it_is_spelt():
    with remembering(Memory(learns=True)):
        assert made("a") is made(thing="a", times=[1, 2], seed=0, jobs=-1)


@pytest.mark.parametrize("other", [{"seed": 1}, {"times": (2, 1)}, {"times": None}, {"times": np.array([1, 2, 3])}])
def test_any_other_argument_is_another_call(other):
    with remembering(Memory(learns=True)):
        assert made("a") is not made("a", **other)


def test_a_result_of_none_is_remembered_too():
    runs = []
    nothing = remembered(lambda: runs.append(1))
    with remembering(Memory(learns=True)):
        assert [nothing(), nothing(), runs] == [None, None, [1]]


def test_a_chapters_own_calls_are_not_kept():
    with remembering(memory := Memory()):
        assert made("a") is not made("a")
    assert memory.calls == []


def test_a_call_for_several_results_serves_for_some_of_them():
    with remembering(Memory(learns=True)):
        both = several("a", "b")
        assert several("b") is both
        assert several("b", "c") is not both


def test_a_frame_that_is_changed_in_place_leaves_the_memory_alone():
    with remembering(Memory(learns=True)):
        changed = frame()
        changed.loc[0, "risk"] = 0.9
        assert frame().loc[0, "risk"] == 0.1


def test_a_call_that_fails_leaves_the_memory_in_use():
    with remembering(Memory(learns=True)):
        first = made("a")
        with pytest.raises(ZeroDivisionError):
            remembered(lambda: 1 / 0)()
        assert made("a") is first


def test_only_another_analysis_of_the_same_people_is_told():
    def fit(cohort, *values):
        return dtr.fit_weights(cohort, thresholds(*values), treatment_model=TREATMENT_MODEL)

    cohort, told = cohort_of(ward()), []
    with remembering(learnt := Memory(learns=True)):
        weights = fit(cohort, 1, 2)
        chosen = dtr.select(dtr.aalen_johansen(weights))
    with remembering(Memory(learnt.calls, told.append)):
        assert dtr.select(dtr.aalen_johansen(fit(cohort, 1, 2))) is chosen
        assert fit(cohort_of(ward()), 1, 2) is not weights
        assert told == []
        dtr.select(dtr.aalen_johansen(weights, level=0.8))
        fit(cohort, 1, 3)
    assert told == ["select", "fit_weights"]
