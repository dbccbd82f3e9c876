"""What `dtr check` says of a usable input."""

import re

import numpy as np
import pytest

from dtrlib.workbench.studies.check import check
from dtrlib.workbench.studies.params_file import load_params, parse_overrides
from tests.studies.studies import TABLE, Folder

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

RECORDS = """
records:
  root: .
  period: 1d
  step: 6h
  stays: {file: stays.csv, id: id, end: last, time_format: days}
  sources:
    operated: {file: stays.csv, time: operated}
    died: {file: stays.csv, where: dead == 1, time: last}
  variables: {age: {number: age}}
  treatment: operated
  event: died
horizon: 2
regimes: [{name: old, start_when: age > 50}]
weights: {treatment_model: "1"}
"""


def checked(params, *settings):
    return check(load_params(params, parse_overrides(list(settings))))


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.mark.parametrize(("first", "spacing"), [(0, 1), (1, 1), (30, 30)])
def test_it_says_where_time_starts_unless_at_zero(folder, first, spacing):
    folder.save(TABLE.assign(day=first + spacing * TABLE["day"]))
    assert re.findall(r"counts time from (\d+)", checked(folder.params)) == [str(first)] * bool(first)


def test_people_whose_treatment_stops_are_counted(folder):
    assert "goes back to 0" not in checked(folder.params)
    later = TABLE.groupby("person")["treated"].cumsum() > 1
    folder.save(TABLE.assign(treated=TABLE["treated"].mask(later, 0)))
    assert f"goes back to 0: {TABLE['person'][later].nunique()}." in checked(folder.params)


def test_they_are_counted_in_intervals_too(folder):
    later = TABLE.groupby("person")["treated"].cumsum() > 1
    folder.save(TABLE.assign(treated=TABLE["treated"].mask(later, 0), until=TABLE["day"] + 1))
    intervals = "data.start_stop={start: day, stop: until, period: 1, step: 0.5}"
    text = checked(folder.params, "data.time=null", "data.incomplete=lost", intervals)
    assert f"goes back to 0: {TABLE['person'][later].nunique()}." in text
    assert "Step\n0.5 (2 steps to a period of 1)" in text


def test_a_code_is_pointed_at_and_a_key_makes_it_missing(folder):
    coded = np.arange(len(TABLE)) % 50 == 7
    folder.save(TABLE.assign(score=TABLE["score"].mask(coded, 999), unused=TABLE["score"].mask(coded, 999)))
    assert re.search(r"score +\d to 999 .* 999\n", checked(folder.params))
    (warning,) = [text for text in folder.run().manifest["warnings"] if "999" in text]
    assert "column 'score'" in warning

    text = checked(folder.params, "data.missing_codes={score: 999}", "data.missing={score: {value: 1}}")
    assert "may stand for no value" not in text
    assert re.search(rf"score +{coded.sum()} +0 +{coded.sum()}", text)


def test_records_show_their_step_their_untreated_and_codes_among_the_stays(tmp_path):
    rows = [f"{id},{999 if id == 0 else 40 + id},{'' if id % 2 else 0.5},3,{int(id % 3 == 0)}" for id in range(40)]
    (tmp_path / "stays.csv").write_text("\n".join(["id,age,operated,last,dead", *rows]))
    (tmp_path / "params.yml").write_text(RECORDS)
    text = checked(tmp_path / "params.yml")
    assert "Step\n6h (4 steps to a period of 1d)" in text
    assert re.search(r"people +40\n.*\nstarts +20\n", text)
    assert "empty times, read as never: 20." in text
    assert "list it in records.stays.missing_codes" in text
