"""The simulation of pooling builds its exports in memory, from the parts of `export`."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from tests.shared import ROOT


@pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")
def test_a_group_is_scored_against_the_truth_of_all_its_people(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    bench = runpy.run_path(str(ROOT / "benchmarks" / "hospitals.py"))
    exports = [bench["hospital"](replace(bench["SETTINGS"]["5 rules"], people=people), 0) for people in (600, 1800)]
    own = {habit: np.array(export.risks[0].values) for habit, export in enumerate(exports)}
    scores = bench["score"](list(zip(exports, own, strict=True)), own)
    assert scores["risk bias"] == pytest.approx(0, abs=1e-12)
    assert scores["risk covered"] == scores["difference covered"] == 1
    assert bench["hospital"](replace(bench["SETTINGS"]["5 rules"], people=40), 0) is None
