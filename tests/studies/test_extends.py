"""A params file that builds on another."""

import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.studies.params_file import load_params

BASE = """
horizon: 5
regimes: [{name: low, start_when: x < 1}, {name: never, start_when: false}]
weights: {treatment_model: x, truncate: {value: 10}}
records:
  root: files
  period: 1d
  stays: {file: stays.csv, id: stay, time_format: hours}
  sources:
    lab: {file: lab.csv, where: test == 'x', time: hour, value: value}
    drug: {file: drug.csv, where: dose > 0, time: hour}
    died: {file: deaths.csv, time: hour}
  variables: {x: {min: lab, window: 1d}, y: {compute: 2 * x}}
  treatment: drug
  event: died
"""


@pytest.fixture
def variant(tmp_path):
    def load(text, **overrides):
        (tmp_path / "base.yml").write_text(BASE)
        (tmp_path / "mine").mkdir(exist_ok=True)
        (tmp_path / "mine/study.yml").write_text(text if "extends" in text else f"extends: ../base.yml\n{text}")
        return load_params(tmp_path / "mine/study.yml", overrides)

    return load


def test_sections_merge_lists_are_replaced_and_null_removes(variant):
    params = variant("regimes: [{name: now, start_when: true}]\nweights: {truncate: null}", horizon=7)
    assert [it.name for it in params.regimes] == ["now"]
    assert (params.weights.treatment_model, params.weights.truncate, params.horizon) == ("x", None, 7)


def test_a_path_is_relative_to_the_file_that_gives_it(variant, tmp_path):
    assert variant("").records.root == tmp_path / "files"
    assert variant("records: {root: files}").records.root == tmp_path / "mine/files"


def test_a_source_with_a_new_file_keeps_nothing_of_the_old(variant):
    sources = variant("records: {sources: {lab: {range: [0, 9]}, drug: {file: orders.csv, time: at}}}").records.sources
    assert (sources["lab"][0].where, sources["lab"][0].range) == ("test == 'x'", (0, 9))
    assert sources["drug"][0].where is None


def test_a_variable_is_replaced_whole_and_below_the_new_ones_that_precede_it(variant):
    variables = variant("records: {variables: {w: {last: lab}, x: {compute: w}, z: {compute: y}}}").records.variables
    assert list(variables) == ["w", "x", "y", "z"]
    assert variables["x"].window == "stay"


def test_a_chain_of_files(variant, tmp_path):
    (tmp_path / "middle.yml").write_text("extends: base.yml\nseed: 3\nhorizon: 6")
    params = variant("extends: ../middle.yml\nhorizon: 8")
    assert (params.seed, params.horizon, params.records.period) == (3, 8, "1d")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("extends: study.yml", "leads back to study.yml"),
        ("extends: base.yml", "study.yml, extends: there is no file"),
        ("extends: [a.yml, b.yml]", "must name one params file"),
        ("extends: ../base.yml\nhorizon: null", "horizon is missing"),
    ],
)
def test_refusals(variant, text, message):
    with pytest.raises(InputError, match=message):
        variant(text)
