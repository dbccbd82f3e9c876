"""Nothing that is true of one person, or of very few, reaches a page or a download."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dtrlib as dtr
from dtrlib._released.report.example import example_people
from dtrlib.workbench.studies.outputs import manifest
from tests.report.reading import BOOK, read
from tests.report.studies import write_study

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning", "ignore:Automatically deduplicated")

MODEL = "time + sofa + ph"


def published(study):
    """Every page, with the data in its charts, and every download."""
    pages = (read(chapter.short_name, study).everything() for chapter in BOOK.chapters)
    return " ".join([*pages, *(each.to_csv() for each in study.tables().values()), json.dumps(manifest(study))])


@pytest.mark.slow
def test_a_level_that_few_people_have_is_named_nowhere(tmp_path):
    terms = "C(postcode) + ward + C(district + 1):sofa + C(lag(bed))"
    params = write_study(
        tmp_path,
        dtr.Scenario(loss=0.03),
        horizon=4,
        weights={"treatment_model": f"{MODEL} + {terms}", "loss_model": "ward + unit", "stabilize": "C(postcode)"},
        estimators=["aj", "msm", "dr"],
        msm={"formula": "regime + time + C(postcode) + ward", "baseline": ["postcode", "ward"]},
        strata=["postcode", "ward"],
        cv={"fold_column": "site", "estimator": "dr"},
        outcomes=[{"name": "Leaving", "event": "either"}],
        labels={"columns": {"code": "Code"}},
        report={"min_count": 11},
    )
    table = pd.read_csv(tmp_path / "cohort.csv")
    person = pd.factorize(table["stay"])[0]
    few, half = np.isin(person, range(0, 900, 100)), person % 2
    numbers = {name: np.where(few, 90417, 1000 + half) for name in ("postcode", "district", "bed", "unit", "code")}
    words = {name: np.where(few, "Prison", np.array(["East", "West"])[half]) for name in ("ward", "site")}
    table.assign(**numbers, **words).to_csv(tmp_path / "cohort.csv", index=False)

    everything = published(dtr.open_study(params, {"data.categorical": ["unit"]}))
    assert re.findall(r".{0,60}(?:Prison|(?<![\d.])90,?41[78]\b|SECRET|Private).{0,20}", everything) == []
    assert all(common in everything for common in ("rare level 1", "West", "postcode: 1001"))


@pytest.mark.slow
def test_a_fold_that_one_person_has_is_not_named(tmp_path):
    study = dtr.open_study(write_study(tmp_path, people=100, cv={"fold_column": "surname"}, horizon=3))
    assert "Private" not in published(study)
    assert study.table("cv")[["train", "test"]].isna().all(axis=None)


def test_the_cloning_example_of_real_data_is_invented(study):
    weights, people = example_people(study)
    clones = dtr.clone_table(weights, people=people)
    assert list(clones.groupby(["regime", "person"])["ipc_weight"].last()) == pytest.approx(
        [2 / 0.81, 0, 2 / 0.81, 4 / 0.9]
    )


def test_small_counts_are_hidden_in_tables_and_charts(params, study):
    hidden = dtr.open_study(params, {"report.min_count": 60})
    due = study.table("support")["due"]
    assert 0 < due[0] < 60
    assert str(due[0]) in read("weights", study).cells("tbl-support")
    assert str(due[0]) not in read("weights", hidden).cells("tbl-support")
    assert not hidden.table("diagnostics")[["compatible", "events", "due", "started"]].isin(range(1, 60)).any(axis=None)
    for each, expected in ((study, True), (hidden, False)):
        found = (re.match(r"(\d+) \(.*%", cell) for cell in read("data", each).cells("tbl-baseline"))
        assert any(0 < int(count[1]) < 60 for count in found if count) == expected


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=2, max_size=6))
def test_a_hidden_part_cannot_be_had_by_subtraction(study, counts):
    shown = replace(study.words, min_count=10).parts(counts)
    assert all(
        text in (str(count), "hidden") if count >= 10 or not count else text == "<10"
        for count, text in zip(counts, shown, strict=True)
    )
    assert sum(not text.isdigit() for text in shown) != 1 or max(counts) < 10
