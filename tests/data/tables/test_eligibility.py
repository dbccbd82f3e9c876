"""`entry` and `exclude`, on a table of periods and on the same as intervals."""

import pandas as pd
import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.cohort import Cohort
from dtrlib.workbench.data.tables.load import load_table
from dtrlib.workbench.data.tables.schema import Data

PEOPLE = {
    # Age, the value in each period, and the period of the start. Everyone dies in their last.
    "late": (60, [1, 1, 5, 2], 3),
    "at once": (60, [5, 5], 0),
    "never": (60, [1, 1], 9),
    "young": (10, [1, 6], 9),
    "treated": (60, [1, 5, 5], 0),
    "twice": (60, [5, 1, 6, 7, 1], 9),
}
TABLE = pd.DataFrame(
    [
        (name, 10 * k, 10 * k + 10, k, age, x, int(k >= start), int(k == len(values) - 1))
        for name, (age, values, start) in PEOPLE.items()
        for k, x in enumerate(values)
    ],
    columns=["id", "t0", "t1", "k", "age", "x", "a", "y"],
)


@pytest.fixture(params=[{"time": "k"}, {"start_stop": {"start": "t0", "stop": "t1", "period": 10}}], ids=list)
def enter(request, tmp_path):
    def enter(table=TABLE, **keys):
        table[::-1].to_csv(tmp_path / "t.csv", index=False)
        loaded = load_table(
            Data(path=tmp_path / "t.csv", id="id", treatment="a", event="y", **request.param, **keys), 3
        )
        rows = Cohort(loaded.table, **loaded.roles, horizon=3).to_frame()
        return loaded.flow.to_numpy().tolist(), {name: it["x"].tolist() for name, it in rows.groupby("id")}

    return enter


def test_time_zero_is_the_first_row_that_meets_the_condition(enter):
    flow, values = enter(entry="x > 3", exclude={"Children": "age < 18"})
    assert values == {"late": [5, 2], "at once": [5, 5], "twice": [5, 1, 6]}
    assert flow == [
        ["All people", 0, 6],
        ["Did not meet the entry condition during follow-up", 1, 5],
        ["Children", 1, 4],
        ["Treated before time zero", 1, 3],
    ]


def test_an_exclusion_is_read_at_time_zero_only(enter):
    assert set(enter(entry="x > 3", exclude={"High": "x > 5"})[1]) == {"late", "at once", "twice"}
    assert set(enter(exclude={"High": "x > 3"})[1]) == {"late", "never", "young", "treated"}


def test_entry_may_look_back_or_name_a_landmark(enter):
    assert enter(entry="held(x > 3, 2)")[1] == {"twice": [7, 1]}
    assert enter(entry="time >= 2")[1] == {"late": [5, 2], "twice": [6, 7, 1]}


def test_a_missing_value_lets_nobody_in_and_excludes_nobody(enter):
    table = TABLE.assign(x=TABLE["x"].mask((TABLE["id"] == "twice") & (TABLE["k"] == 0)))
    with pytest.warns(AnalysisWarning, match="undecided, and so not met: 1"):
        assert enter(table, entry="x > 3")[1]["twice"] == [6, 7, 1]
    with pytest.raises(InputError, match=r"column 'x', row \d+, person twice: 'High' cannot be decided"):
        enter(table, exclude={"High": "x > 5"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"entry": "y == 0"}, "not known at time zero"), ({"entry": "x > 9"}, "None of the 6 people enters")],
)
def test_refusals(enter, keys, message):
    with pytest.raises(InputError, match=message):
        enter(**keys)
