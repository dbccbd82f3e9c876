"""Small cases worked by hand. The stay lasts 35 hours, so its periods open at hours 0, 10, 20 and 30."""

import numpy as np
import pandas as pd
import pytest

from dtrlib.workbench.data.records.moments import Series, moment
from tests.data.records.hospital import column, run

LAB = [(1, -5, 9), (1, 0, 4), (1, 3, 2), (1, 10, 3), (1, 10.5, 7), (1, 14, 6), (1, 31, 100)]

CASES = {
    "min": ({"min": "lab", "window": "10h"}, [4, 2, 6, None]),
    "max": ({"max": "lab", "window": "10h"}, [9, 3, 7, None]),
    "last": ({"last": "lab", "window": "10h"}, [4, 3, 6, None]),
    "sum": ({"sum": "lab", "window": "10h"}, [13, 5, 13, None]),
    "sum_or_zero": ({"sum": "lab", "window": "10h", "otherwise": 0}, [13, 5, 13, 0]),
    "cumulative": ({"sum": "lab"}, [4, 9, 22, 22]),
    "max_of_stay": ({"max": "lab"}, [4, 4, 7, 7]),
    "max_of_all": ({"max": "lab", "window": "all"}, [9, 9, 9, 9]),
    "carried": ({"max": "lab", "window": "10h", "carry_forward": "17h"}, [9, 3, 7, 6]),
    "too_old_to_carry": ({"max": "lab", "window": "10h", "carry_forward": "16h"}, [9, 3, 7, None]),
    "seen": ({"any": "lab", "window": "10h"}, [1, 1, 1, 0]),
    "age_of_record": ({"days_since": "lab"}, [0, 0, 6 / 24, 16 / 24]),
    "baseline": ({"last": "lab", "at_entry": True}, [4, 4, 4, 4]),
    "latest": ({"last": "lab"}, [4, 3, 6, 6]),
    "change": ({"compute": "latest - baseline"}, [0, -1, 2, 2]),
    "undecided": ({"compute": "not latest_10h > 3"}, [0, 1, 0, None]),
    # The 2 and the 7 are each replaced before the next period opens.
    "was_low": ({"ever": "latest < 3"}, [0, 1, 1, 1]),
    "was_high": ({"ever": "latest == 7"}, [0, 0, 1, 1]),
}


@pytest.fixture(scope="module")
def prepared():
    variables = {"latest_10h": CASES["last"][0]} | {name: spec for name, (spec, _) in CASES.items()}
    return run(lab=LAB, variables=variables)


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_variable(prepared, name):
    assert column(prepared, name) == CASES[name][1]


def test_what_was_filled_in_or_left_missing_is_counted_and_said(prepared):
    account = prepared.variables.set_index("name")
    assert account.loc[["max", "carried", "sum_or_zero"], ["missing", "filled"]].to_numpy().tolist() == [
        [1, 0],
        [0, 1],
        [0, 1],
    ]
    assert account.loc["carried", "definition"] == (
        "The highest lab in the past 10 hours; if there is none, the latest in the past 17 hours."
    )


def test_columns_of_the_stays_are_recoded_and_keep_their_kind():
    stays = pd.DataFrame(
        {"stay": [1, 2, 3], "hours": 5, "status": "home", "age": ["> 89", " 40", "NA"], "ward": ["07", "micu ", ""]}
    )
    prepared = run(
        stays=stays,
        variables={
            "age": {"number": "age", "recode": {"> 89": 90}},
            "ward": {"category": "ward", "recode": {"MICU": "medical"}},
        },
    )
    assert column(prepared, "age") == [90, 40, None]
    assert column(prepared, "ward") == ["07", "medical", None]


def test_a_sum_meets_a_threshold_as_it_does_on_paper():
    assert column(run(lab=[(1, 0, 0.1), (1, 0, 0.2)], variables={"x": {"sum": "lab"}}), "x")[0] == 0.3


def test_a_delay_holds_a_record_back():
    assert column(run(lab=[(1, 9, 1), (1, 10, 2)], source={"delay": "1h"}), "x") == [None, 1, 2, 2]


@pytest.mark.parametrize(("combine", "plain"), [(np.minimum, min), (np.maximum, max), (np.add, sum)])
def test_windows_agree_with_a_plain_loop(combine, plain):
    rng = np.random.default_rng(1)
    stay, time, value = rng.integers(0, 3, 400), rng.integers(-50, 100, 400), rng.integers(-9, 10, 400)
    whose, until, length = rng.integers(0, 4, 300), rng.integers(-60, 110, 300), rng.integers(0, 160, 300)
    windows = [value[(stay == s) & (u - w < time) & (time <= u)] for s, u, w in zip(whose, until, length, strict=True)]
    timeline = Series.of(moment(stay, time), value.astype(float))
    np.testing.assert_array_equal(
        timeline.reduce(combine, moment(whose, until - length), moment(whose, until)),
        [plain(window) if len(window) else np.nan for window in windows],
    )
