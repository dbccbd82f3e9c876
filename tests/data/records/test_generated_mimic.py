"""The paper's study on generated files in MIMIC-IV's layout. It needs no download."""

import json

import pandas as pd
import pytest

from benchmarks.mimic_files import write
from dtrlib.workbench.command.cli import main


@pytest.mark.slow
def test_a_new_study_runs_without_the_chart_and_says_what_it_lacks(tmp_path):
    write(tmp_path / "data/mimic-iv", 600)
    assert main(["init", str(tmp_path), "--like", "mimic-iv"]) == 0
    (tmp_path / "data/mimic-iv/icu/chartevents.csv.gz").unlink()
    quick = ["horizon=5", "records.step=6h", "robustness.leave_out=false"]
    settings = [part for setting in quick for part in ("--set", setting)]
    assert main(["run", str(tmp_path / "params/study.yml"), "--out", str(tmp_path / "results"), *settings]) == 0

    final = pd.read_csv(tmp_path / "results/curves.csv").query("estimator == 'dr' and outcome == 'event' and time == 5")
    assert final["estimate"].between(0, 1).tolist() == [True] * 6
    said = " ".join(json.loads((tmp_path / "results/manifest.json").read_text(encoding="utf-8"))["warnings"])
    assert "icu/chartevents.csv.gz is absent" in said
    assert "adjust for nothing: sofa_cns, spo2, code_status, dnr." in said
