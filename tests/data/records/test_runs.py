"""Steps within a period. Times are hours from admission, and a period is 10 hours."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from dtrlib.workbench.data.timeline import steps as runs
from tests.data.records.hospital import run

VARIABLES = {
    "latest": {"last": "lab", "window": "7h", "otherwise": 0},
    "lowest": {"min": "lab", "window": "5h", "carry_forward": "9h", "otherwise": 0},
    "total": {"sum": "lab", "otherwise": 0},
}


def by_step(prepared):
    table = prepared.table.loc[prepared.table.index.repeat(prepared.table["period_steps"])]
    return table.drop(columns=["period", "period_step", "period_steps"]).reset_index(drop=True)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_steps_hold_what_periods_of_that_length_would(seed):
    random = np.random.default_rng(seed)
    ends = random.integers(1, 50, 12)
    rows = {
        "stays": zip(range(12), ends, random.choice(["dead", "home", "moved"], 12), strict=True),
        "lab": zip(random.integers(12, size=60), random.integers(-3, 50, 60), random.integers(9, size=60), strict=True),
        "drug": zip(range(6), random.uniform(0.1, ends[:6]).round(2), strict=True),
    }
    rows = {name: list(each) for name, each in rows.items()}
    stepped = run(**rows, variables=VARIABLES, step="2h", horizon=4)
    short = run(**rows, variables=VARIABLES, period="2h", step="2h", horizon=20)
    pd.testing.assert_frame_equal(by_step(stepped), short.table.drop(columns="period"))
    assert dtr.Cohort(stepped.table, **stepped.roles, horizon=4, steps_per_period=5, incomplete="lost").n_people == 12


@pytest.mark.parametrize(("end", "steps"), [(30, 1), (35, 2), (33, 10), (33.25, 20), (33.21, 25)])
def test_the_default_step_is_never_finer_than_the_times(end, steps):
    stays = [(1, end, "home"), (2, 20, "dead"), (3, 11 if end % 1 else 10, "dead")]
    assert run(stays=stays, step=None).steps == steps


def test_a_value_stands_to_the_end_of_the_period_in_which_its_window_empties():
    table = by_step(run(stays=[(1, 12, "home")], variables={"x": {"last": "lab", "window": "3h"}}, step="2h"))
    assert table["x"].fillna(-1).tolist() == [5, 5, 5, 5, 5, -1]


def test_the_row_of_a_start_knows_no_more_than_the_others():
    variables = {"since": {"days_since": "lab"}}
    treated, untreated = (run(drug=drug, variables=variables, step="1h") for drug in ([(1, 4.5)], []))
    assert by_step(treated)["since"].tolist() == by_step(untreated)["since"].tolist()


def test_a_step_must_divide_the_period():
    with pytest.raises(ValueError, match="3h does not divide the period of 10h"):
        run(step="3h")


def test_a_step_too_fine_for_the_machine_is_refused_and_the_one_that_is_named_fits(monkeypatch):
    for module in (runs, dtr.base.machine):
        monkeypatch.setattr(module, "available_memory", lambda: 9000)
    with pytest.raises(dtr.InputError, match="step of 30min would fit"):
        run(step="1min")
    assert run(step="30min").steps == 20
