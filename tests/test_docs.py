import re
import runpy

import pytest

import dtrlib as dtr
from dtrlib.base import limits
from dtrlib.cohorts import expressions
from dtrlib.workbench.studies.study import DESCRIPTIONS
from tests.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", read(page))


@pytest.mark.slow
def test_the_api_examples_run_and_show_every_public_name(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec("\n".join(blocks("api.md", "python")), {})
    assert [name for name in dtr.__all__ if f"dtr.{name}" not in read("api.md")] == []


def test_the_params_page_is_what_the_schema_gives():
    current_page = runpy.run_path(str(ROOT / "docs" / "params.py"))["current_page"]
    assert read("params.md") == current_page(), "Run docs/params.py."
    assert all(f"`{name}`" in read("params.md") for name in expressions.FUNCTIONS)


def test_the_params_example_is_a_whole_study(tmp_path):
    dtr.simulate_aki(1500).to_csv(tmp_path / "cohort.csv", index=False)
    (tmp_path / "study.yml").write_text(blocks("params.md", "yaml")[0])
    assert dtr.open_study(tmp_path / "study.yml").curves["aj"].best.startswith("pH < ")


def test_the_results_page_names_every_table_and_only_columns_that_exist():
    extras = {"records": None, "bootstrap": None, "estimators": ["msm"], "simulation.people": 1500, "horizon": 5}
    extras |= {"outcomes": [{"name": "Leaving", "event": "either"}], "primary": {"reference": "observed"}}
    extras |= {"strata": "ckd", "subgroups": ["ckd"], "weights.truncate.value": 10}
    study = dtr.open_study(ROOT / "params" / "aki.yml", extras)
    documented = dict(re.findall(r"(?m)^\| `(\w+)\.csv`(.*)", read("results.md")))
    assert documented.keys() == DESCRIPTIONS.keys() == study.tables().keys()
    for name, line in documented.items():
        assert set(re.findall(r"`(\w+)`", line)) <= set(study.table(name)), name


@pytest.mark.parametrize(
    ("what", "limit"),
    [
        ("Regimes", limits.MAX_REGIMES),
        ("Horizon", limits.MAX_HORIZON),
        ("A rule or formula", limits.MAX_EXPRESSION_LENGTH),
        ("Levels of a factor", limits.MAX_LEVELS),
        ("Bootstrap replicates", limits.MAX_REPLICATES),
    ],
)
def test_the_stated_limits_are_the_real_ones(what, limit):
    assert f"| {what} | {limit:,} " in read("your-data.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)(`+).*?\1", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_example_study_reads_its_records_without_a_warning():
    quick = {"bootstrap": None, "estimators": ["aj"], "cv.estimator": "aj", "robustness.leave_out": False}
    said = dtr.open_study(ROOT / "params" / "aki.yml", quick).warnings
    assert not [message for message in said if "inside a step" in message]
