"""Records as hospitals export them are read right, or refused with the row and the key that settles it."""

import pandas as pd
import pyreadstat
import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.files import stream
from dtrlib.workbench.data.records.clock import NO_ZONE
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.studies.inputs import read_source
from dtrlib.workbench.studies.params_file import load_params
from tests.data.records.hospital import column, run
from tests.shared import ROOT

STAYS = pd.DataFrame(
    {
        "stay": [1, 2],
        "unit": ["Réa", "Soins, étage 2"],
        "weight": [70.5, 81.25],
        "admitted": ["2023-03-14 08:00", "2023-03-15 08:00"],
        "left": ["2023-03-16 07:00", "2023-03-17 07:00"],
        "dead": [0, 1],
    }
)
LAB = pd.DataFrame(
    {"stay": [1, 1, 2], "at": ["2023-03-14 08:00", "2023-03-14 21:15", "2023-03-15 08:00"], "result": [7.1, 1234.5, 8]}
)
ORDERS = pd.DataFrame({"stay": [2], "at": ["2023-03-16 09:15"]})
RIGHT = {
    "unit": ["Réa", "Réa", "Soins, étage 2", "Soins, étage 2"],
    "weight": [70.5, 70.5, 81.25, 81.25],
    "lab": [7.1, 1234.5, 8, 8],
    "treated": [0, 0, 0, 1],
    "died": [0, 0, 0, 1],
}


def study(root, *, suffix=".csv", stays=None, lab=None, orders=None, **keys):
    """Prepare the files in `root`. Those that a test has not written are plain."""
    for name, table in {"stays": STAYS, "lab": LAB, "orders": ORDERS}.items():
        if not (root / f"{name}{suffix}").exists():
            table.to_csv(root / f"{name}{suffix}", index=False)
    records = {
        "root": root,
        "period": "24h",
        "step": "24h",
        "stays": {"file": f"stays{suffix}", "id": "stay", "start": "admitted", "end": "left"} | (stays or {}),
        "sources": {
            "lab": {"file": f"lab{suffix}", "time": "at", "value": "result"} | (lab or {}),
            "treated": {"file": f"orders{suffix}", "time": "at"} | (orders or {}),
            "died": {"file": f"stays{suffix}", "where": "dead == 1", "time": "left"},
            "home": {"file": f"stays{suffix}", "where": "dead == 0", "time": "left"},
        },
        "variables": {"unit": {"category": "unit"}, "weight": {"number": "weight"}, "lab": {"last": "lab"}},
        "treatment": "treated",
        "event": "died",
        "competing": "home",
    }
    return prepare(Records.model_validate(records | keys), 2)


def values(prepared):
    return {name: column(prepared, name) for name in RIGHT}


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def text(before="", after="", encoding="utf-8", **options):
    return lambda table, path: path.write_bytes(
        (before + table.to_csv(index=False, **options) + after).encode(encoding)
    )


def dated(table):
    return table.assign(**{name: pd.to_datetime(table[name]) for name in ("admitted", "left", "at") if name in table})


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".csv", text()),
        (".csv", text(sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n")),
        (".csv", text(decimal=",")),
        (".csv", text(sep="|", encoding="utf-8-sig")),
        (".txt", text(sep="\t", encoding="utf-16")),
        (".csv", text(before="Export of 1 April\n\n", after="\n\n")),
        (".csv", text(before="sep=;\n", sep=";")),
        (".csv", text(float_format="{:,.2f}".format)),
        (".csv", text(sep=";", float_format=lambda x: f"{x:_.2f}".replace(".", ",").replace("_", "."))),
        (".csv", text(sep=";", float_format=lambda x: f"{x:_.2f}".replace(".", ",").replace("_", "\u00a0"))),
        (".xlsx", lambda table, path: dated(table).to_excel(path, index=False, startrow=2)),
        (".parquet", lambda table, path: dated(table).to_parquet(path)),
        (".dta", lambda table, path: dated(table).to_stata(path, write_index=False, version=118)),
        (".sav", lambda table, path: pyreadstat.write_sav(dated(table), str(path))),
        (".xpt", lambda table, path: pyreadstat.write_xport(table, str(path))),
    ],
)
def test_every_file_of_a_study_may_be_saved_in_any_way(tmp_path, suffix, save):
    for name, table in {"stays": STAYS, "lab": LAB, "orders": ORDERS}.items():
        save(table, tmp_path / f"{name}{suffix}")
    assert values(study(tmp_path, suffix=suffix)) == RIGHT


