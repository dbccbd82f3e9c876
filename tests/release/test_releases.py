"""What was written against, or stored with, a release keeps working. Never edit the files in a release's folder.

`format1/` is of commit fdb290d, and `015302b/` of that commit. In each `interface.json`, `None` stands for any default.
"""

import ast
import inspect
import json
import re
import runpy
import shutil
from contextlib import chdir
from hashlib import sha256
from importlib import import_module
from pathlib import Path

import pandas as pd
import papermill
import pytest
import typer

import dtrlib as dtr
from dtrlib.report import tools
from dtrlib.workbench.command.cli import app, main
from dtrlib.workbench.studies.design import open_design
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params
from tests.report.studies import words_on
from tests.shared import ROOT

FIRST, SECOND = RELEASES = [Path(__file__).with_name(name) for name in ("format1", "015302b")]
RESULTS = {
    FIRST / "results": "small.yml",
    SECOND / "results": "small.yml",
    SECOND / "results-steps": "steps.yml",
    SECOND / "results-imputed": "imputed.yml",
}
SMALL = {"simulation.people": 1500, "horizon": 6, "bootstrap.replicates": 5, "cv.repeats": 2}
"""The overrides with which the stored protocol was written."""

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


def short(value):
    return value.relative_to(FIRST.parent).as_posix() if isinstance(value, Path) else None


each_release = pytest.mark.parametrize("release", RELEASES, ids=short)
each_result = pytest.mark.parametrize("results", RESULTS, ids=short)


def read(file):
    return file.read_text(encoding="utf-8")


def interface(release):
    return json.loads(read(release / "interface.json"))


def report(stored, overrides, *options):
    settings = [f"--set={key}={value}" for key, value in (SMALL | overrides).items()]
    params, site = stored / "study" / "params" / "study.yml", stored / "site"
    options = ["--out", str(site), "--renderer", "sphinx", "--jobs", "1", *settings, *options]
    assert main(["report", str(params), *options]) == 0
    return site


def assert_takes(function, signature):
    """Every call that fitted the signature fits the function."""
    then = inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters
    now = inspect.signature(function).parameters
    for place, old in enumerate(then.values()):
        assert now[old.name].kind == old.kind
        assert old.kind > old.VAR_POSITIONAL or list(now)[place] == old.name
    assert [new for new in now.values() if new.default is new.empty and new.name not in then] == []
    assert all(now[key].default is not old.empty for key, old in then.items() if old.default is None)


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    return shutil.copytree(release, tmp_path / "stored")


@pytest.fixture(scope="module")
def objects():
    """The names from which the expressions under `attributes` in interface.json start."""
    with chdir(SECOND):
        return {
            "tools": tools,
            "study": dtr.open_study("small.yml"),
            "records": dtr.open_study("study/params/study.yml", SMALL | {"bootstrap.replicates": 0}),
            "design": open_design(Path("small.yml"), {}),
        }


@pytest.mark.parametrize(("release", "lead"), [(FIRST, "aj"), (SECOND, "aj"), (SECOND, "dr")], ids=short)
@pytest.mark.slow
def test_a_study_folder_builds_its_own_chapters_over_its_earlier_site(stored, lead):
    # The site's ledger is the released one. Its megabytes of pages and scripts are stood in for.
    site = stored / "site"
    earlier = json.loads(read(site / ".dtr-files.json"))
    for name in earlier:
        if not (site / name).exists():
            (site / name).parent.mkdir(parents=True, exist_ok=True)
            (site / name).write_text("released")
    front = stored / "study" / "index.qmd"
    front.write_text(read(front) + "\nA sentence of the user's own.\n", encoding="utf-8")

    planned = {"manuscript.protocol": stored / "protocol.json"} if lead == "dr" else {}
    report(stored, {"cv.estimator": lead} | planned)
    assert "A sentence of the user’s own." in words_on(site / "index.html")
    assert f"{pd.read_csv(site / 'downloads' / 'best.csv')['estimate'][0]:.1%}" in words_on(site / "index.html")
    pages = list((site / "chapters").glob("*.html"))
    assert {page.stem for page in pages} == {file.stem for file in (stored / "study" / "chapters").glob("[0-9]*")}
    assert [page.name for page in pages if "This page shows another" in words_on(page)] == []
    assert [file for file in site.rglob("*") if file.is_file() and file.read_bytes() == b"released"] == []
    if planned:
        trial = words_on(site / "chapters" / "11-target-trial.html")
        assert sha256((stored / "protocol.json").read_bytes()).hexdigest() in trial
        assert "The data are those that the protocol described." in trial
        assert "No key of the analysis has changed since." in trial


@each_release
@pytest.mark.slow
@pytest.mark.quarto
def test_a_study_folder_builds_with_quarto_and_keeps_its_code_folded(stored):
    page = report(stored, {}, "--renderer", "quarto") / "chapters" / "04-aalen-johansen.html"
    assert '<details class="code-fold">' in read(page)
    assert re.search(r"Figure 4\.1: \w", words_on(page))
    assert "{python}" not in words_on(page)


