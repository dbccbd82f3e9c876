"""The made-up studies of ../shared/faults that concern time. Each must give the value that its README works out."""

import pandas as pd
import pytest

from dtrlib.workbench.command.cli import main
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
