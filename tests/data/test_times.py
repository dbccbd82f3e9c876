"""One row a person and records read the same spellings, and order dates and times by the same rule."""

import subprocess
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.validation import Faults
from dtrlib.workbench.command.guess import guess_roles
from dtrlib.workbench.data.durations import HOUR
from dtrlib.workbench.data.records.audit import Audit
from dtrlib.workbench.data.records.definitions import Definitions
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.moments import NEVER, stay_of, time_of
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sources import Part, read_sources
from dtrlib.workbench.data.records.stays import StayReader
from dtrlib.workbench.data.tables.dates import read_times
from dtrlib.workbench.data.tables.load import load_table, read_data
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.timeline.clock import Clock
from dtrlib.workbench.data.timeline.digits import look_like_dates
from dtrlib.workbench.data.timeline.people import earliest

BRUSSELS = "Europe/Brussels"
DATES = pd.DataFrame(
    {
        "start": ["2020-01-31", "2020-03-20", "2020-10-02"],
        "treated": ["2020-02-01", None, "2020-10-30"],
        "stop": ["2020-02-14", "2020-04-03", "2020-11-01"],
    }
).apply(pd.to_datetime)
HOURS = [[24, 336], [None, 336], [672, 720]]


def in_hours(*columns):
    return [[round(it, 6) if it < NEVER / HOUR else None for it in row] for row in zip(*columns, strict=True)]


def one_row(path, form=None, zone=None, codes=None):
    keys = {"started_at": "start", "treated_at": "treated", "ended_at": "stop", "date_format": form, "time_zone": zone}
    table, _ = read_data(Data(path=path, id="id", one_row=keys | {"period": 1}, missing_codes=codes or {}))
    roles = {name: name for name in ("start", "treated", "stop")}
    times, _, _ = read_times(table, roles, form, Faults(table, roles | {"id": "id"}), zone)
    return in_hours(*(24 * (times[role] - times["start"]) for role in ("treated", "stop")))


def read(path, stays, sources=None, outcomes=(), **keys):
    sources = {"treated": {"time": "treated"}, "died": {"time": "stop"}} | (sources or {})
    spec = Records.model_validate(
        {
            "period": "1d",
            "stays": {"file": path.name, "id": "id", "start": "start", "end": "stop"} | stays,
            "sources": {name: {"file": path.name} | source for name, source in sources.items()},
            "treatment": "treated",
            "event": "died",
        }
        | keys
    )
    folder, audit, clock = Folder(path.parent, {}), Audit(spec.bad_records), Clock(Counter())
    parts = [Part(name, source, spec, folder) for name, (source,) in spec.sources.items()]
    found = StayReader(spec, folder).read(clock, audit)
    audit.refuse_any()
    return read_sources(parts, found, clock, audit, outcomes)


def records(path, form=None, zone=None, codes=None):
    stays, sources = read(path, {"time_format": form or "iso", "time_zone": zone, "missing_codes": codes or {}})
    moments = (sources[name].timeline.moments for name in ("treated", "died"))
    treated, died = (earliest(stay_of(each), time_of(each), len(stays)).clip(max=NEVER) for each in moments)
    assert died.tolist() == stays.end.tolist() == stays.followed.tolist()
    return in_hours(treated / HOUR, died / HOUR)


@pytest.fixture(params=[one_row, records])
def shape(request):
    return request.param


@pytest.fixture
def save(tmp_path):
    def save(table, suffix="csv"):
        table = pd.DataFrame([table], columns=DATES.columns) if isinstance(table, tuple) else table
        getattr(table.assign(id=range(len(table))), f"to_{suffix}")(path := tmp_path / f"people.{suffix}", index=False)
        return path

    return save


def spelled(form):
    return DATES.apply(lambda column: column.dt.strftime(form))


@pytest.mark.parametrize(("form", "suffix"), [("%Y%m%d", "csv"), ("%Y%m%d", "parquet"), ("%Y%m%d1430", "csv")])
def test_numbers_that_can_be_one_date_only_are_read_as_it(shape, save, form, suffix):
    assert shape(save(spelled(form).astype(float), suffix)) == HOURS


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y"])
def test_other_dates_in_digits_need_their_format(shape, save, form):
    path = save(spelled(form).astype(float))
    with pytest.raises(InputError, match=r"row \d.*(date|time)_format"):
        shape(path)
    assert shape(path, form) == HOURS


def test_counts_of_time_are_not_taken_for_dates():
    rng = np.random.default_rng(0)
    for low, high in ((0, 400), (0, 1e6), (1e5, 1.3e5), (40_100, 41_200), (43_000, 45_000), (1.5e9, 2e9)):
        assert not look_like_dates(rng.integers(low, high, 40).astype(float))


