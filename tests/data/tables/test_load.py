import hashlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pydantic import ValidationError

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.tables.load import load_table
from dtrlib.workbench.data.tables.schema import Data, MissingPolicy

ROLES = {"id": "id", "time": "day", "treatment": "rrt"}


@pytest.fixture
def flags(tmp_path):
    def flags(codes, **outcome):
        path = tmp_path / "t.csv"
        path.write_text("id,day,rrt,status\n" + "".join(f"p{n},0,0,{code}\n" for n, code in enumerate(codes)))
        loaded = load_table(Data(path=path, outcome={"column": "Status", **outcome}, **ROLES), horizon=1)
        assert "status" not in loaded.table
        return {role: loaded.table[name].tolist() for role, name in loaded.roles.items() if role not in ROLES}

    return flags


def test_codes_become_flags(flags):
    assert flags([0, 1, 2.0, 3, "09"], event=1, competing=[2, 3], lost=9) == {
        "event": [0, 1, 0, 0, 0],
        "competing": [0, 0, 1, 1, 0],
        "lost": [0, 0, 0, 0, 1],
    }


def test_codes_may_be_words_or_empty_cells(flags):
    assert flags(["None", " DIED", ""], event="Died", no_event=["none", None]) == {"event": [0, 1, 0]}


def test_an_empty_cell_is_not_taken_for_no_event(flags):
    np.testing.assert_array_equal(flags([1, ""], event=1)["event"], [1, np.nan])


def test_zero_may_be_the_event(flags):
    assert flags([0, 1], event=0, no_event=1) == {"event": [1, 0]}


def test_an_unknown_code_is_refused(flags):
    with pytest.raises(InputError, match="column 'status', row 3, person p1: '3' is not a known code"):
        flags([0, 3], event=1, competing=2)


def test_a_code_has_one_meaning(flags):
    with pytest.raises(InputError, match="code 1 to both event and competing"):
        flags([1], event=1, competing=[2, 1])


@pytest.mark.parametrize(
    "codes", [{"event": 1, "competing": 2}, {"event": "dead", "competing": "home", "no_event": "in"}]
)
def test_a_labelled_outcome_takes_codes_or_labels(tmp_path, codes):
    table = pd.DataFrame({"id": [1, 2, 3], "day": 0, "rrt": 0, "status": [0, 1, 2]})
    labels = {"status": {0: "in", 1: "dead", 2: "home"}}
    pyreadstat.write_sav(table, str(tmp_path / "t.sav"), variable_value_labels=labels)
    loaded = load_table(Data(path=tmp_path / "t.sav", outcome={"column": "status", **codes}, **ROLES), horizon=1)
    assert loaded.table[loaded.roles["event"]].tolist() == [0, 1, 0]


def test_the_result_names_its_file(tmp_path):
    content = b"ID,Day,RRT,Died\n1,0,0,1\n"
    (tmp_path / "t.csv").write_bytes(content)
    loaded = load_table(Data(path=tmp_path / "t.csv", event="died", **ROLES), horizon=1)
    assert loaded.roles == {"id": "ID", "time": "Day", "treatment": "RRT", "event": "Died"}
    assert (loaded.sha256, loaded.table.attrs) == (hashlib.sha256(content).hexdigest(), {"source": "t.csv"})


def test_all_absent_keys_are_listed_at_once():
    with pytest.raises(InputError) as error:
        load_table(Data(), horizon=1)
    assert [problem.split()[0] for problem in error.value.problems] == [
        f"data.{key}" for key in ("id", "treatment", "path", "time", "event")
    ]


def test_alternatives_exclude_each_other():
    with pytest.raises(InputError, match=r"data\.path and data\.dataset are alternatives"):
        load_table(Data(path="t.csv", dataset="stanford_heart", event="died", **ROLES), horizon=1)


def test_the_heart_data_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "lifelines.datasets", None)
    with pytest.raises(InputError, match="pip install lifelines"):
        load_table(Data(dataset="stanford_heart", event="event", **ROLES), horizon=1)


@pytest.mark.parametrize("policy", [{}, {"indicator": True}, {"carry_forward": 0}, {"carry_forward": True}])
def test_a_policy_must_say_what_it_does(policy):
    with pytest.raises(ValidationError):
        MissingPolicy(**policy)


def test_windows_paths_work_everywhere():
    assert Data(path=r"..\data\new.csv").path.parts == ("..", "data", "new.csv")


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("dtrlib.workbench.studies.yaml_file, dtrlib.workbench.data.tables.schema", {"pandas", "numpy"}),
        ("dtrlib.workbench.data.tables.load", {"pyreadstat", "python_calamine", "lifelines"}),
    ],
)
def test_heavy_packages_wait_until_they_are_needed(modules, unwanted):
    script = f"import sys, {modules}; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert unwanted.isdisjoint(imported.split())