@each_release
@pytest.mark.slow
def test_a_study_folder_builds_a_protocol(stored):
    site = report(stored, {}, "--protocol")
    assert sha256((site / "downloads" / "protocol.json").read_bytes()).hexdigest() in words_on(site / "index.html")


@pytest.mark.slow
def test_a_protocol_is_still_the_same_plan(objects):
    file = SECOND / "study" / "params" / "study.yml"
    params = load_params(file, SMALL | {"manuscript.protocol": SECOND / "protocol.json"})
    planned = tools.Protocol.named_in(params)
    assert planned.sha256 == sha256(read(SECOND / "protocol.json").encode()).hexdigest()
    assert planned.data_sha256 == objects["records"].source.sha256
    assert planned.changes(params, file.parent) == []
    (change,) = planned.changes(load_params(file, SMALL | {"horizon": 5}), file.parent)
    assert (change.key, change.planned, change.used) == ("horizon", 6, 5)


@pytest.mark.parametrize("release", [SECOND], ids=short)
@pytest.mark.slow
def test_a_notebook_of_a_site_runs_again(stored):
    (notebook,) = (stored / "site" / "notebooks").glob("*.ipynb")
    again = papermill.execute_notebook(notebook, stored / "again.ipynb", cwd=notebook.parent, progress_bar=False)

    def prose(cells):
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        return ["".join(output.get("data", {}).get("text/markdown", "")) for output in outputs]

    assert prose(again["cells"]) == prose(json.loads(read(notebook))["cells"])


@each_release
def test_all_that_stored_files_import_is_there(release):
    chapters = [read(file) for file in (release / "study").rglob("*.qmd")]
    cells = [cell for text in chapters for cell in re.findall(r"(?s)```\{python\}\n(.*?)```", text)]
    imports = [node for cell in cells for node in ast.walk(ast.parse(cell)) if isinstance(node, ast.ImportFrom)]
    for line in {ast.unparse(node) for node in imports if node.module.startswith("dtrlib")}:
        exec(line, {})


@pytest.mark.parametrize(
    ("release", "module"), [(FIRST, "dtrlib.report.site.hooks"), (SECOND, "dtrlib.site.hooks")], ids=short
)
def test_the_quarto_hooks_of_a_study_folder_are_found(release, module, monkeypatch):
    called = []
    for moment in ("before", "after"):
        monkeypatch.setattr(import_module(module), f"{moment}_render", lambda moment=moment: called.append(moment))
        monkeypatch.setattr("sys.argv", ["_quarto_hooks.py", moment])
        runpy.run_path(str(release / "study" / "_quarto_hooks.py"))
    assert called == ["before", "after"]


@each_release
def test_the_quarto_hook_writes_the_assets_that_a_study_folder_names(stored, monkeypatch):
    monkeypatch.chdir(stored / "study")
    monkeypatch.setenv("QUARTO_PROJECT_OUTPUT_DIR", "_site")
    monkeypatch.setenv("DTR_EXECUTED", "1")  # Or it would start a process to keep the study in.
    monkeypatch.setattr("sys.argv", ["_quarto_hooks.py", "before"])
    runpy.run_path("_quarto_hooks.py")
    named = re.findall(r"dtr-assets/[\w.-]+", read(Path("_quarto.yml")))
    assert named
    assert [name for name in named if not Path(name).is_file()] == []


def without_corrections(table, results):
    """Results that were wrong, and have tests of their own."""
    if results == "results-steps" and "estimator" in table:
        return table[table["estimator"] != "msm"]  # It took a hazard to be the same in every step of a period.
    if results == "results-steps" and "term" in table:
        return table[~table["model"].str.startswith("msm")]
    if results == "results-imputed":  # With few clusters, the normal law's intervals were too narrow.
        return table.drop(columns=table.filter(regex="^(naive_|difference_|fitted_)?(lower|upper)$|^adjusted$").columns)
    if "misplaced" in table:
        return table.drop(columns="flagged")  # A misfit is now judged by what it does to the answer.
    return table


@each_result
def test_results_are_replaced_by_the_same_numbers(results, tmp_path):
    out = shutil.copytree(results, tmp_path / "results")
    (out / "curves.csv").write_text("earlier")
    assert main(["run", str(results.parent / RESULTS[results]), "--out", str(out), "--jobs", "1"]) == 0
    for file in results.glob("*.csv"):
        then, now = pd.read_csv(file), pd.read_csv(out / file.name)
        assert set(then) <= set(now), file.name
        # Of the first release, only these tables are held to their numbers.
        if results.parent != FIRST or file.stem in ("curves", "treated", "cv", "contrasts"):
            then, now = (without_corrections(each[then.columns], results.name) for each in (then, now))
            pd.testing.assert_frame_equal(now, then, atol=1e-9, obj=file.name)
    then, now = (json.loads(read(folder / "manifest.json")) for folder in (results, out))
    assert then.keys() <= now.keys()
    for key in then.keys() & {"format_version", "steps_per_period", "lead_estimator", "best_regime"}:
        assert now[key] == then[key]


