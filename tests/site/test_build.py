"""Executing and publishing. What the pages look like is in test_pages.py."""

import json
import os
import shutil
import sys
from pathlib import Path

import nbformat
import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.site import sphinx_route
from dtrlib.workbench.site.qmd import ChapterError
from tests.site.books import build, write_book

pytestmark = pytest.mark.slow


def chapter(title, code="", prose=""):
    """Its code starts on line 8. Each execution leaves a line in the file $LOG."""
    log = f"import os; data; print('{title}', file=open(os.environ['LOG'], 'a'), flush=True)"
    parameters = "```{python}\n#| tags: [parameters]\ndata = None\n```"
    return f"# {title}\n\n{parameters}\n```{{python}}\n{log}\n{code}\n```\n{prose}"


class Study:
    def __init__(self, folder):
        self.folder, self.out, self.log = folder, folder / "out/site", folder / "log"

    def build(self, code="", prose="", **changes):
        """Build two chapters, and return the titles of those that ran."""
        chapters = {"index.qmd": chapter("Front"), "chapters/01-next.qmd": chapter("Next", code, prose)}
        self.log.write_text("")
        settings = {
            "environment": {"LOG": str(self.log)},
            "parameters": lambda cwd, written: {"data": os.path.relpath(self.log, cwd)},
        }
        build(write_book(self.folder / "book", chapters), self.out, **settings | changes)
        return sorted(self.log.read_text().split())

    def files(self):
        return {path: path.read_bytes() for path in self.out.parent.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("first"))
    decoy = study.folder / "jupyter/kernels/python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(json.dumps({"argv": ["false"], "language": "python", "display_name": "Other"}))
    code = "import sys, warnings; warnings.warn('careful')\nprint(os.path.exists(data), os.environ['DTR_QUIET'])"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(study.folder / "jupyter"))
        assert study.build(code) == ["Front", "Next"]
    return study


@pytest.fixture
def study(first, tmp_path):
    """A study whose site has been built."""
    shutil.copytree(first.out, tmp_path / "out/site")
    return Study(tmp_path)


@pytest.fixture
def unrendered(monkeypatch):
    """Spares the slowest step, for tests that look only at the notebooks."""
    monkeypatch.setattr(sphinx_route, "render", lambda *args, **kwargs: None)


def test_notebooks_are_standard_and_hold_nothing_of_this_machine(first):
    path = first.out / "notebooks/01-next.ipynb"
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert notebook.metadata == {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python 3"}}
    assert [output.text for output in notebook.cells[-1].outputs] == ["True 1\n"]
    assert notebook.cells[-1].metadata.keys() == {"dtr"}
    assert 'data = "../log"' in notebook.cells[1].source
    for content in first.files().values():
        assert str(first.folder).encode() not in content
        assert sys.prefix.encode() not in content


def test_only_the_named_chapter_runs_again(study):
    assert study.build(prose="Edited prose", chapters=["next"]) == ["Next"]
    assert "Edited prose" in (study.out / "chapters/01-next.html").read_text(encoding="utf-8")


def test_other_params_run_every_chapter(study, unrendered, capsys):
    assert study.build(chapters=["next"], fingerprint="second") == ["Front", "Next"]
    assert "Executing every chapter" in capsys.readouterr().err


def test_a_notebook_that_was_changed_in_jupyter_is_not_reused(study, unrendered):
    path = study.out / "notebooks/index.ipynb"
    path.write_text(path.read_text().replace("../log", "../other"))
    assert study.build(chapters=["next"]) == ["Front", "Next"]


def test_a_conditional_part_runs_only_when_its_test_holds(study, unrendered):
    def part(test, body):
        return f'::: {{.when test="`{{python}} {test}`"}}\n{body}\n:::\n'

    failing = "```{python}\n1 / 0\n```\n" + part("1 / 0", "Inner")
    study.build(prose=part("2 > 1", "## Kept\n" + part("1 > 2", f"## Dropped\n{failing}")), chapters=["next"])
    notebook = nbformat.read(study.out / "notebooks/01-next.ipynb", as_version=4)
    shown = str([cell.get("outputs", cell.source) for cell in notebook.cells])
    assert "Kept" in shown
    assert "Dropped" not in shown


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code": "1 / 0"}, ":8: ZeroDivisionError: division by zero"),
        ({"code": "os._exit(1)"}, ":8: Python stopped"),
        ({"prose": "Text\n`{python} missing`"}, ":12: NameError: name 'missing'"),
        ({"prose": '::: {.when test="`{python} 3`"}\nText\n:::'}, ":11: TypeError: The test must give True or False"),
    ],
)
def test_a_failure_names_its_place_and_leaves_the_last_site(study, changes, message):
    before = study.files()
    with pytest.raises(ChapterError, match=f"^chapters/01-next.qmd{message}"):
        study.build(**changes, chapters=["next"])
    assert study.files() == before


def test_a_failure_stops_the_other_chapters(tmp_path):
    endless = "```{python}\nimport time\nwhile True: time.sleep(0.1)\n```"
    book = write_book(tmp_path, {"index.qmd": "# A\n```{python}\n1 / 0\n```", "b.qmd": f"# B\n{endless}"})
    with pytest.raises(ChapterError, match="ZeroDivisionError"):
        build(book, tmp_path / "site")


def test_only_unedited_chapters_share_a_kernel_and_they_share_no_names(tmp_path, unrendered, monkeypatch):
    code = "import os\nprint(os.getpid(), 'left' in dir())\nleft = 1"
    text = f'# T\n```{{python}}\nparams = "a.yml"\n{code}\n```\n`{{python}} left`\n'
    names = ["index", "same", "edited"]
    packaged = write_book(tmp_path / "packaged", {f"{name}.qmd": text for name in names})
    own = {"index.qmd": text, "same.qmd": text.replace("a.yml", "b.yml"), "edited.qmd": f"{text}More.\n"}
    monkeypatch.setattr("dtrlib.workbench.site.book.packaged_book", lambda: packaged)
    monkeypatch.setattr("dtrlib.workbench.site.execute.MAX_KERNELS", 1)
    site = build(write_book(tmp_path / "book", own), tmp_path / "site")

    cells = [nbformat.read(site / "notebooks" / f"{name}.ipynb", 4).cells for name in names]
    (said,) = zip(*([it.outputs[0].text.split() for it in each if code in it.source] for each in cells), strict=True)
    assert said[0] == said[1] != said[2]
    assert [seen for _, seen in said] == ["False"] * 3
    assert [(it.get("execution_count"), len(it.get("outputs", ""))) for it in cells[1]] == [
        (it.get("execution_count"), len(it.get("outputs", ""))) for it in cells[2]
    ]


def test_unknown_syntax_is_refused_before_anything_runs(study):
    with pytest.raises(InputError, match=r"01-next\.qmd:11"):
        study.build(prose="{{< video other.mp4 >}}")
    assert study.log.read_text() == ""


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="files that dtr did not write"):
        build(Path("unread"), tmp_path)


def test_quarto_must_be_there_when_it_is_asked_for(study, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="Quarto is not on PATH"):
        study.build(renderer="quarto")
