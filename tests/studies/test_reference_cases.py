"""The reference cases, whose expected values come from R."""

import pandas as pd
import pytest
import yaml

from dtrlib.workbench.command.cli import main
from tests.shared import shared
from tests.ward import assert_close

KEYS = {"curves": ["regime", "estimator", "outcome", "time"], "treated": ["regime", "time"], "cv": ["fold", "regime"]}


@pytest.mark.parametrize("case", ["cd4", "eicu_transfusion", "icu", "icu_loss", "icu_windows"])
def test_every_expected_row_is_matched(case, tmp_path):
    folder = shared(f"reference/{case}")
    assert main(["run", str(folder / "params.yml"), "--out", str(tmp_path)]) == 0
    for name, keys in KEYS.items():
        expected = pd.read_csv(folder / "expected" / f"{name}.csv").set_index(keys)
        found = pd.read_csv(tmp_path / f"{name}.csv").set_index(keys, verify_integrity=True).loc[expected.index]
        for column in expected:
            given = expected[column].notna()
            assert given.any()
            assert_close(found.loc[given, column], expected.loc[given, column], 1e-6)


def test_rules_that_are_suspended_on_the_ward_and_in_comfort_care(tmp_path):
    folder = shared("reference/courses")
    params = yaml.safe_load((folder / "params.yml").read_text(encoding="utf-8"))
    params["regimes"] = [regime for regime in params["regimes"] if "stop_when" not in regime]
    params["weights"] = {"treatment_model": params["weights"]["treatment_model"]}
    params["data"]["path"] = str(folder / params["data"]["path"])
    (tmp_path / "params.yml").write_text(yaml.safe_dump(params))
    assert main(["run", str(tmp_path / "params.yml"), "--out", str(tmp_path / "out")]) == 0
    found = pd.read_csv(tmp_path / "out" / "curves.csv").query("estimator == 'aj'")
    both = found.merge(pd.read_csv(folder / "expected" / "curves.csv"), on=KEYS["curves"], suffixes=("", "_in_r"))
    assert len(both) == 3 * 2 * 14
    assert_close(both[["estimate", "se"]], both[["estimate_in_r", "se_in_r"]], 1e-6)


def test_the_doubly_robust_risks_are_those_of_ltmle(tmp_path):
    folder = shared("reference/ltmle")
    assert main(["run", str(folder / "params.yml"), "--out", str(tmp_path)]) == 0
    expected = pd.read_csv(folder / "expected" / "ltmle.csv").set_index("regime")["estimate"]
    found = pd.read_csv(tmp_path / "curves.csv").query("estimator == 'dr' and outcome == 'event' and time == 7")
    assert_close(found.set_index("regime").loc[expected.index, "estimate"], expected, 0.0005)
