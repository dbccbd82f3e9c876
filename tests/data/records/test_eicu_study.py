"""The study of transfusion, on the eICU demo."""

import json

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from tests.data.records.demos import arguments, prepare_study, section
from tests.shared import ROOT, shared

HOURLY = {"file": "hourly_labs_vitals.csv.gz", "time": "hour", "time_format": "hours", "delay": "1h"}
EVERY_UNIT = {"Under 18": "age < 18"}


def without_infusions():
    """The reference knows no transfusions from infusiondrug."""
    return section("eicu_transfusion")["sources"]["transfused"][:2]


def test_native_tables():
    prepared = prepare_study("eicu_transfusion", horizon=10, exclude=EVERY_UNIT)
    assert prepared.flow["remaining"].tolist() == [2520, 62, 62, 58]
    assert (prepared.table.query("period == 0")["hgb"] < 10).all()


def test_usual_care_in_every_unit_is_the_references(tmp_path):
    hourly = "{file: hourly_labs_vitals.csv.gz, time: hour, time_format: hours, delay: 1h, value: hgb}"
    settings = (f"records.sources.hgb={hourly}", "records.exclude={Under 18: age < 18}", "cluster=null")
    settings += (f"records.sources.transfused={json.dumps(without_infusions())}",)
    settings += ("cv.estimator=aj", "estimators=[aj, msm]", "robustness.leave_out=false")
    assert main(["run", *arguments("eicu_transfusion", *settings), "--out", str(tmp_path)]) == 0
    expected = pd.read_csv(shared("reference/eicu_transfusion/expected/curves.csv")).query("regime == 'observed'")
    both = expected.merge(pd.read_csv(tmp_path / "curves.csv"), on=["regime", "estimator", "outcome", "time"])
    assert len(both) == len(expected) > 0
    np.testing.assert_allclose(both[["estimate_y", "se_y"]], both[["estimate_x", "se_x"]], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_the_study_keeps_to_units_that_chart_intake_and_clusters_by_patient():
    overrides = {"records.root": shared("data/eicu_demo"), "records.sources.hgb": HOURLY | {"value": "hgb"}}
    study = dtr.open_study(ROOT / "params/eicu_transfusion.yml", overrides | {"robustness.leave_out": False})
    stays, intake = (pd.read_csv(shared(f"data/eicu_demo/{name}.csv.gz")) for name in ("patient", "intakeOutput"))
    units = intake[intake["cellpath"].str.contains("|Intake (ml)|", regex=False)].merge(stays)["wardid"]
    entered = pd.read_csv(shared("reference/eicu_transfusion/cohort.csv"))["stay"]
    expected = stays[stays["patientunitstayid"].isin(entered) & stays["wardid"].isin(units)]
    expected = expected[expected["unitstaytype"] != "stepdown/other"]
    expected = expected.query("patientunitstayid not in [1770612, 1772777]")  # in infusiondrug before time zero
    assert set(study.source.table["patientunitstayid"]) == set(expected["patientunitstayid"])
    assert len(set(study.cohort.unit)) == expected["uniquepid"].nunique() < len(expected) == 444
    assert study.source.steps == 24
    assert not [warning for warning in study.warnings if "thin support" not in warning]


def test_the_hourly_file_gives_the_reference_cohort():
    ours = prepare_study(
        "eicu_transfusion",
        horizon=10,
        exclude=EVERY_UNIT,
        sources={name: HOURLY | {"value": name} for name in ("hgb", "map", "hr")} | {"transfused": without_infusions()},
        variables={name: {"last": name} for name in ("map", "hr")},
    ).table.rename(columns={"patientunitstayid": "stay"})
    theirs = pd.read_csv(shared("reference/eicu_transfusion/cohort.csv"))

    same = ["stay", "period", "unit", "transfused", "died", "discharged"]
    assert ours[same].to_numpy().tolist() == theirs[same].to_numpy().tolist()
    # The reference reads "> 89" as 89, rounds to one decimal, and has a constant where nothing was measured yet.
    assert ours["age"].clip(upper=89).tolist() == theirs["age"].tolist()
    np.testing.assert_allclose(ours["hgb"], theirs["hgb"], atol=0.05 + 1e-9, rtol=0)
    assert ours.fillna({"map": 81, "hr": 83.5})[["map", "hr"]].equals(theirs[["map", "hr"]])
    assert [(ours[name] != theirs[name]).sum() for name in ("age", "hgb", "map", "hr")] == [152, 13, 80, 59]
