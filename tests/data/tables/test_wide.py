"""Wide columns that name their unit."""

import numpy as np
import pandas as pd
import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.tables.schema import OneRow
from dtrlib.workbench.data.tables.wide import find_schedules, lengthen
from tests.data.test_faults import risks, run


def schedules(columns, period, *, dated, wanted=("x",), ended_at="end"):
    spec = OneRow(period=period, treated_at="op", ended_at=ended_at)
    return find_schedules(pd.DataFrame(columns=columns.split()), spec, wanted, dated=dated)


@pytest.mark.parametrize(
    ("columns", "days"),
    [
        ("x_day0 x_day1", 1),
        ("x_d_0 x_D_1", 1),
        ("day0_x day1_x", 1),
        ("x_week0 x_week2", 14),
        ("x_0 x_6w", 42),
        ("x_month0 x_month3", 91.3125),
        ("x_h0 x_h6", 0.25),
        ("x_0h x_36h", 1.5),
        ("x_0 x_1", 0.5),
    ],
)
def test_with_dates_the_unit_gives_the_time(columns, days):
    first, second = columns.split()
    assert schedules(columns, "12h", dated=True) == {"x": {0: first, days: second, 2 * days: None}}


def test_nothing_is_known_before_the_first_column():
    assert schedules("x_d1 x_d3", 1, dated=True) == {"x": {0: None, 1: "x_d1", 3: "x_d3", 5: None}}
    assert schedules("x_6h x_24h", 1, dated=True, wanted=["x_6h"]) == {}


def test_a_word_of_the_name_is_no_unit():
    assert list(schedules("x_min_0 x_min_1 max_hr_0 max_hr_1", 7, dated=True)) == ["x_min", "max_hr"]


@pytest.mark.parametrize(
    ("columns", "period", "dated"),
    [("x_d0 x_d1", 12, False), ("x_w0 x_w1", 1, False), ("x_m0 x_m1", 1, True), ("x_0 x_1 x_d2", 1, True)],
)
def test_a_time_in_doubt_is_refused_if_the_covariate_is_used(columns, period, dated):
    with pytest.raises(InputError, match=r"data\.one_row\.wide"):
        schedules(columns, period, dated=dated)
    schedules(columns, period, dated=dated, wanted=())


def test_the_name_of_the_times_may_give_their_unit():
    assert schedules("x_d0 x_d1", 1, dated=False, ended_at="last_day") == {"x": {0: "x_d0", 1: "x_d1", 2: None}}


def test_a_value_at_the_very_end_is_kept_if_it_is_there():
    table = pd.DataFrame({"a0": [1, 1, 1], "a1": [2, np.nan, 2], "b0": [5, 5, 5], "b1": [np.nan, np.nan, 6]})
    both = {name: {0.0: f"{name}0", 1.0: f"{name}1", 2.0: None} for name in "ab"}
    covariates, rows = lengthen(table, both, np.array([1.0, 1.0, 2.0]))
    assert rows[["person", "start"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [2, 0], [2, 1]]
    assert covariates[["a", "b"]].to_numpy().tolist() == [[1, 5], [2, 5], [1, 5], [1, 5], [2, 6]]


def test_days_are_not_periods_of_12_hours(tmp_path):
    assert run("wide_day_columns_12h", tmp_path) == 0
    assert risks(tmp_path)["never"] == pytest.approx(0.1551, abs=5e-5)


def test_values_after_a_secondary_outcome_bring_no_warning(tmp_path, capsys):
    assert run("false_wide_warning", tmp_path) == 0
    assert "after follow-up has ended" not in capsys.readouterr().err