@pytest.mark.parametrize(
    "file", [file for each in RELEASES for file in sorted(each.glob("**/params/*.yml"))], ids=short
)
def test_params_files_load(file):
    assert load_params(file).regimes


@each_result
def test_the_params_in_a_manifest_load(results, tmp_path):
    params = json.loads(read(results / "manifest.json"))["params"]
    if params["simulation"]:
        del params["data"]  # All its defaults, which `simulation` refuses to stand beside.
    (tmp_path / "params.yml").write_text(json.dumps(params))
    assert load_params(tmp_path / "params.yml").horizon == 3


@each_release
@pytest.mark.slow
def test_the_calls_of_the_manual_run(release, monkeypatch):
    monkeypatch.chdir(release)
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", read(release / "api.md"))), names)
    assert names["study"].selection.best == names["study"].curves[names["study"].params.lead].best


@pytest.mark.parametrize("release", [SECOND], ids=short)
@pytest.mark.slow
def test_the_example_chapter_builds(stored):
    manual, study = read(stored / "chapters.md"), stored / "study"
    (study / "index.qmd").write_text(re.search(r"(?s)````markdown\n(.*?)````", manual)[1], encoding="utf-8")
    (study / "_quarto.yml").write_text(re.sub(r" *- chapters/.*\n", "", read(study / "_quarto.yml")), encoding="utf-8")
    shutil.rmtree(stored / "site")
    page = words_on(report(stored, {"bootstrap.replicates": 0}) / "index.html")
    assert re.search(r"the risk under usual care is \d+\.\d%", page)
    assert "The risk of ICU death." in page


def drawings():
    """Each result and method in the manual's table, "Results draw themselves"."""
    table = read(SECOND / "chapters.md").split("Results draw themselves")[1].split("\n\n")[1]
    for row in table.splitlines()[2:]:
        _, result, methods = row.split("|", 2)
        makers = ["aj", "msm", "direct", "dr"] if "Any estimator" in result else [result.strip(" `")]
        yield from ((maker, method) for maker in makers for method in re.findall(r"`(\w+)`", methods))


@pytest.mark.parametrize(("maker", "method"), list(drawings()))
def test_results_draw_themselves(objects, maker, method):
    study = objects["study"]
    risks, rule = study.curves["aj"], study.selection.best
    result = {
        **study.curves,
        "Cohort": study.cohort,
        "fit_weights": study.weights,
        "check_models": study.checks,
        "diagnose": study.diagnostics,
        "fit_msm": study.curves["msm"],
        "treated_proportion": study.treated,
        "cross_validate": study.cv,
        "select": study.selection,
    }[maker]
    arguments = {
        ("Cohort", "table"): lambda: [["age", "ph"]],
        ("treated_proportion", "table"): lambda: [risks],
        "plot_weights": lambda: [rule],
        "plot_balance": lambda: [dtr.balance(study.weights), rule],
        "table_order": lambda: [result.order()],
        "explore": lambda: [study.treated],
        "table_contrasts": lambda: [dtr.contrasts(result)],
        "table_agreement": lambda: [study.curves["dr"].agreement()],
        "table_hazard_ratios": lambda: [result.hazard_ratios()],
        "plot_against": lambda: [risks],
        "table_confounding": lambda: [result.confounding()],
    }
    drawn = getattr(result, method)(*arguments.get((maker, method), arguments.get(method, list))())
    if method.startswith("table"):
        assert "<table" in drawn._repr_html_()
    else:
        charts = drawn if method == "explore" else [drawn]
        assert charts
        assert all("vega-lite" in chart.to_dict(validate=False)["$schema"] for chart in charts)


@pytest.mark.parametrize(
    ("release", "name"), [(each, name) for each in RELEASES for name in interface(each)["arguments"]], ids=short
)
def test_every_argument_is_taken_as_it_was(release, name):
    assert name in dtr.__all__
    if signature := interface(release)["arguments"][name]:
        assert_takes(getattr(dtr, name), signature)
    else:
        assert issubclass(getattr(dtr, name), Exception)


@pytest.mark.parametrize("name", interface(SECOND)["tools"])
def test_every_tool_of_the_chapters_is_there(name):
    assert hasattr(tools, name)
    if signature := interface(SECOND)["tools"][name]:
        assert_takes(getattr(tools, name), signature)


@pytest.mark.parametrize(
    ("owner", "name"), [(owner, name) for owner, names in interface(SECOND)["attributes"].items() for name in names]
)
def test_every_attribute_that_the_manual_or_a_chapter_uses_is_there(objects, owner, name):
    attribute = getattr(eval(owner, dict(objects)), name)
    if signature := interface(SECOND)["attributes"][owner][name]:
        assert_takes(attribute, signature)


@each_release
def test_every_flag_and_params_key_is_taken(release):
    commands = typer.main.get_command(app).commands
    for command, flags in interface(release)["flags"].items():
        assert set(flags) <= {flag for option in commands[command].params for flag in option.opts}
    rows = runpy.run_path(str(ROOT / "docs" / "params.py"))["rows"]
    assert set(interface(release)["keys"]) <= {key for key, *_ in rows(Params)}
