"""Exit statuses, `--set` and the messages for faulty params."""

import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from tests.studies.studies import TABLE
from tests.ward import assert_close


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("horizn=2", "Did you mean 'horizon'"),
        ("cv.fold=2", "Did you mean 'folds'"),
        ("regimes.0.grase=1", "Did you mean 'grace'"),
        ("regimes.3.grace=1", "count from 0"),
        ("horizon", "KEY=VALUE"),
        ("horizon=soon", "horizon"),
        ("horizon=4", "before the horizon of 4"),
        ("data.path=absent.csv", "absent.csv"),
        ("data.event=dead", "no column 'dead'"),
        ("estimators=[aj, cox]", "estimators"),
        ("weights.truncate=99", "{percentile: 99}"),
        ("weights.truncate={percentile: 5}", "from 50 to 100"),
        ("weights.treatment_model=time + scor", "Did you mean 'score'"),
        ("regimes.0.start_when=score.size > x", "not a known name"),
        ("regimes.0.name=same", "3 regimes are called 'same'"),
        ("msm.baseline=score", "differs from this person's first row"),
        ("strata=ward", "no column 'ward'"),
        ("cv.folds=1", "from 2 to 100 folds"),
        ("cv={fold_column: fold, repeats: 2}", "fixes the folds"),
        ("contrasts.reference=usual", "no regime 'usual'"),
        ("contrasts.times=4", "horizon of 3"),
        ("confidence_level=95", "confidence_level"),
        ("bootstrap.replicates=1", "at least 2"),
        ("bootstrap.replicates=1000000000", "limit"),
    ],
)
def test_faulty_input_is_status_two_with_one_message_and_no_results(folder, capsys, setting, message):
    assert folder.status(setting) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("Error:") == 1
    assert "Traceback" not in error
    assert not folder.out.exists()


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["--help"], 0), (["run", "--help"], 0), (["run"], 2), (["walk"], 2), (["run", "absent.yml", "--out", "out"], 2)],
)
def test_usage(arguments, status, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == status


def test_a_set_path_is_relative_to_the_working_folder_and_the_files_to_the_file(folder, monkeypatch):
    elsewhere = folder.path / "elsewhere"
    elsewhere.mkdir()
    TABLE[TABLE["person"] < 250].to_csv(elsewhere / "cohort.csv", index=False)
    monkeypatch.chdir(elsewhere)
    assert dtr.open_study("../params.yml").cohort.n_people == 400
    assert folder.run("data.path=cohort.csv").manifest["params"]["data"]["path"] == "elsewhere/cohort.csv"


def test_set_reaches_into_lists_and_the_last_one_wins(folder):
    results = folder.run("regimes.0.grid.x=[0.5, 2]", "horizon=1", "horizon=2")
    assert results["treated"]["regime"].tolist() == ["from 0.5"] * 2 + ["from 2"] * 2 + ["observed"] * 2


def test_python_gives_the_tables_that_the_command_writes(folder, plain):
    tables = dtr.open_study(folder.params).tables()
    assert {f"{name}.csv" for name in tables} == {file.name for file in plain.path.glob("*.csv")}
    for name, table in tables.items():
        numbers = table.select_dtypes("number")
        assert_close(plain[name][numbers.columns], numbers)
