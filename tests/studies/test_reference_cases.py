"""The reference cases, whose expected values come from R."""

import pandas as pd
import pytest

from dtrlib.workbench.command.cli import main
from tests.shared import shared
from tests.ward import assert_close

KEYS = {"curves": ["regime", "estimator", "outcome", "time"], "treated": ["regime", "time"], "cv": ["fold", "regime"]}


@pytest.mark.parametrize("case", ["cd4", "courses", "eicu_transfusion", "icu", "icu_loss", "icu_windows"])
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


def test_the_doubly_robust_risks_are_those_of_ltmle(tmp_path):
    folder = shared("reference/ltmle")
    assert main(["run", str(folder / "params.yml"), "--out", str(tmp_path)]) == 0
    expected = pd.read_csv(folder / "expected" / "ltmle.csv").set_index("regime")["estimate"]
    found = pd.read_csv(tmp_path / "curves.csv").query("estimator == 'dr' and outcome == 'event' and time == 7")
    assert_close(found.set_index("regime").loc[expected.index, "estimate"], expected, 0.0005)
