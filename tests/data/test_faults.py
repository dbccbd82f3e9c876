"""The made-up studies of ../shared/faults that concern time. Each must give the value that its README works out."""

import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.studies.inputs import read_source
from dtrlib.workbench.studies.params_file import load_params
from tests.shared import shared

ONE_ROW = [
    "records=null",
    "data={path: FOLDER/cohort.csv, event: dead, one_row: {treated_at: op_day, ended_at: last_day, period: 1}}",
]


def run(name, out, settings=()):
    folder = shared(f"faults/{name}")
    options = [word for setting in settings for word in ("--set", setting.replace("FOLDER", folder.as_posix()))]
    return main(["run", str(folder / "params.yml"), "--out", str(out), *options])


def risks(out):
    curves = pd.read_csv(out / "curves.csv").query("estimator == 'aj' and outcome == 'event' and time == time.max()")
    return curves.set_index("regime")["estimate"]


SAME_DAY = {"on day 1": 2 / 60, "on day 2": 17 / 60, "never": 0.1}
EMPTY_TIME = {"never": 0.375, "at once": 0.2, "observed": 0.3}


@pytest.mark.parametrize(
    ("name", "settings", "expected", "tolerance"),
    [
        ("treated_and_dead_same_day", [], SAME_DAY, 1e-6),
        ("treated_and_dead_same_day", ["records.step=1h"], SAME_DAY, 1e-6),
        ("treated_and_dead_same_day", ONE_ROW, SAME_DAY, 1e-6),
        ("censored_inside_period", [], {"observed": 0.486}, 0.01),
        ("year_of_365_days", [], {"observed": 0.2}, 1e-6),
        ("year_of_365_days", ["data.incomplete=refuse"], {"observed": 0.2}, 1e-6),
        ("year_of_365_days", ["data.start_stop.step=30.4375"], {"observed": 0.2}, 1e-6),
        ("baseline_treatment", [], {"never": 0.3445, "at once": 0.3224}, 5e-5),
        ("lost_flag_on_boundary", [], {"observed": 0.3125}, 1e-6),
        ("censored_after_outcome", ["data.lost_after_outcome=true"], {"observed": 0.4}, 1e-6),
        ("time_in_steps_of_30", [], {"observed": 0.2}, 1e-6),
        ("empty_treatment_time", [], EMPTY_TIME, 1e-6),
        ("yyyymmdd_as_numbers", [], {"observed": 75 / 135}, 1e-6),
        ("local_midnights", [], {"never": 0.5832}, 5e-5),
        ("date_only_death", [], {"observed": 167 / 600}, 1e-6),
        ("wide_day_columns_12h", [], {"never": 0.1551}, 5e-5),
        ("empty_treatment_time", ONE_ROW, EMPTY_TIME, 1e-6),
    ],
)
def test_the_right_value(tmp_path, name, settings, expected, tolerance):
    assert run(name, tmp_path, settings) == 0
    assert risks(tmp_path)[list(expected)].to_dict() == pytest.approx(expected, abs=tolerance)


def test_a_loss_flag_beside_an_outcome_names_the_key(tmp_path, capsys):
    assert run("censored_after_outcome", tmp_path) == 2
    assert "data.lost_after_outcome" in capsys.readouterr().err


def test_a_horizon_in_days_for_rows_30_days_apart_is_told_of_the_spacing(tmp_path, capsys):
    assert run("time_in_steps_of_30", tmp_path, ["horizon=90"]) == 2
    assert "Rows are 30 apart, and each is one period" in capsys.readouterr().err


def test_treatment_that_stops_is_counted(capsys):
    assert main(["check", str(shared("faults/treatment_stops/params.yml"))]) == 0
    assert "goes back to 0: 40. The rules concern the first start" in capsys.readouterr().out


@pytest.mark.parametrize("file", ["params.yml", "records.yml"])
def test_a_stroke_on_the_date_of_entry_is_left_out_in_both_shapes(file):
    with pytest.warns(dtr.AnalysisWarning, match="had this outcome by time zero .*: 15"):
        study = dtr.open_study(shared("faults/secondary_at_time_zero") / file)
    assert study.outcomes["stroke"].curves["aj"].estimate[-1, 0, -1] == pytest.approx(15 / 120)


@pytest.mark.parametrize(("file", "column", "count"), [("params.yml", "excluded", 38), ("entry.yml", "remaining", 41)])
def test_ever_sees_between_openings_in_eligibility(file, column, count):
    flow = read_source(load_params(shared("faults/ever_blind_between_openings") / file, {})).flow
    assert flow.set_index("step")[column].filter(regex="Ever anuric|Did not meet").iloc[-1] == count


def test_a_filter_that_matches_nothing_is_named(tmp_path, capsys):
    assert run("records_filter_matches_nothing", tmp_path) == 2
    assert "No row of labs.csv matches records.sources.ph.where: test == 'pH art'" in capsys.readouterr().err


def test_a_treatment_that_matches_nothing_is_named(tmp_path, capsys):
    settings = ["records.sources.ph.where=null", "records.sources.op.where=age > 200"]
    assert run("records_filter_matches_nothing", tmp_path, settings) == 2
    assert "nobody is treated. No row of stays.csv matches records.sources.op.where" in capsys.readouterr().err
