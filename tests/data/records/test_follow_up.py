"""Time zero, exclusions, treatment and outcomes."""

import pickle

import pandas as pd
import pytest

from dtrlib.base.errors import InputError, noting_warnings
from dtrlib.cohorts.cohort import Cohort
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from tests.data.records.hospital import SOURCES, column, run, steps


def test_periods_count_from_the_first_moment_of_entry():
    prepared = run(lab=[(1, 1, 0), (1, 7, 5), (1, 8, 0), (1, 17, 2), (1, 17.5, 9)], entry="x > 3")
    assert column(prepared, "x") == [5, 2, 9]
    assert column(prepared, "left") == [0, 0, 1]


def test_entry_can_come_when_a_record_leaves_its_window():
    variables = {"x": {"min": "lab", "window": "6h"}, "age": {"days_since": "lab"}}
    prepared = run(lab=[(1, 0, 1), (1, 3, 5)], variables=variables, entry="x > 3")
    assert column(prepared, "age")[0] == 3 / 24


def test_a_condition_that_holds_at_admission_makes_admission_time_zero():
    prepared = run(lab=[(1, -8, 5)], variables={"x": {"last": "lab", "window": "all"}}, entry="x > 3")
    assert column(prepared, "left") == [0, 0, 0, 1]


def test_a_missing_value_lets_nobody_in():
    prepared = run(stays=[(1, 5, "home"), (2, 5, "home")], lab=[(1, 0, 1)], entry="not x > 3")
    assert column(prepared, "stay") == [1]


def test_each_stay_is_counted_at_the_first_step_that_removes_it():
    prepared = run(
        stays=[(stay, 30, "home") for stay in range(1, 8)] + [(8, 0, "dead")],
        lab=[(1, 2, 4), (1, 3, 9), (2, 2, 1), (3, 30, 4), (4, 2, 9), (5, 2, 4), (6, 2, 4), (7, 2, 6)],
        drug=[(4, 1), (5, 2), (6, -100)],
        entry="x > 3",
        exclude={"Very high": "x > 8", "High": "x > 5"},
    )
    assert prepared.flow.to_numpy().tolist() == [
        ["All stays", 0, 8],
        ["Did not meet the entry condition during follow-up", 3, 5],
        ["Very high", 1, 4],
        ["High", 1, 3],
        ["Treated before time zero", 1, 2],
    ]
    assert set(prepared.table["stay"]) == {1, 5}


def test_a_start_with_the_value_that_lets_someone_in_stays_unless_the_value_came_after_it():
    keys = {"stays": [(1, 30, "home"), (2, 30, "home")], "lab": [(1, 2, 4), (2, 2, 4)], "drug": [(1, 2)]}
    assert column(run(**keys, entry="x > 3"), "x") == [4] * 6
    assert steps(run(**keys, entry="x > 3", values_at_start="after")) == {"Treated before time zero": 1}


@pytest.mark.parametrize(
    ("hour", "treated"), [(9.99, [1, 1, 1]), (10, [0, 1, 1]), (19.99, [0, 1, 1]), (30, [0, 0, 0, 1]), (31, [0, 0, 0])]
)
def test_treatment_belongs_to_the_period_in_which_it_starts(hour, treated):
    assert column(run(stays=[(1, 30, "home")], drug=[(1, hour), (1, hour + 5)]), "treated") == treated


def test_a_record_as_old_as_the_treatment_is_not_used_for_the_decision():
    lab = [(1, 9, 1), (1, 10, 2)]
    assert column(run(lab=lab, drug=[(1, 10)]), "x") == [None, 1, 2, 2]
    assert column(run(lab=lab, drug=[(1, 10.01)]), "x") == [None, 2, 2, 2]


@pytest.mark.parametrize(
    ("hours", "status", "name", "flags"),
    [
        (20, "dead", "died", [0, 1]),
        (20.01, "dead", "died", [0, 0, 1]),
        (30, "dead", "died", [0, 0, 1]),
        (30.01, "dead", "died", [0, 0, 0]),
        (0.01, "home", "left", [1]),
        (19.99, "moved", "lost", [0, 1]),
        (20, "moved", "lost", [0, 0]),
        (30, "moved", "lost", [0, 0, 0]),
    ],
)
def test_outcomes_at_the_edges_of_periods(hours, status, name, flags):
    table = run(stays=[(1, hours, status)], horizon=3).table
    assert table[name].tolist() == flags
    assert table[["died", "left", "lost"]].sum(axis=1).tolist() == flags


def test_the_event_wins_a_tie_and_a_catch_all_loss_comes_last():
    everyone = {"file": "stays.csv", "time": "hours"}
    stays = [(1, 5, "dead"), (2, 5, "home"), (3, 5, "?")]
    alive = SOURCES["left"] | {"where": "status != '?'"}
    table = run(stays=stays, sources={"left": alive, "lost": everyone}).table
    assert table[["died", "left", "lost"]].to_numpy().tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1]]


def test_an_empty_study_says_where_the_stays_went():
    with pytest.raises(InputError, match=r"None of the 1 stays.*entry condition during follow-up: 1"):
        run(entry="x > 100")


