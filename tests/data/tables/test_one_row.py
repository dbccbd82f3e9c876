import pytest

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.tables.load import load_table
from dtrlib.workbench.data.tables.schema import Data

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

DATES = {"header": "id,op,end,died,entry", "started_at": "entry"}


@pytest.fixture
def load(tmp_path):
    def load(*rows, header="id,op,end,died", data=None, wanted=(), **keys):
        (tmp_path / "people.csv").write_text("\n".join([header, *rows]))
        one_row = {"treated_at": "op", "ended_at": "end", "period": 10, "step": 10} | keys
        return load_table(
            Data(path=tmp_path / "people.csv", id="id", event="died", one_row=one_row, **data or {}), 3, wanted
        )

    return load


def flags(loaded):
    return loaded.table[["treated", "died"]].to_numpy().tolist()


def test_an_empty_time_means_never_and_no_model_sees_the_times(load):
    loaded = load("a,,15,1", "b,12,30,0")
    assert flags(loaded) == [[0, 0], [0, 1], [0, 0], [1, 0], [1, 0]]
    assert list(loaded.table) == ["id", "period", "treated", "died"]


@pytest.mark.parametrize(
    ("row", "keys"),
    [
        ("a,2024-03-01,2024-03-11,1,2024-02-20", {}),
        ("a,01/03/2024,11/03/2024,1,20/02/2024", {"date_format": "%d/%m/%Y"}),
        ("a,20240301,20240311,1,20240220", {"date_format": "%Y%m%d"}),
        ("a,2024-03-01 09:00+01:00,2024-03-11 08:00Z,1,2024-02-20 08:00Z", {}),
        ("a,2024-03-01 23:00,2024-03-11,1,2024-02-20", {}),
        ("a,110,120,1,100", {}),
    ],
)
def test_times_count_from_each_persons_start(load, row, keys):
    assert flags(load(row, **DATES, **keys)) == [[0, 0], [1, 1]]


def test_a_treatment_at_noon_on_the_date_of_death_came_first(load):
    assert flags(load("a,2024-01-05 12:00,2024-01-05,1,2024-01-01", **DATES)) == [[1, 1]]


def test_a_stand_in_time_for_the_untreated_is_warned_of_and_a_flag_settles_it(load):
    rows, header = ("a,5,5,1,0", "b,2,5,1,1"), "id,op,end,died,treated"
    with pytest.warns(AnalysisWarning, match=r"and so count as treated.*data\.treatment"):
        load(*rows, header=header)
    assert flags(load(*rows, header=header, data={"treatment": "treated"})) == [[0, 1], [1, 1]]


def test_a_covariate_that_only_the_treated_have_is_warned_of(load):
    rows = [f"{person},{'3,5,1,7' if person % 2 else ',5,1,'}" for person in range(50)]
    with pytest.warns(AnalysisWarning, match="Only people who were treated have a value in 'graft'"):
        load(*rows, header="id,op,end,died,graft", wanted=["graft"])


def test_the_treated_before_time_zero_are_left_out_and_counted(load):
    with pytest.warns(AnalysisWarning, match="left out: 1"):
        loaded = load("a,-3,5,1", "b,0,5,1", "c,,5,1")
    assert loaded.flow.to_numpy().tolist() == [["All people", 0, 3], ["Treated before time zero", 1, 2]]


@pytest.mark.parametrize(
    ("columns", "wide", "expected"),
    [
        ("ph_0,ph_1,ph_2", None, [7, 8, 9]),
        ("ph_d0,ph_d10,ph_d20", None, [7, 8, 9]),
        ("ph_1,ph_2,ph_3", {"ph": ["ph_1", "ph_2", "ph_3"]}, [7, 8, 9]),
        ("ph_0,ph_5,ph_25", {"ph": {"ph_0": 0, "ph_5": 5, "ph_25": 25}}, [7, 8, 8]),
    ],
)
def test_wide_columns_become_one_that_changes(load, columns, wide, expected):
    table = load("a,,30,0,7,8,9", header=f"id,op,end,died,{columns}", wide=wide).table
    assert table["ph"].tolist() == expected
    assert set(columns.split(",")[1:]).isdisjoint(table)


def test_wide_columns_whose_times_are_unclear_are_refused_if_they_are_used(load):
    with pytest.raises(InputError, match=r"not numbered 0, 1, 2.*data\.one_row\.wide"):
        load("a,,30,0,7,8", header="id,op,end,died,ph_1,ph_2", wanted=["ph"])


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (["z,,,1"], {}, "'end', row 2, person z: the end of follow-up is missing"),
        (["z,,-1,1"], {}, "'end', row 2, person z: follow-up ends at '-1', before it starts"),
        (["y,3,5,1", "z,no,5,1"], {}, "'op', row 3, person z: 'no' is neither a number nor a date"),
        (["z,,5,2"], {}, "'died', row 2, person z: '2' is not a flag"),
        (["z,,5,1", "z,,6,1"], {}, "'id', row 3, person z: a second row"),
        (["z,,5,0"], {}, r"'end', row 2, person z: .* data\.incomplete"),
        (["z,,2024-01-05,1"], {}, "started_at is missing"),
        (["z,,05/01/2024,1,01/01/2024"], DATES, "'end', row 2, person z: .* data.one_row.date_format"),
        (["z,,5,1"], {"period": "10d", "step": None}, "holds numbers, whose unit is not known"),
    ],
)
def test_refusals(load, rows, keys, message):
    with pytest.raises(InputError, match=message):
        load(*rows, **keys)