def test_a_file_without_rows_is_warned_of(tmp_path):
    write(tmp_path / "orders.csv", "stay,at")
    with pytest.warns(AnalysisWarning, match="orders.csv has a header and no rows"):
        study(tmp_path)


def test_an_ambiguous_number_names_the_key_that_settles_it(tmp_path):
    write(tmp_path / "lab.csv", "stay;at;result", "1;2023-03-14 08:00;1,234")
    with pytest.raises(InputError, match=r"lab.csv, row 2: .*'1,234'.*records.sources.lab.decimal"):
        study(tmp_path)
    assert [column(study(tmp_path, lab={"decimal": mark}), "lab")[0] for mark in ",."] == [1.234, 1234]


@pytest.mark.parametrize("block", [64, 2**20])
@pytest.mark.parametrize("last", ["none", '5" needle'])
def test_an_unclosed_quote_swallows_no_rows(tmp_path, monkeypatch, block, last):
    monkeypatch.setattr(stream, "BLOCK_BYTES", block)
    filler = ["1,2023-03-20 09:00,none"] * 300
    lines = [*filler, '1,2023-03-20 09:00,"urgent', "2,2023-03-16 09:15,none", f"1,2023-03-20 09:00,{last}"]
    write(tmp_path / "orders.csv", "stay,at,note", *lines)
    with pytest.raises(InputError, match=r"orders.csv, row 302: a quote"):
        study(tmp_path)


def test_a_year_of_two_digits_is_never_the_year_23(tmp_path):
    write(tmp_path / "orders.csv", "stay,at", "2,16/03/23 09:15")
    with pytest.raises(InputError, match=r"orders.csv, row 2: .*'16/03/23 09:15'.*%y"):
        study(tmp_path, orders={"time_format": "%d/%m/%Y %H:%M"})
    assert values(study(tmp_path, orders={"time_format": "%d/%m/%y %H:%M"})) == RIGHT


def start(tmp_path, admitted, at, **stays):
    """The minutes from admission to the start of treatment."""
    write(tmp_path / "stays.csv", "stay,unit,weight,admitted,left,dead", f"1,a,70,{admitted},2024-01-01 10:00,0")
    write(tmp_path / "lab.csv", "stay,at,result", "1,2023-03-14 08:00,7")
    write(tmp_path / "orders.csv", "stay,at", f'1,"{at}"')
    prepared = study(tmp_path, stays=stays, step="1min")
    return prepared.table.query("treated == 1")[prepared.roles["time"]].iloc[0], prepared.notes


@pytest.mark.parametrize(
    "at",
    [
        "2023-03-14 9:15",
        "2023-03-14T09:15:00.000",
        "2023-03-14 09:15:00 UTC",
        "2023-03-14T09:15Z",
        "2023-03-14 10:15+01:00",
        "2023-03-14 05:45:00-0330",
        "2023/3/14 9:15 AM",
        "14MAR2023:09:15:00",
        "44999.385416667",
        "44999,385416667",
    ],
)
def test_ways_to_write_a_time(tmp_path, at):
    assert start(tmp_path, "2023-03-14 08:00", at, time_zone="UTC")[0] == 75


@pytest.mark.parametrize(
    ("admitted", "at", "hours", "note"),
    [
        ("2023-03-25 12:00", "2023-03-26 12:30", 23.5, ""),
        ("2023-10-28 12:00", "2023-10-29 11:30", 24.5, ""),
        ("2023-10-29 00:00", "2023-10-29 02:30", 2.5, "came twice, read as the first: 1."),
        ("2023-10-29 00:00", "2023-10-29 02:30+01:00", 3.5, ""),
        ("2023-03-26 00:00", "2023-03-26 02:30", 2.5, "skipped, read as if they had not yet changed: 1."),
    ],
)
def test_local_times_across_a_change_of_the_clocks(tmp_path, admitted, at, hours, note):
    minutes, notes = start(tmp_path, admitted, at, time_zone="Europe/Brussels")
    assert minutes == 60 * hours
    assert [it.endswith(note) for it in notes] == [True] * bool(note)


def test_times_with_and_without_a_zone_do_not_mix(tmp_path):
    with pytest.raises(InputError, match=r"records\.stays\.time_zone"):
        start(tmp_path, "2023-03-14 08:00", "2023-03-14 09:15 UTC")


