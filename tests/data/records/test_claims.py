"""A tiny registry worked by hand. All its times are dates, given here as days from 1 January 2010."""

import json
import warnings

import pandas as pd
import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.durations import DAY, as_duration, in_words, seconds
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.studies.inputs import make_cohort, read_source
from dtrlib.workbench.studies.params_file import load_params
from dtrlib.workbench.studies.protocol import Protocol
from tests.data.records.hospital import column, steps

STAYS = {"file": "spells.csv", "id": "pid", "start": "start", "end": "end"}
SPELLS = STAYS | {"numbered": True, "merge": {"same": "pid", "within": "45d"}}
SOURCES = {
    name: {"file": "claims.csv", "like": {"code": name}, "time": "date"} for name in ("born", "visit", "drug", "died")
} | {"left": {"file": "spells.csv", "time": "end"}}
RECORDS = {"period": "100d", "stays": STAYS, "sources": SOURCES, "treatment": "drug", "event": "died", "lost": "left"}
ENROLLED = {"enrolled": {"since_admission": "days"}}


def date(day):
    return day if day is None or isinstance(day, str) else str((pd.Timestamp("2010") + pd.Timedelta(days=day)).date())


def files(spells, claims):
    return {
        "spells.csv": pd.DataFrame([(it, date(a), date(b)) for it, a, b in spells], columns=["pid", "start", "end"]),
        "claims.csv": pd.DataFrame([(it, code, date(a)) for it, code, a in claims], columns=["pid", "code", "date"]),
    }


def run(spells=((1, 0, 2000),), claims=(), *, horizon=3, cluster=None, trials=None, **keys):
    records = Records.model_validate(RECORDS | {"step": keys.get("period", "100d")} | keys)
    return prepare(records, horizon, files(spells, claims), cluster=cluster, trials=trials)


def test_months_and_years():
    assert (seconds("1mo"), seconds("2y"), seconds("1min")) == (30.4375 * DAY, 730.5 * DAY, 60)
    assert [in_words(it) for it in ("1mo", "2 y", "5min")] == ["1 month", "2 years", "5 minutes"]
    assert [as_duration(seconds(it)) for it in ("12mo", "3mo", "30d")] == ["1y", "3mo", "30d"]


@pytest.mark.parametrize("step", ["1mo", None])
def test_monthly_periods_of_whole_days(step):
    claims = [(1, "died", 30), (2, "died", 31), (3, "died", 365), (4, "died", 366), (5, "died", 47)]
    table = run([(it, 0, 900) for it in range(1, 7)], claims, period="1mo", step=step, horizon=12).table
    assert table.query("died == 1")[["pid", "period"]].to_numpy().tolist() == [[1, 0], [2, 1], [3, 11], [5, 1]]


def test_values_come_from_the_past_alone():
    variables = ENROLLED | {
        "visits": {"count": "visit", "window": "1y"},
        "age": {"years_since": "born"},
        "months": {"since_admission": "months"},
        "year": {"calendar": "year"},
        "first_year": {"calendar": "year", "at_entry": True},
    }
    claims = [(1, "born", -14610), *((1, "visit", day) for day in (-366, -365, 100, 100, 101))]
    prepared = run(claims=claims, variables=variables)
    assert column(prepared, "visits") == [1, 2, 3]
    assert column(prepared, "enrolled") == [0, 100, 200]
    assert column(prepared, "age") == pytest.approx([40 + day / 365.25 for day in (0, 100, 200)])
    assert column(prepared, "months") == pytest.approx([day / 30.4375 for day in (0, 100, 200)])
    assert column(prepared, "year") == pytest.approx([2010 + day / 365 for day in (0, 100, 200)], abs=1e-8)
    assert column(prepared, "first_year") == [2010] * 3
    later = run(claims=[*claims, (1, "visit", 201), (1, "born", 201)], variables=variables)
    pd.testing.assert_frame_equal(later.table, prepared.table)


