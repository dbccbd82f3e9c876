"""Each kind of bad record is refused by default, and dropped and counted when the params say so."""

import pandas as pd
import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.records.prepare import prepare
from tests.data.records.hospital import column, dropped, run, section, steps, tables

GOOD = (1, 35, "home")


@pytest.mark.parametrize(
    ("record", "problem", "message"),
    [
        ((7, 1, 6), "unknown_stay", "for stay '7', no stay has that value in column stay"),
        ((None, 1, 6), "unknown_stay", "for stay '', no stay"),
        ((1, "noon", 6), "unreadable_time", "column hour holds 'noon'"),
        ((1, None, 6), "unreadable_time", "column hour holds ''"),
        ((1, 1, "<7.0"), "unreadable_value", "column value holds '<7.0'"),
        ((1, 1, "7,1,"), "unreadable_value", "column value holds '7,1,'"),
        ((1, 1, "inf"), "unreadable_value", "column value holds 'inf'"),
        ((1, 1, 10.5), "out_of_range", r"value gives 10.5, outside the range \[5.0, 10.0\]"),
    ],
)
def test_bad_measurements(record, problem, message):
    keys = {"lab": [(1, 0, 5), record, record], "source": {"range": [5, 10]}}
    with pytest.raises(InputError, match=rf"lab.csv, row 2: .*{message}.*problem: 2.*bad_records.{problem}: drop"):
        run(**keys)
    prepared = run(**keys, bad_records={problem: "drop"})
    assert column(prepared, "x") == [5, 5, 5, 5]
    assert dropped(prepared) == {("lab", problem.replace("_", " ")): 2}
    assert prepared.sources.set_index("source").loc["lab"].tolist() == [3, 3, 1]


@pytest.mark.parametrize(
    ("stay", "problem", "message"),
    [
        ((2, -1, "home"), "end_before_start", "stays.csv, row 2: for stay 2, column hours holds '-1'"),
        ((2, None, "?"), "unreadable_time", "stays.csv, row 2: for stay 2, column hours holds ''"),
        ((2, 5, "?"), "unknown_outcome", "stays.csv, stay 2: it has no record of 'died' or 'left' or 'lost'"),
        ((2, 99.9, "?"), "unknown_outcome", "stay 2: it has no record"),
    ],
)
def test_bad_stays(stay, problem, message):
    keys = {"stays": [GOOD, stay], "lab": [(1, 0, 5), (2, 0, 5)]}
    with pytest.raises(InputError, match=message):
        run(**keys)
    prepared = run(**keys, bad_records={problem: "drop"})
    assert set(prepared.table["stay"]) == {1}
    assert dropped(prepared) == {("stays", problem.replace("_", " ")): 1}
    assert list(steps(prepared).values()) == [1]


def test_an_outcome_past_the_horizon_need_not_be_known():
    assert column(run(stays=[(1, 20, "?")], horizon=2), "left") == [0, 0]


def test_a_dropped_treatment_does_not_make_a_stay_untreated():
    keys = {"stays": [GOOD, (2, 35, "home")], "drug": [(1, 5), (2, "?")]}
    with pytest.raises(InputError, match="stay 2: a record of its treatment or outcome was dropped"):
        run(**keys, bad_records={"unreadable_time": "drop"})
    prepared = run(**keys, bad_records={"unreadable_time": "drop", "unknown_outcome": "drop"})
    assert steps(prepared) == {"Unusable record of treatment or outcome": 1}


def test_an_undecided_exclusion_is_neither_passed_nor_applied_in_silence():
    keys = {"stays": [GOOD, (2, 35, "home")], "exclude": {"High": "x > 8"}}
    with pytest.raises(InputError, match="stay 2: a value that 'x > 8' needs is missing"):
        run(**keys)
    assert steps(run(**keys, bad_records={"unknown_exclusion": "drop"})) == {"Not known: High": 1}


def test_units_are_converted_before_the_range_applies():
    lab = pd.DataFrame({"stay": 1, "hour": [0, 10, 20], "value": [2, 3000, 4], "unit": ["L", " ml", "cups"]})
    keys = {"lab": lab, "source": {"units": {"column": "unit", "factors": {"L": 1, "mL": 0.001}}, "range": [0, 9]}}
    with pytest.raises(InputError, match=r"row 3: .*column unit holds 'cups'"):
        run(**keys)
    assert column(run(**keys, bad_records={"unknown_unit": "drop"}), "x") == [2, 3, 3, 3]


def test_empty_values_are_counted_without_a_rule():
    prepared = run(lab=[(1, 0, "5"), (1, 1, ""), (1, 2, "NA"), (1, 3, None)])
    assert column(prepared, "x") == [5, 5, 5, 5]
    assert dropped(prepared) == {("lab", "no value"): 3}