def test_results_beyond_a_limit_count_as_the_user_says(tmp_path):
    LAB.assign(result=["<0.5", ">25", 8]).to_csv(tmp_path / "lab.csv", index=False)
    with pytest.raises(InputError, match=r"row 2: .*records.sources.lab.recode: \{result: \{'<0.5': NUMBER, '>25'"):
        study(tmp_path)
    with pytest.warns(AnalysisWarning, match="most extreme"):
        study(tmp_path, bad_records={"unreadable_value": "drop"})
    recoded = study(tmp_path, lab={"recode": {"result": {"<0.5": 0.25, ">25": 25}}})
    assert column(recoded, "lab") == [0.25, 25, 8, 8]


def test_a_code_for_not_done(tmp_path):
    LAB.assign(result=[7.1, 999, 7.4]).to_csv(tmp_path / "lab.csv", index=False)
    with pytest.warns(AnalysisWarning, match="999 may stand for no value"):
        assert study(tmp_path).survey[0]["likely codes"] == "999"
    assert column(study(tmp_path, lab={"missing_codes": {"result": 999}}), "lab") == [7.1, 7.1, 7.4, 7.4]


@pytest.mark.parametrize("none", ["1900-01-01", "1899-12-30", "1970-01-01", "0001-01-01"])
def test_an_early_date_that_stands_for_none_excludes_nobody(tmp_path, none):
    write(tmp_path / "orders.csv", "stay,at", f"1,{none} 00:00", "2,2023-03-16 09:15")
    with pytest.raises(InputError, match=r"row 2: .*records.sources.treated.missing_codes"):
        study(tmp_path)
    assert values(study(tmp_path, orders={"missing_codes": {"at": none}})) == RIGHT


@pytest.mark.parametrize("at", ["9999-12-31 00:00", "2032-03-14 09:00", "2013-03-14 09:00"])
def test_times_far_outside_their_stay_are_pointed_at(tmp_path, at):
    write(tmp_path / "orders.csv", "stay,at", f"1,{at}", "2,2023-03-16 09:15")
    with pytest.warns(AnalysisWarning, match="far outside their stays"):
        study(tmp_path)


@pytest.mark.parametrize("pattern", ["parts/**.csv", "parts/**/*.csv", "parts/**", "parts\\*\\*.csv"])
def test_patterns_reach_into_folders(tmp_path, pattern):
    for name, rows in (("a", LAB[:1]), ("b", LAB[1:])):
        (tmp_path / "parts" / name).mkdir(parents=True)
        rows.to_csv(tmp_path / "parts" / name / "lab.csv", index=False)
    assert values(study(tmp_path, lab={"file": pattern})) == RIGHT


TWO = ((1, 15, "home"), (2, 15, "home"))


def test_an_empty_time_in_a_row_for_each_stay_means_never():
    assert column(run(stays=TWO, drug=[(1, None), (2, 12)]), "treated") == [0, 0, 0, 1]


def test_an_empty_time_in_a_list_of_orders_must_be_explained():
    orders = [(1, None), (2, 12), (2, 14)]
    with pytest.raises(InputError, match=r"records.sources.treated.empty_time: never"):
        run(stays=TWO, drug=orders)
    never = {"treated": {"file": "drug.csv", "time": "hour", "empty_time": "never"}}
    assert column(run(stays=TWO, drug=orders, sources=never), "treated") == [0, 0, 0, 1]


def test_a_pattern_that_takes_in_another_table_says_so(tmp_path):
    with pytest.raises(InputError, match=r"stays.csv has no column 'at', .* Narrow the pattern"):
        study(tmp_path, lab={"file": "**.csv"})


def test_a_serial_date_out_of_the_usual_years_names_the_format(tmp_path):
    write(tmp_path / "orders.csv", "stay,at", "2,18297")
    with pytest.raises(InputError, match=r"row 2: .*records.sources.treated.time_format: excel"):
        study(tmp_path)


def test_times_without_a_zone_are_noted_unless_they_are_simulated(tmp_path):
    assert any(note.startswith(NO_ZONE) for note in study(tmp_path).notes)
    simulated = read_source(load_params(ROOT / "params" / "aki.yml", {"simulation.people": 200, "horizon": 2}))
    assert not any(note.startswith(NO_ZONE) for note in simulated.notes)
