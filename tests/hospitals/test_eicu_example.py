"""The worked example that pools the eICU demo's smaller and larger hospitals."""

import runpy

import pandas as pd
import pytest
import yaml

from tests.data.records.demos import prepare_study
from tests.shared import ROOT, shared

HOURLY = "{file: hourly_labs_vitals.csv.gz, time: hour, time_format: hours, delay: 1h, value: hgb}"


@pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")
def test_the_two_sites_add_up_to_the_whole_cohort(tmp_path, monkeypatch):
    script, demo = ROOT / "examples" / "eicu_hospitals.py", shared("data/eicu_demo")
    settings = ["--set", f"records.sources.hgb={HOURLY}", "--set", "records.step=12h"]
    monkeypatch.setattr("sys.argv", [str(script), str(demo), "--out", str(tmp_path), *settings])
    runpy.run_path(str(script), run_name="__main__")

    whole = prepare_study("eicu_transfusion", sources={"hgb": yaml.safe_load(HOURLY)}, horizon=10)
    died = whole.table.groupby(whole.roles["id"])[whole.roles["event"]].max()
    forest, curves = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("forest", "curves"))
    assert forest["site"].tolist() == ["smaller", "larger"]
    assert forest["people"].sum() == len(died)
    usual = curves.query("regime == 'observed' and outcome == 'event' and time == 10 and estimator == 'dr'")
    assert usual["estimate"].item() == pytest.approx(died.mean(), abs=1e-6)