@pytest.mark.parametrize("form", ["%Y%m%d", "%d%m%Y", "%y%m%d"])
def test_dates_in_digits_are_no_offsets_and_no_intervals(save, form):
    path = save(spelled(form).astype(float).assign(on=0, died=1))
    with pytest.raises(InputError, match=r"row \d: column stop .* looks like a date.*time_format"):
        read(path, {"start": None, "time_format": "days"})
    keys = {"start": "start", "stop": "stop", "period": 7}
    with pytest.raises(InputError, match=r"'start', row 2.* looks like a date"):
        load_table(Data(path=path, id="id", treatment="on", event="died", start_stop=keys), 4)


def test_a_draft_finds_dates_in_digits():
    roles = guess_roles(spelled("%Y%m%d").astype(float).assign(died=[0, 1, 1]))
    assert [roles[it].column for it in ("started_at", "treated_at", "ended_at")] == list(DATES)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("local", "stored", "zone"),
    [
        (BRUSSELS, BRUSSELS, None),
        (BRUSSELS, "UTC", None),
        (BRUSSELS, "UTC", BRUSSELS),
        ("America/New_York", "UTC", None),
        ("UTC", "UTC", BRUSSELS),
        (None, None, BRUSSELS),
    ],
)
def test_a_date_stays_a_date(shape, save, suffix, local, stored, zone):
    table = DATES.apply(lambda it: it.dt.tz_localize(local).dt.tz_convert(stored)) if local else DATES
    with warnings.catch_warnings(action="error"):
        assert shape(save(table, suffix), zone=zone) == HOURS


@pytest.mark.parametrize(
    ("form", "cell", "code"),
    [
        ("%d/%m/%Y", "01/01/1900", "1900-01-01"),
        ("%d/%m/%Y", "1/1/1900 00:00", "01/01/1900"),
        ("%Y%m%d", "99991231", "9999-12-31"),
        ("%Y-%m-%d", "1900-01-01", 19000101),
        ("%d%b%Y", "01JAN1960", "1960-01-01"),
        ("%d/%m/%y", "01/01/00", "1900-01-01"),
        ("%d/%m/%y", "31/12/99", "9999-12-31"),
        ("%Y-%m-%d", "1900-01-01", "01/01/1900"),
        ("%Y-%m-%d", "9999-12-31", "31.12.9999"),
        ("%d/%m/%Y", "31/12/9999", "12/31/9999"),
    ],
)
def test_a_date_among_the_codes_matches_in_any_spelling(shape, save, form, cell, code):
    assert shape(save(spelled(form).fillna(cell)), form, codes={"treated": [code]}) == HOURS


@pytest.mark.parametrize(("cell", "code"), [(1, "1900-01-01"), (2, "1900-01-01"), (2_958_465, "9999-12-31")])
def test_a_date_among_the_codes_matches_excels_days(shape, save, cell, code):
    days = DATES.apply(lambda it: (it - pd.Timestamp("1899-12-30")).dt.days).fillna(cell)
    assert shape(save(days), "excel", codes={"treated": [code]}) == HOURS


def test_a_code_that_may_be_either_of_two_dates_matches_neither(shape, save):
    assert shape(save(DATES), codes={"treated": ["01/02/2020", "02/01/2020", "not done"]}) == HOURS


def test_an_offset_that_no_zone_has_is_refused(shape, save):
    with pytest.raises(InputError, match=r"row 2.*\+9900"):
        shape(save(("2020-03-28 12:00+1400", None, "2020-04-30 12:00+9900")))


@pytest.mark.parametrize("form", [None, "%Y-%m-%d %H:%M %Z"])
def test_an_abbreviation_is_read_only_where_it_is_safe(shape, save, form):
    path = save(("2020-03-28 12:00 GMT", "2020-03-29 12:00 BST", "2020-03-30 12:00 UTC"))
    assert shape(path, form, "Europe/London") == [[23, 48]]
    for zone in (None, BRUSSELS):
        with pytest.raises(InputError, match=r"row 2: column treated holds '2020-03-29 12:00 BST'.*time_zone"):
            shape(path, form, zone)


@pytest.mark.parametrize("code", ["%z", " %Z"])
def test_an_unreadable_cell_among_zoned_times_is_refused(shape, save, code):
    assert shape(save(("28/03/2020 12:00+01:00", None, "30/03/2020 12:00+0200")), f"%d/%m/%Y %H:%M{code}") == [
        [None, 47]
    ]
    with pytest.raises(InputError, match=r"row 2.*'soon'"):
        shape(save(("28/03/2020 12:00+01:00", "soon", "30/03/2020 12:00+0200")), f"%d/%m/%Y %H:%M{code}")


