import re

import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.command.draft import draft_params
from dtrlib.workbench.command.draft_records import draft_records
from dtrlib.workbench.data.simulated.registry import simulate_registry
from dtrlib.workbench.studies.yaml_file import parse_value
from tests.shared import shared

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

TABLES = simulate_registry(400)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "export").mkdir()
    for name, table in TABLES.items():
        table.to_csv(folder / name, index=False)
    return folder


def test_a_draft_runs_once_its_blanks_are_filled(folder, tmp_path):
    assert main(["init", str(tmp_path / "study"), "--data", str(folder)]) == 0
    params = tmp_path / "study" / "params" / "study.yml"
    records = parse_value(params.read_text())["records"]
    assert records["stays"] == {"file": "people.csv", "id": "person", "start": "enrolled", "end": "left"}
    assert records["sources"]["results"] == {"file": "results.csv", "time": "date", "value": "value"}
    assert (records["treatment"], records["event"]) == (None, "died")
    assert main(["check", str(params)]) == 2
    blanks = {"records.treatment": "dispensings", "data.incomplete": "lost"}
    blanks |= {"weights.treatment_model": "age + sex", "weights.loss_model": "time"}
    assert main(["check", str(params), *(f"--set={key}={value}" for key, value in blanks.items())]) == 0


def test_a_draft_quotes_no_cell(folder, tmp_path):
    TABLES["diagnoses.csv"].to_csv(folder / "headless.csv", index=False, header=False)
    (folder / "ragged.csv").write_text("person,date\n1,2012-01-01\n2,2012-01-01,E11.9\n")
    TABLES["results.csv"].to_parquet(folder / "more.parquet")
    text = draft_records(folder, tmp_path / "study.yml")
    assert not re.search(r"\d{4}-\d\d|E11|I21|C10|LDL|SBP", text)
    assert "Left out: headless.csv" in text
    assert parse_value(text)["records"]["sources"]["more"]["time"] == "date"


def test_a_folder_without_people_is_refused(folder, tmp_path):
    (folder / "people.csv").unlink()
    with pytest.raises(dtr.InputError, match="no table with a row for each person"):
        draft_records(folder, tmp_path / "study.yml")


@pytest.mark.parametrize("name", ["death_date", "DOD", "dateOfDeath", "sterbedatum"])
def test_a_date_of_death_is_not_the_treatment(tmp_path, name):
    TABLES["people.csv"].rename(columns={"death_date": name}).to_csv(file := tmp_path / "people.csv", index=False)
    assert parse_value(draft_params(file, tmp_path / "study.yml"))["data"]["one_row"]["treated_at"] is None


@pytest.mark.parametrize(
    ("name", "stays"),
    [
        ("registry", ["patients.csv.gz", "pid", "enrol_start", "enrol_end"]),
        ("mimic_iv_demo", ["hosp/admissions.csv.gz", "hadm_id", "admittime", "dischtime"]),
    ],
)
def test_other_layouts(tmp_path, name, stays):
    records = parse_value(draft_records(shared(f"data/{name}"), tmp_path / "study.yml"))["records"]
    assert (list(records["stays"].values()), records["treatment"]) == (stays, None)


def test_the_registry_study_finds_no_effect_and_says_that_it_is_simulated(tmp_path):
    assert main(["init", str(tmp_path), "--like", "registry"]) == 0
    study = dtr.open_study(tmp_path / "params" / "study.yml", {"estimators": ["aj"], "cv.estimator": "aj"})
    risks, errors = (values[:, 0, -1] for values in (study.curves["aj"].estimate, study.curves["aj"].se))
    assert study.words.simulated
    assert all(abs(risks - risks[-1]) < 2 * errors)