def test_the_result_is_a_valid_cohort_that_pickles():
    prepared = pickle.loads(pickle.dumps(run(stays=[(10, 25, "dead"), (9, 15, "moved")], lab=[], drug=[(10, 12)])))
    assert list(prepared.table) == ["stay", "period", "x", "treated", "died", "left", "lost"]
    assert column(prepared, "stay") == [9, 9, 10, 10, 10]
    assert Cohort(prepared.table, **prepared.roles, horizon=10).horizon == 10


def readmissions(**keys):
    """Patient a has three stays, the second straight after the first, and dies in the last. Records name no stay."""
    events = pd.DataFrame(
        [
            ("a", "2020-01-01 06:00", "lab", 1),
            ("a", "2020-01-03 00:00", "out", None),
            ("a", "2020-01-03 12:00", "drug", None),
            ("a", "2020-01-04 00:00", "lab", 2),
            ("a", "2020-01-04 06:00", "out", None),
            ("a", "2020-03-01 09:00", "death", None),
            ("b", "2020-01-01 10:00", "death", None),
        ],
        columns=["who", "at", "code", "value"],
    )
    stays = pd.DataFrame(
        [(3, "a", "2020-03-01"), (1, "a", "2020-01-03"), (2, "a", "2020-01-01"), (4, "b", "2020-01-02")],
        columns=["stay", "patient", "admitted"],
    )
    source = {"file": "events", "key": "who", "matches": "patient", "time": "at"}
    sources = {code: source | {"where": f"code == '{code}'"} for code in ("lab", "drug", "death", "out")}
    sources["lab"]["value"] = "value"
    records = Records(
        period="1d",
        step="1d",
        stays={"file": "stays", "id": "stay", "start": "admitted"},
        sources=sources,
        variables={"x": {"last": "lab", "window": "all"}, "year": {"compute": "admission_year"}},
        treatment="drug",
        event="death",
        competing="out",
        **keys,
    )
    return prepare(records, 5, {"stays": stays, "events": events})


def test_a_patients_records_reach_each_of_their_stays():
    prepared = readmissions()
    assert prepared.table.fillna(-1).to_numpy().tolist() == [
        [1, 0, 1, 2020, 1, 0, 0],
        [1, 1, 2, 2020, 1, 0, 1],
        [2, 0, -1, 2020, 0, 0, 0],
        [2, 1, 1, 2020, 0, 0, 1],
    ]
    assert steps(prepared) == {"Follow-up ended before admission": 1, "Treated before time zero": 1}


def test_one_stay_per_patient_keeps_the_earliest():
    prepared = readmissions(one_stay_per="patient")
    assert set(prepared.table["stay"]) == {2}
    assert steps(prepared)["Not the first eligible stay of its patient"] == 1


def test_values_of_the_date_of_the_start_are_warned_of_until_the_params_say_which_came_first():
    rows = {"stays": [(stay, 30, "home") for stay in range(5)], "drug": [(stay, 10) for stay in range(5)]}
    rows["lab"] = [(stay, hour, hour) for stay in range(5) for hour in (0, 10)]
    with pytest.warns(UserWarning, match=r"same time or date: 5\. .* records\.values_at_start"):
        assert column(run(**rows), "x")[:3] == [0, 0, 10]
    with noting_warnings() as noted:
        assert column(run(**rows, values_at_start="after"), "x")[:3] == [0, 0, 10]
        assert column(run(**rows, values_at_start="before"), "x")[:3] == [0, 10, 10]
    assert not any("values_at_start" in message for message in noted)


def test_a_start_prompted_inside_a_step_waits_for_the_step_that_sees_the_value():
    table = run(lab=[(1, 0, 1), (1, 3, 9)], drug=[(1, 3)], step="5h", values_at_start="before").table
    assert table[["x", "treated"]].head(2).to_numpy().tolist() == [[1, 0], [9, 1]]


def test_a_year_of_365_days_is_twelve_months():
    stays = [(stay, 365 * 24, "?") for stay in range(5)] + [(5, 360 * 24, "dead")]
    prepared = run(stays=stays, period="730.5h", step="730.5h", horizon=12)
    assert Cohort(prepared.table, **prepared.roles, horizon=12).summary()[["events", "event_free"]].tolist() == [1, 5]


def test_months_given_in_whole_days_fall_on_their_boundaries():
    days = [round(month * 30.4375) for month in range(1, 13)]
    stays = [(month, 24 * day, "dead") for month, day in enumerate(days, 1)]
    table = run(stays=stays, period="730.5h", step="730.5h", horizon=12).table.query("died == 1")
    assert table["period"].tolist() == list(range(12))


def test_an_early_end_with_no_outcome_is_sent_to_lost_and_not_dropped_in_silence():
    keys = {"stays": [(1, 30, "dead"), (2, 15, "?")], "horizon": 3}
    with pytest.raises(InputError, match=r"under records\.lost"):
        run(**keys)
    assert column(run(**keys, sources={"lost": {"file": "stays.csv", "time": "hours"}}), "lost") == [0, 0, 0, 0, 1]
    with pytest.warns(UserWarning, match="overstates the risks"):
        run(**keys, bad_records={"unknown_outcome": "drop"})


def test_an_entry_condition_whose_source_matches_nothing_names_the_filter():
    with pytest.raises(InputError, match=r"records\.sources\.lab\.where: value > 99"):
        run(source={"where": "value > 99"}, entry="x > 3")