@pytest.mark.parametrize(
    ("entry", "day"),
    [
        ("enrolled >= 365", 365),
        ("365 < enrolled < 400", 366),
        ("age >= 18", 575),
        ("adult == 1 and enrolled >= 365", 575),
        ("was_adult == 1", 575),
        ("year >= 2012", 730),
        ("year > 2012.5", 914),
        ("recent == 0", 376),
        ("since >= 30", 40),
    ],
)
def test_entry_finds_the_day_on_which_a_threshold_is_reached(entry, day):
    variables = ENROLLED | {
        "age": {"years_since": "born"},
        "adult": {"compute": "age >= 18"},
        "was_adult": {"ever": "adult == 1"},
        "year": {"calendar": "year"},
        "recent": {"any": "visit", "window": "1y"},
        "since": {"days_since": "visit"},
    }
    claims = [(1, "born", -6000), (1, "visit", -5), (1, "visit", 10)]
    assert column(run(claims=claims, variables=variables, entry=entry), "enrolled")[0] == day


def test_a_threshold_that_cannot_be_found_is_refused():
    with pytest.raises(InputError, match=r"'enrolled' changes between records.*plain number"):
        run(variables=ENROLLED, entry="enrolled / 7 >= 52")


def test_passing_time_cuts_no_steps():
    variables = ENROLLED | {"year": {"calendar": "year"}}
    prepared = run(variables=variables, entry="enrolled >= 7 and year < 2010.3", step=None)
    assert (prepared.steps, column(prepared, "enrolled")) == (1, [7, 107, 207])


def test_spells_are_bridged_and_keep_their_own_clocks():
    spells = [(1, 1000, 1250), (1, 0, 100), (1, 145, 250), (2, 0, 150)]
    variables = ENROLLED | {"visits": {"count": "visit", "window": "all"}}
    claims = [(1, "visit", 50), (1, "visit", 1001)]
    table = run(spells, claims, stays=SPELLS, variables=variables, cluster="pid").table
    assert table[["stay", "pid", "enrolled", "visits", "left"]].to_numpy().tolist() == [
        *(["1-1", "1", 0, 0, 0], ["1-1", "1", 100, 1, 0], ["1-1", "1", 200, 1, 1]),
        *(["1-3", "1", 0, 1, 0], ["1-3", "1", 100, 2, 0], ["1-3", "1", 200, 2, 1]),
        *(["2-1", "2", 0, 0, 0], ["2-1", "2", 100, 0, 1]),
    ]
    assert set(run(spells, stays=SPELLS, one_stay_per="pid").table["pid"]) == {"1-1", "2-1"}
    with pytest.warns(AnalysisWarning, match="Set `cluster: pid`"):
        run(spells, stays=SPELLS)
    with pytest.warns(AnalysisWarning, match="not the first of their pid: 1"):
        run(spells, stays=SPELLS, trials=2)
    with pytest.warns(AnalysisWarning, match="begin before another of their pid has ended: 1"):
        run([(1, 0, 100), (1, 99, 300), (1, 300, 400)], stays=STAYS | {"numbered": True}, cluster="pid")


@pytest.mark.parametrize("keys", [{}, {"lost": None}, {"stays": {"followed_until": "1y"}}, {"stays": {"end": None}}])
def test_the_end_of_the_study_censors(keys):
    spells = [(1, 0, None), (2, 0, 900), (3, 0, "9999-12-31"), (4, 151, None), (5, 0, None)]
    keys = keys | {"stays": STAYS | {"study_end": date(150)} | keys.get("stays", {})}
    left = {"left": SOURCES["left"] | {"missing_codes": {"end": "9999-12-31"}}}
    prepared = run(spells, [(2, "died", 151), (5, "died", 150)], sources=SOURCES | left, **keys)
    last = prepared.table.groupby("pid").last()[["period", "died", prepared.roles["lost"]]]
    assert last.to_numpy().tolist() == [[1, 0, 1]] * 3 + [[1, 1, 0]]
    assert steps(prepared) == {"Began after the end of the study": 1}


def test_an_open_end_needs_an_end_of_the_study():
    with pytest.raises(InputError, match=r"row 2.*records\.stays\.study_end"):
        run([(1, 0, 50), (2, 0, None)])