def test_text_that_leaves_a_filter_undecided_is_a_bad_record():
    lab = pd.DataFrame({"stay": 1, "hour": 0, "value": 5, "dose": ["1", "", "some"]})
    with pytest.raises(InputError, match=r"row 3: .*column dose holds 'some'.*problem: 1"):
        run(lab=lab, source={"where": "dose > 0"})


def test_text_in_a_numeric_column_of_the_stays_is_refused():
    stays = pd.DataFrame({"stay": [1], "hours": 5, "status": "home", "age": "> 89"})
    with pytest.raises(InputError, match="row 1: for stay 1, column age holds '> 89'"):
        run(stays=stays, variables={"age": {"number": "age"}})


def test_no_rule_drops_a_whole_source():
    with pytest.raises(InputError, match=r"Every record of 'lab' is bad.*outside the range"):
        run(source={"range": [100, 200]}, bad_records={"out_of_range": "drop"})


def test_a_source_that_selects_nothing_is_reported():
    with pytest.warns(AnalysisWarning) as caught:
        run(source={"where": "value > 9"})
    assert any("source 'lab'" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("stays", "message"),
    [([GOOD, (2, 1, "home"), GOOD], "rows 1 and 3: both have stay 1"), ([GOOD, (None, 1, "home")], "row 2: .*an id")],
)
def test_every_stay_has_an_id_of_its_own(stays, message):
    with pytest.raises(InputError, match=message):
        run(stays=stays)


def test_offsets_cannot_be_shared_among_stays():
    stays = pd.DataFrame({"stay": [1, 2], "hours": 5, "status": "home", "patient": "a"})
    with pytest.raises(InputError, match="patient a has several stays"):
        run(stays=stays, source={"key": "stay", "matches": "patient"})


def test_all_problems_are_listed_at_once():
    with pytest.raises(InputError) as refusal:
        run(lab=[(1, 0, "x"), (9, 0, 1)], drug=[(1, "x")])
    assert len(refusal.value.problems) == 3


def dated(admitted, measured, time_format="iso", **keys):
    """The values of x, given when the one stay began and when x was 1, 2, ..."""
    stays = pd.DataFrame({"stay": [1], "admitted": admitted, "hours": 35, "status": "home"})
    lab = [(1, time, value) for value, time in enumerate(measured, 1)]
    ends = {"file": "stays.csv", "time": "hours", "time_format": "hours"}
    records = section(
        stays={"file": "stays.csv", "id": "stay", "start": "admitted", "time_format": time_format},
        sources={"left": ends} | {name: ends | {"where": "hours < 0"} for name in ("died", "lost")},
        **keys,
    )
    return column(prepare(records, 10, tables(stays, lab)), "x")


DROP = {"bad_records": {"unreadable_time": "drop"}}


@pytest.mark.parametrize("date", ["03/04/2020 10:00", "03-04-20", "3.4.2020"])
def test_day_and_month_are_never_guessed(date):
    with pytest.raises(InputError, match=f"lab.csv, row 2: column hour holds '{date}'.*never guessed"):
        dated("2020-04-03", ["2020-04-03", date], **DROP)


def test_a_stated_order_of_day_and_month_is_used():
    times = ("01/02/2020 20:00", ["02/02/2020 01:00"])
    assert dated(*times, "%d/%m/%Y %H:%M") == [None, 1, 1, 1]
    assert dated(*times, "%m/%d/%Y %H:%M") == [None] * 4


def test_a_date_that_fits_only_the_other_order_is_never_just_dropped():
    with pytest.raises(InputError, match=r"'13/02/2020'.*never guessed"):
        dated("01/02/2020", ["01/02/2020", "13/02/2020"], "%m/%d/%Y", **DROP)


def test_an_impossible_date_is_unreadable():
    with pytest.raises(InputError, match="'2020-02-30', which is no time"):
        dated("2020-02-28", ["2020-02-30"])


def test_a_faulty_pattern_is_refused():
    with pytest.raises(InputError, match=r"stays.csv cannot be read as the params describe it"):
        dated("2020-02-28", [], "%Q")


def test_time_zones_count_and_must_not_be_mixed():
    # The clocks went forward in between: 11:00 is ten hours after midnight.
    times = ["2020-03-29T11:00:00+02:00", "2020-03-29T09:00:01Z"]
    assert dated("2020-03-29 00:00:00+01", times) == [None, 1, 2, 2]
    with pytest.raises(InputError, match="Some times name their time zone"):
        dated("2020-03-29 00:00:00", times)
