"""What was written against, or stored with, commit fdb290d keeps working. Never edit its files in `format1/`."""

import inspect
import json
import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer
from dtrlib.report.site import hooks

import dtrlib as dtr
from dtrlib.command.cli import app, main
from dtrlib.studies.params import Params
from dtrlib.studies.params_file import load_params
from tests.report.studies import words_on
from tests.shared import ROOT

RELEASE = Path(__file__).with_name("format1")
INTERFACE = json.loads((RELEASE / "interface.json").read_bytes())

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "stored")


def test_a_study_folder_builds_its_own_chapters_over_its_earlier_site(stored):
    # The site's ledger is the released one. Its 12 MB of pages and scripts are stood in for.
    site = stored / "site"
    for name in json.loads((site / ".dtr-files.json").read_bytes()):
        if not (site / name).exists():
            (site / name).parent.mkdir(parents=True, exist_ok=True)
            (site / name).write_text("released")
    front = stored / "study" / "index.qmd"
    front.write_text(front.read_text(encoding="utf-8") + "\nA sentence of the user's own.\n", encoding="utf-8")

    settings = ["--set", "simulation.people=1500", "--set", "horizon=6", "--set", "bootstrap.replicates=5"]
    params = str(stored / "study" / "params" / "study.yml")
    assert main(["report", params, "--out", str(site), "--renderer", "sphinx", "--jobs", "1", *settings]) == 0
    assert "A sentence of the user’s own." in words_on(site / "index.html")
    assert f"{pd.read_csv(site / 'downloads' / 'best.csv')['estimate'][0]:.1%}" in words_on(site / "index.html")
    assert len(list((site / "chapters").glob("*.html"))) == 10
    assert [file for file in site.rglob("*") if file.is_file() and file.read_bytes() == b"released"] == []


def test_the_quarto_hooks_of_a_study_folder_are_found(monkeypatch):
    called = []
    for moment in ("before", "after"):
        monkeypatch.setattr(hooks, f"{moment}_render", lambda moment=moment: called.append(moment))
        monkeypatch.setattr("sys.argv", ["_quarto_hooks.py", moment])
        runpy.run_path(str(RELEASE / "study" / "_quarto_hooks.py"))
    assert called == ["before", "after"]


def test_results_are_replaced_by_tables_with_the_same_rows_and_columns(stored):
    (stored / "results" / "curves.csv").write_text("earlier")
    assert main(["run", str(stored / "small.yml"), "--out", str(stored / "results")]) == 0
    for file in (RELEASE / "results").glob("*.csv"):
        assert set(pd.read_csv(file)) <= set(pd.read_csv(stored / "results" / file.name)), file.name
    for name in ("curves", "treated", "cv", "contrasts"):
        then, now = (pd.read_csv(folder / "results" / f"{name}.csv") for folder in (RELEASE, stored))
        pd.testing.assert_frame_equal(now[then.columns], then, atol=1e-9)
    then, now = (json.loads((folder / "results" / "manifest.json").read_bytes()) for folder in (RELEASE, stored))
    assert then.keys() <= now.keys()


@pytest.mark.parametrize("file", sorted(RELEASE.glob("**/params/*.yml")), ids=lambda file: file.name)
def test_params_files_load(file):
    assert load_params(file).regimes


def test_the_params_in_a_manifest_load(tmp_path):
    params = json.loads((RELEASE / "results" / "manifest.json").read_bytes())["params"]
    del params["data"]  # All its defaults, which `simulation` refuses to stand beside.
    (tmp_path / "params.yml").write_text(json.dumps(params))
    assert load_params(tmp_path / "params.yml").horizon == 3


def test_the_calls_of_the_manual_run(monkeypatch):
    monkeypatch.chdir(RELEASE)
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", (RELEASE / "api.md").read_text(encoding="utf-8"))), names)
    assert names["study"].selection.best == names["study"].curves["aj"].best


@pytest.mark.parametrize(("name", "signature"), INTERFACE["arguments"].items())
def test_every_argument_is_taken_as_it_was(name, signature):
    assert name in dtr.__all__
    if not signature:
        assert issubclass(getattr(dtr, name), Exception)
        return
    then = inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters
    now = inspect.signature(getattr(dtr, name)).parameters
    for place, old in enumerate(then.values()):
        assert now[old.name].kind == old.kind
        assert old.kind > old.VAR_POSITIONAL or list(now)[place] == old.name
    assert [new for new in now.values() if new.default is new.empty and new.name not in then] == []
    assert all(now[key].default is not old.empty for key, old in then.items() if old.default is None)


def test_every_flag_and_params_key_is_taken():
    commands = typer.main.get_command(app).commands
    for command, flags in INTERFACE["flags"].items():
        assert set(flags) <= {flag for option in commands[command].params for flag in option.opts}
    rows = runpy.run_path(str(ROOT / "docs" / "params.py"))["rows"]
    assert set(INTERFACE["keys"]) <= {key for key, *_ in rows(Params)}