@pytest.mark.parametrize(
    ("day", "warns"), [(-9000, False), (4000, False), ("1970-01-01", True), ("1919-03-04", True), ("2091-03-04", True)]
)
def test_history_is_ordinary_and_impossible_dates_are_not(day, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(claims=[(1, "visit", day)])
    assert any("Correct them" in str(it.message) for it in caught) == warns


def study(folder, name, lists):
    claims = [(1, "250.10", -5), (2, "250.1", -5), (3, " e119", -5), (4, "010", -5), (1, "drug", 0), (2, "died", 50)]
    for file, table in files([*((it, 0, 500) for it in (1, 2, 3, 4)), (4, 900, 1500)], claims).items():
        table.to_csv(folder / file, index=False)
    (folder / name).write_text(lists)
    sources = SOURCES | {"dm": {"file": "claims.csv", "codes": {"code": "diabetes"}, "time": "date"}}
    records = RECORDS | {"root": ".", "code_lists": name, "sources": sources, "stays": SPELLS}
    records["variables"] = {"dm": {"any": "dm", "window": "all"}}
    params = {"records": records, "cluster": "pid", "horizon": 2, "regimes": [{"name": "a", "start_when": "dm == 1"}]}
    (folder / "params.yml").write_text(json.dumps(params | {"weights": {"treatment_model": "dm"}}))
    return load_params(folder / "params.yml")


MANY = "".join(f"diabetes,X{it}\ndiabetes,Y{it}*\n" for it in range(1200))


@pytest.mark.parametrize(
    ("name", "lists"),
    [
        ("codes.yml", "diabetes: [250.10, E11*, 010]\nunused: I50"),
        ("codes.csv", "Name;Code;Note\ndiabetes;250.10;a, b\ndiabetes;E11*\n\ndiabetes;010;\nunused;I50;"),
        ("codes.csv", f"name,code\ndiabetes,250.10\ndiabetes,E11*\ndiabetes,010\n{MANY}"),
    ],
    ids=["yaml", "csv", "long"],
)
def test_code_lists_are_read_as_written(tmp_path, name, lists):
    params = study(tmp_path, name, lists)
    ((listed, codes, sources),) = params.records.code_lists_in_use
    assert (listed, codes[:3], sources) == ("diabetes", ["250.10", "E11*", "010"], ["dm"])
    source = read_source(params)
    assert source.table.groupby("stay")["dm"].first().to_dict() == {"1-1": 1, "2-1": 0, "3-1": 1, "4-1": 1, "4-2": 1}
    assert len(make_cohort(params, source).ids) == 5


def test_a_protocol_shows_a_change_of_codes(tmp_path):
    planned = Protocol.of(study(tmp_path, "codes.yml", "diabetes: E11*"), tmp_path, "")
    changes = planned.changes(study(tmp_path, "codes.yml", "diabetes: E1*"), tmp_path)
    assert changes == [("records.code_lists.diabetes", ["E11*"], ["E1*"])]


@pytest.mark.parametrize(
    ("name", "lists", "message"),
    [
        ("codes.yml", "diabetis: E11*", "names 'diabetes', which is not in code_lists.*diabetis"),
        ("codes.yml", "diabetes: []", "codes.yml: the list 'diabetes' is empty"),
        ("codes.yml", "diabetes:", "codes.yml: the list 'diabetes' is empty"),
        ("codes.csv", "name,code\ndiabetes,", "codes.csv, row 2: column code is empty"),
        ("codes.csv", "name,code\ndiabetes,E10,E11", "codes.csv, row 2: column code takes one code"),
        ("codes.csv", "list,icd\ndiabetes,E11", "needs the columns name and code"),
    ],
)
def test_bad_code_lists_are_refused(tmp_path, name, lists, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, name, lists)


@pytest.mark.parametrize(("day", "warns"), [(-50, True), (220, True), (300, False)])
def test_a_competing_event_that_ends_nothing_gets_a_warning(day, warns):
    with warnings.catch_warnings(record=True, action="always") as said:
        run([(1, 0, 200), (1, 240, 900)], [(1, "visit", day)], stays=SPELLS, cluster="pid", competing="visit")
    assert any("ends nothing" in str(it.message) for it in said) == warns
