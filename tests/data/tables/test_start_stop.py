import numpy as np
import pandas as pd
import pytest

from dtrlib.base.errors import InputError, noting_warnings
from dtrlib.cohorts.cohort import Cohort
from dtrlib.workbench.data.tables import load as loading
from dtrlib.workbench.data.tables.load import load_table
from dtrlib.workbench.data.tables.schema import Data
from tests.shared import shared

HEADER = "id,start,stop,ph,rrt,died,left,dropout"


@pytest.fixture
def load(tmp_path):
    def load(*rows, period=10, steps=1, horizon=3, **keys):
        path = tmp_path / "spells.csv"
        path.write_text("\n".join([HEADER, *rows]))
        roles = {"id": "id", "treatment": "rrt", "event": "died", "competing": "left"}
        intervals = {"start": "start", "stop": "stop", "period": period, "step": steps and period / steps}
        return load_table(Data(path=path, start_stop=intervals, **roles | keys), horizon)

    return load


pytestmark = pytest.mark.filterwarnings("ignore:Treatment starts that fell inside")


def test_covariates_are_those_in_force_when_the_period_starts(load):
    table = load("a,12,15,7.2,0,0,0,0", "a,0,12,7.4,0,0,0,0", "a,20,99,7.0,0,0,0,0", "a,15,20,7.1,0,0,0,0").table
    assert table["ph"].tolist() == [7.4, 7.4, 7.0]
    assert table["period"].tolist() == [0, 1, 2]
    assert table.index.tolist() == [3, 3, 4]
    assert {"start", "stop"}.isdisjoint(table.columns)


@pytest.mark.parametrize(("start", "expected"), [(9.9, [1, 1, 1]), (10, [0, 1, 1]), (19, [0, 1, 1]), (30, [0, 0, 0])])
def test_treatment_counts_in_the_period_in_which_it_starts(load, start, expected):
    with noting_warnings() as noted:
        loaded = load(f"a,0,{start},7.4,0,0,0,0", f"a,{start},40,7.0,1,0,0,0")
    assert loaded.table["rrt"].tolist() == expected
    assert any("inside a step" in note for note in noted) == (start % 10 > 0)


def test_a_short_treatment_between_two_boundaries_is_still_a_start(load):
    assert load("a,0,12,7,0,0,0,0", "a,12,13,7,1,0,0,0", "a,13,30,7,0,0,0,0").table["rrt"].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("stop", "expected"), [(0.1, [1]), (10, [1]), (10.1, [0, 1]), (30, [0, 0, 1]), (31, [0, 0, 0])]
)
def test_an_event_on_a_boundary_belongs_to_the_period_that_ends_there(load, stop, expected):
    table = load(f"a,0,{stop},7,0,1,0,0", f"b,0,{stop},7,0,0,1,0").table
    assert table["died"].tolist() == expected + [0] * len(expected)
    assert table["left"].tolist() == [0] * len(expected) + expected


def test_boundaries_survive_floating_point(load):
    table = load("a,0,0.3,7.4,0,0,0,0", "a,0.30000000000000004,0.7,7.0,1,1,0,0", period=0.1, horizon=9).table
    assert table["rrt"].tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert table["died"].tolist() == [0, 0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("stop", "lost"), [(5, [1]), (10, [0, 1]), (15, [0, 1]), (20, [0, 0, 1]), (30, [0, 0, 0])])
def test_censoring_is_a_loss_in_the_first_period_not_seen_to_its_end(load, stop, lost):
    loaded = load(f"a,0,{stop},7,0,0,0,0", incomplete="lost")
    assert Cohort(loaded.table, **loaded.roles, horizon=3, incomplete="lost").panel.lost.tolist() == lost


def test_a_loss_flag_needs_no_further_key_inside_a_period(load):
    assert load("a,0,15,7,0,0,0,1", lost="dropout").table["dropout"].tolist() == [0, 1]


def test_a_last_row_of_no_length_is_a_start_and_then_an_outcome(load):
    table = load("a,0,10,7,0,0,0,0", "a,10,10,7,1,1,0,0", "b,0,0,7,1,1,0,0").table
    assert table[["id", "rrt", "died"]].to_numpy().tolist() == [["a", 0, 0], ["a", 1, 1], ["b", 1, 1]]


def test_the_event_comes_before_a_competing_event_and_a_loss_at_the_same_time(load):
    with pytest.warns(UserWarning, match="count as having the event"):
        table = load("a,0,5,7,0,1,1,1", lost="dropout").table
    assert table[["died", "left", "dropout"]].to_numpy().tolist() == [[1, 0, 0]]


def test_rows_after_the_event_are_ignored_and_counted(load):
    loaded = load("a,0,5,7,0,1,0,0", "a,8,9,7,1,1,x,0")
    assert loaded.table[["rrt", "died"]].to_numpy().tolist() == [[0, 1]]
    assert loaded.notes[-1].endswith("ignored: 1.")