@pytest.mark.parametrize(
    ("row", "hours"),
    [
        (("2020-01-01 20:00", None, "2020-01-01"), [None, 0]),
        (("2020-01-01 20:00", "2020-01-02", "2020-01-04"), [24, 72]),
        (("2020-01-01 20:00", "2020-01-01 22:00", "2020-01-01"), [2, 2]),
        (("2020-01-01 20:00", "2020-01-02", "2020-01-02 09:00"), [13, 13]),
        (("2020-01-01 08:00", "2020-01-02", "2020-01-02 09:00"), [24, 25]),
        (("2020-01-01", "2020-01-03 12:00", "2020-01-03"), [60, 60]),
        (("2020-01-01", "2020-01-02 12:00", "2020-01-03"), [36, 48]),
        (("2020-01-01 00:30+01:00", None, "2020-01-02"), [None, 24]),
    ],
)
def test_dates_beside_times(shape, save, row, hours):
    assert shape(save(row)) == [hours]


def test_an_outcome_with_only_a_date_is_put_at_the_known_end(save):
    table = pd.DataFrame({"start": "2020-01-01 20:00", "stop": ["2020-01-03 09:00", "2020-01-03 23:00"]})
    path = save(table.assign(treated=None, at="2020-01-03"))
    _, sources = read(path, {}, {"stroke": {"time": "at"}}, ["stroke"])
    assert (time_of(sources["stroke"].timeline.moments) / HOUR).tolist() == [37, 51]
    table = pd.read_csv(path)
    table.attrs["source"], roles = path.name, {name: name for name in ("start", "stop", "at")}
    times, _, notes = read_times(table, roles, None, Faults(table, roles | {"id": "id"}))
    assert in_hours(24 * times["at"]) == [[37], [51]]
    assert any(note.endswith("on that date: 2.") for note in notes)


def test_a_stay_needs_no_end_for_a_death_on_the_date_of_admission(save):
    stays, sources = read(save(("2020-01-01 20:00", None, "2020-01-01")), {"end": None})
    assert (time_of(sources["died"].timeline.moments).tolist(), stays.followed.tolist()) == ([0], [NEVER])


def test_a_measurement_with_only_a_date_counts_whole_days(save):
    table = pd.DataFrame({"start": "2020-01-01 20:00", "at": ["2020-01-01", "2020-01-02", "2020-01-05 23:00"]})
    path, keys = (
        save(table.assign(treated="2020-01-02 12:00", stop="2020-01-05", ph=7)),
        {"variables": {"x": {"last": "ph"}}},
    )
    with pytest.warns(AnalysisWarning, match=r"records.sources.ph.delay"):
        _, sources = read(path, {}, {"ph": {"time": "at", "value": "ph"}}, **keys)
    assert (time_of(sources["ph"].timeline.moments) / HOUR).tolist() == [0, 24, 99]


def test_a_filter_that_matches_nothing_is_named(save):
    _, sources = read(save(DATES), {}, {"ph": {"time": "stop", "where": "id > 9", "like": {"id": "x*"}}})
    assert "matches records.sources.ph.where: id > 9 and records.sources.ph.like.id: x*." in sources["ph"].why_empty
    assert not sources["died"].why_empty


@pytest.mark.parametrize("condition", ["lag(age) > 1", "held(age > 1, 2)", "ever(age > 1)"])
def test_a_variable_has_no_periods_to_look_back_on(condition):
    keys = {"period": "1d", "stays": {"file": "a.csv", "id": "id", "start": "a"}, "treatment": "op", "event": "died"}
    sources = {name: {"file": "a.csv", "time": name} for name in ("op", "died")}
    variables = {"age": {"number": "age"}, "old": {"ever": condition}}
    with pytest.raises(InputError, match=r"variables\.old.*counts periods"):
        Definitions(Records.model_validate(keys | {"sources": sources, "variables": variables}))


def test_a_table_is_loaded_without_duckdb():
    code = "import sys, dtrlib.workbench.data.tables.load; sys.exit('duckdb' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_dated_endings_on_the_date_of_timed_starts_are_warned_of(save, shape):
    table = pd.DataFrame({"start": "2020-01-01", "treated": ["2020-01-02 12:00"] * 5, "stop": "2020-01-02"})
    with pytest.warns(AnalysisWarning, match="unknown time on the date of their start: 5"):
        shape(save(table))
