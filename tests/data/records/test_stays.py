"""Merged and numbered stays, their order, their clusters, and files that are absent."""

import pandas as pd
import pytest
from pydantic import ValidationError

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.records.prepare import prepare
from tests.data.records.hospital import SOURCES, STAYS, column, run, section, steps, tables

DATED = {"file": "stays.csv", "id": "stay", "start": "came", "end": "went"}
MERGED = DATED | {"merge": {"same": "visit", "within": "2h"}}


def at(hours):
    return pd.Timestamp("2100-01-01") + pd.to_timedelta(hours, "h")


def dated(rows, spec=MERGED, lab=((1, 0, 5),), source=None, **keys):
    """Stays as (stay, visit, came, went, status), in hours on one calendar."""
    stays = pd.DataFrame(rows, columns=["stay", "visit", "came", "went", "status"])
    stays = stays.assign(came=at(stays["came"]), went=at(stays["went"]))
    lab = pd.DataFrame(lab, columns=["stay", "hour", "value"]).assign(time=lambda it: at(it["hour"]), visit=1)
    endings = {name: SOURCES[name] | {"time": "went"} for name in ("died", "left", "lost")}
    records = section(source={"time": "time"} | (source or {}), sources=endings, **keys | {"stays": spec})
    return prepare(records, 10, tables(stays=stays, lab=lab))


PARTS = [(3, 1, 29, 45, "dead"), (1, 1, 0, 12, "home"), (2, 1, 14, 28, "moved")]


def test_adjoining_stays_are_one_stay_with_the_last_ones_outcome():
    prepared = dated(PARTS, lab=[(1, 0, 5), (2, 15, 6), (3, 35, 7)])
    assert steps(prepared) == {"Merged with the stay that it continues": 2}
    assert column(prepared, "stay") == [1] * 5
    assert column(prepared, "x") == [5, 5, 6, 6, 7]
    assert prepared.table[["died", "left", "lost"]].sum().tolist() == [1, 0, 0]


@pytest.mark.parametrize("second", [(2, 1, 14.01, 28, "dead"), (2, 2, 13, 28, "dead"), (2, None, 13, 28, "dead")])
def test_a_longer_gap_or_another_visit_keeps_stays_apart(second):
    prepared = dated([(1, 1, 0, 12, "home"), second])
    assert prepared.table.groupby("stay")[["died", "left"]].max().to_numpy().tolist() == [[0, 1], [1, 0]]


def test_a_stay_within_another_ends_nothing():
    prepared = dated([(1, 1, 0, 25, "home"), (2, 1, 3, 8, "home"), (3, 1, 26, 35, "home")])
    assert column(prepared, "left") == [0, 0, 0, 1]


def test_a_record_that_reaches_every_part_counts_once():
    prepared = dated(PARTS, source={"key": "visit"}, variables={"x": {"sum": "lab"}})
    assert column(prepared, "x") == [5] * 5


def test_an_offset_counts_from_its_own_parts_admission():
    prepared = dated(PARTS, lab=[(3, 2, 7)], source={"time": "hour", "time_format": "hours"})
    assert column(prepared, "x") == [None] * 4 + [7]


def test_stays_that_share_an_id_are_numbered_in_order_of_time():
    prepared = dated([(1, 1, 50, 55, "dead"), (1, 1, 0, 5, "home")], DATED | {"numbered": True})
    assert prepared.table[["stay", "died", "left"]].to_numpy().tolist() == [["1-1", 0, 1], ["1-2", 1, 0]]


def test_the_end_of_a_stay_may_stand_in_another_row():
    spec = DATED | {"like": {"status": "in"}, "end_like": {"status": ["home", "dead"]}}
    rows = [(2, 1, 0, 15, "dead"), (1, 1, 0, 0, "in"), (2, 1, 0, 0, "in"), (1, 1, 0, 5, "home")]
    assert dated(rows, spec).table[["stay", "died", "left"]].to_numpy().tolist() == [[1, 0, 1], [2, 0, 0], [2, 1, 0]]
    with pytest.raises(InputError, match="for stay 1, column went holds ''"):
        dated(rows[:3], spec)


VISITS = pd.DataFrame({"stay": [1, 2, 3], "hours": 5, "status": "home", "patient": ["a", "a", "b"], "ago": [1, 9, 4]})


def first_stays(order):
    return column(prepare(section(stays=STAYS | {"order": order}, one_stay_per="patient"), 3, tables(VISITS)), "stay")


def test_order_tells_the_first_stay_where_times_are_offsets():
    assert first_stays("ago") == [1, 3]
    assert first_stays(["hours", "-ago"]) == [2, 3]
    with pytest.warns(AnalysisWarning, match="the choice of one is arbitrary"):
        first_stays("hours")
    with pytest.raises(ValidationError, match=r"needs stays\.start or stays\.order"):
        first_stays([])


def test_the_table_carries_the_cluster():
    assert column(prepare(section(), 3, tables(VISITS), cluster="patient"), "patient") == ["a", "a", "b"]
    with pytest.raises(InputError, match=r"cluster must be a variable or a column of the stays.*'patient'"):
        prepare(section(), 3, tables(VISITS), cluster="patent")


def test_an_optional_file_may_be_absent_and_the_warning_says_what_is_lost():
    chart = SOURCES["lab"] | {"file": "chart.csv"}
    variables = {"x": {"last": "lab"}, "y": {"last": "chart", "otherwise": 0}, "z": {"compute": "x + y"}}
    with pytest.warns(AnalysisWarning, match=r"chart.csv is absent.*nothing: y\..*part of their records: z\..*'High'"):
        prepared = run(sources={"chart": chart | {"optional": True}}, variables=variables, exclude={"High": "y > 9"})
    assert column(prepared, "z") == [5] * 4
    with pytest.raises(InputError, match=r"chart\.csv"):
        run(sources={"chart": chart})
    with pytest.raises(ValidationError, match="cannot be optional"):
        run(sources={"treated": SOURCES["treated"] | {"optional": True}})
