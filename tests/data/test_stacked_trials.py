"""The table that `dtr prepare` writes for a study with trials, read back."""

import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from tests.data.test_trials import ROLES, TRIALS, shape, study
from tests.ward import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

DATA = {"path": "stacked.csv", "time": "day", **ROLES, "trial": "trial"}


def prepared(folder, keys, *options):
    first = study(folder, trials=TRIALS, **keys)
    assert main(["prepare", str(first.path), "--out", str(folder / "stacked.csv"), *options]) == 0
    return first


@pytest.mark.parametrize(
    ("name", "step"),
    [("periods", None), ("start-stop", None), ("start-stop", 0.5), ("one row", None), ("records", None)],
)
def test_it_gives_the_study_that_it_was_made_from(name, step, tmp_path):
    keys = shape(name, tmp_path)
    if step:
        keys["data"]["start_stop"]["step"] = step
    first = prepared(tmp_path, keys, "--steps")
    data = DATA | {role: it for role, it in first.source.roles.items() if role != "length"}
    again = study(tmp_path, trials=TRIALS, data=data | {"steps_per_period": first.source.steps})
    assert set(again.cohort.ids.map(str)) == set(first.cohort.ids.map(str))
    for estimator, curves in again.curves.items():
        assert_close(curves.values, first.curves[estimator].values, 1e-8)
        assert_close(curves.se, first.curves[estimator].se, 1e-6)
    pd.testing.assert_frame_equal(again.table("support"), first.table("support"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    prepared(folder, shape("periods", folder))
    return folder


@pytest.mark.parametrize(
    ("keys", "data", "problem"),
    [
        ({}, {"trial": None}, "holds stacked sequential trials. Set data.trial: trial"),
        ({"trials": TRIALS}, {"trial": None}, "holds stacked sequential trials"),
        ({}, {"trial": None, "entry": "score == 3"}, "holds stacked sequential trials"),
        ({}, {}, "data.trial needs `trials`"),
        ({"trials": TRIALS - 1}, {}, "'2' is not one of the periods from 0 to 1"),
        ({"trials": TRIALS}, {"entry": "score == 3"}, "Remove data.entry"),
        ({"trials": TRIALS}, {"exclude": {"Old": "old == 1"}}, "Remove data.exclude"),
        ({"trials": TRIALS, "outcomes": [{"name": "bleeding", "event": "bled"}]}, {}, "stacked already"),
    ],
)
def test_what_would_be_another_study_gets_one_error(folder, keys, data, problem):
    with pytest.raises(dtr.InputError, match=problem) as caught:
        study(folder, data=DATA | data, **keys)
    assert len(caught.value.problems) == 1