def test_outcome_codes_work_with_intervals(load):
    outcome = {"column": "died", "event": 2, "competing": 3}
    loaded = load("a,0,15,7,0,2,0,0", "b,0,5,7,0,3,0,0", event=None, competing=None, outcome=outcome)
    assert loaded.table[loaded.roles["event"]].tolist() == [0, 1, 0]
    assert loaded.table[loaded.roles["competing"]].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["z,0,5,7,0,0,0,0", "z,6,30,7,0,0,0,0"], "'start', row 5, person z: there is a gap before '6'"),
        (["z,0,5,7,0,0,0,0", "z,4,30,7,0,0,0,0"], "'start', row 5, person z: .* overlaps"),
        (["z,0,5,7,0,1,0,0", "z,0,5,7,0,1,0,0"], "'start', row 5, person z: .* overlaps"),
        (["z,0,5,7,0,1,0,0", "z,4,9,7,0,0,0,0"], "'start', row 5, person z: .* overlaps"),
        (["z,2,30,7,0,0,0,0"], "'start', row 4, person z: this person enters at '2', but most enter at 0"),
        (["z,0,5,7,0,0,0,0", "z,5,4,7,1,1,0,0"], "'stop', row 5, person z: '4' is before the start"),
        (["z,0,2020-01-05,7,0,1,0,0"], "'stop', row 4, person z: '2020-01-05' is not a number"),
        (["z,0,5,7,0,2,0,0"], "'died', row 4, person z: '2' is not a flag"),
        (["z,0,5,7,,1,0,0"], "'rrt', row 4, person z: an empty cell is not a flag"),
        (["z,0,25,7,0,0,0,0"], r"'stop', row 4, person z: follow-up ends at '25' .* data\.incomplete"),
        ([",0,30,7,0,0,0,0"], "'id', row 4: the id is missing"),
    ],
)
def test_refusals_name_column_row_and_person(load, rows, message):
    with pytest.raises(InputError, match=f"spells.csv, column {message}"):
        load("a,0,30,7,0,0,0,0", "b,0,30,7,0,0,0,0", *rows)


def test_the_size_is_bounded_before_cutting(load, monkeypatch):
    monkeypatch.setattr(loading, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="above the limit of 1,000"):
        load("a,0,30,7,0,0,0,0", period=0.001, horizon=5000)


def test_cutting_agrees_with_asking_about_each_period_in_turn(load):
    random = np.random.default_rng(1)
    rows, expected = [], []
    for person in range(200):
        times = np.cumsum([0, *random.integers(1, 9, size=random.integers(1, 6))])
        treated = random.random(len(times) - 1) < 0.2
        died, end = int(random.random() < 0.5), times[-1]
        spells = list(zip(times, times[1:], treated, strict=False))
        rows += [f"{person},{a},{b},{a},{int(on)},{died * (b == end)},0,0" for a, b, on in spells]
        for k in (k for k in range(5) if 4 * k < end):
            ph = max(a for a, _, _ in spells if a <= 4 * k)
            rrt = any(on and a < 4 * k + 4 for a, _, on in spells)
            expected.append([person, k, ph, rrt, died and end <= 4 * k + 4, not died and end < 4 * k + 4])
    table = load(*random.permutation(rows), period=4, horizon=5, incomplete="lost").table
    assert sorted(table[["id", "period", "ph", "rrt", "died", "lost"]].to_numpy().tolist()) == expected


def test_haartdat_is_already_in_periods_from_minus_100():
    path = shared("data/classic/haartdat.csv")
    intervals = {"start": "tstart", "stop": "fuptime", "period": 100}
    roles = {"id": "patient", "treatment": "haartind", "event": "event", "lost": "dropout"}
    loaded = load_table(Data(path=path, start_stop=intervals, incomplete="lost", **roles), horizon=38)
    original = pd.read_csv(path)
    np.testing.assert_array_equal(loaded.table["period"], original["tstart"] / 100 + 1)
    for name in ("cd4.sqrt", "haartind", "event"):
        np.testing.assert_allclose(loaded.table[name], original[name], rtol=1e-14)
    assert any("time -100" in note for note in loaded.notes)


def test_daily_periods_of_the_heart_data_give_kaplan_meier():
    lifelines = pytest.importorskip("lifelines")
    from lifelines.datasets import load_stanford_heart_transplants

    intervals = {"start": "start", "stop": "stop", "period": 1, "step": 1}
    roles = {"id": "id", "treatment": "transplant", "event": "event"}
    loaded = load_table(Data(dataset="stanford_heart", start_stop=intervals, incomplete="lost", **roles), horizon=365)
    survival = (1 - loaded.table.groupby("period")["event"].mean()).prod()

    patients = load_stanford_heart_transplants().groupby("id").last()
    assert survival == pytest.approx(
        lifelines.KaplanMeierFitter().fit(patients["stop"], patients["event"]).predict(365)
    )
    assert loaded.table["age"].between(8, 65).all()


def test_rows_that_include_both_their_ends_are_told_apart_from_gaps(load):
    def rows(shift):
        return [f"{name},{10 * k + shift},{10 * k + 10},7,0,{int(k == 2)},0,0" for name in "abc" for k in range(3)]

    with pytest.raises(InputError, match=r"Every gap is 1\. .* subtract that from every start"):
        load(*rows(1))
    assert load(*rows(0)).table["died"].tolist() == [0, 0, 1] * 3
