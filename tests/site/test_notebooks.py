"""The notebook that a reader takes away."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import nbformat
import papermill
import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.site import cells, display, home
from dtrlib.workbench.site.book import Book, Chapter
from dtrlib.workbench.site.cited import works_of
from dtrlib.workbench.site.plain import Plain
from dtrlib.workbench.site.qmd import read_chapter
from tests.report.studies import words_on, write_study
from tests.site.books import REFERENCES, write_book

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

BEGIN = """
```{python}
#| tags: [parameters]
params = "params/study.yml"
overrides = {}
horizon = None
```

```{python}
#| include: false
import dtrlib as dtr
from dtrlib.workbench import book

study = book.begin(params, overrides, horizon=horizon)
```
"""
RISKS = f"""# Risks {{#sec-risks}}
{BEGIN}
As @one says, see @fig-curves too [@two, p. 3].

::: {{.callout-note title="Mind"}}
A callout.
:::

```{{python}}
#| label: fig-lacking
#| fig-cap: Lacking.
if study.bootstrap:
    display(study.bootstrap)
```

```{{python}}
#| label: fig-curves
#| fig-cap: The curves.
study.lead.plot()
```

```{{python}}
#| eval: false
never_run()
```

```{{python}}
print("horizon", study.cohort.horizon, study.params.title)
```
"""
TITLE = r'A """ \n title'
SIMULATED = {
    "title": TITLE,
    "simulation": {"people": 1500},
    "horizon": 6,
    "regimes": [{"name": "pH < {x}", "start_when": "ph < x", "grid": {"x": [7.1, 7.2]}}],
    "weights": {"treatment_model": "time + ph"},
    "estimators": ["aj"],
}


@pytest.fixture(autouse=True)
def own_jupyter_files(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))


def study_folder(folder):
    front = f"# Front {{.unnumbered}}\n{BEGIN}\nSee @sec-risks."
    write_book(folder, {"index.qmd": front, "chapters/risks.qmd": RISKS, "chapters/references.qmd": REFERENCES})
    (folder / "params").mkdir()
    return folder


def report(params, site, *options):
    assert main(["report", str(params), "--out", str(site), "--renderer", "sphinx", "--jobs", "1", *options]) == 0
    return site / "notebooks" / "risks.ipynb"


def printed(notebook, folder, **parameters):
    run = papermill.execute_notebook(notebook, None, parameters, cwd=folder, progress_bar=False)
    return "".join(output.get("text", "") for cell in run.cells for output in cell.get("outputs", []))


@pytest.mark.parametrize(
    ("quarto", "plain"),
    [
        ("## Title {#sec-a .unnumbered}", "## Title"),
        ("---\ntitle: Mine\n---\nText", "# Mine\n\nText"),
        ("@one, @fig-a and [see @one; -@two, p. 3]", "Archer (2001), Figure 2.1 and (see Archer 2001; 2002, p. 3)"),
        ("`@one {#a}`, $a@b--c$, \\@one and a@b.org", "`@one {#a}`, $a@b--c$, \\@one and a@b.org"),
        ("```\n::: {.callout-note}\n```", "```\n::: {.callout-note}\n```"),
        ("$$ x $$ {#eq-a}", "$$\nx \\qquad (2.3)\n$$"),
        ('::: {.callout-tip title="Mind"}\nOne.\n:::\nTwo.', "> **Mind**\n> \n> One.\n\nTwo."),
        ("::: {.callout-tip}\n## Mind\nOne.\n:::", "> **Mind**\n> \n> One."),
        ("::: callout-tip\nOne.\n:::", "> **Tip**\n> \n> One."),
        ('::: {.content-visible when-format="docx"}\nPaper.\n:::\nBoth.', "Both."),
        ("[a](/downloads/a.csv), [b](b.qmd#c) and [c](https://c.org)", "a, b and [c](https://c.org)"),
        ("| a |\n|---|\n\n: Legend {#fig-a}", "| a |\n|---|\n\n**Figure 2.1.** Legend"),
        ("```{mermaid}\n%%| label: fig-a\na --> b\n```", "```mermaid\na --> b\n```"),
        ("A[^n] b^[c].\n\n[^n]: Note.", "A<sup>1</sup> b (c).\n\n<sup>1</sup> Note."),
    ],
)
def test_quarto_is_made_plain(tmp_path, quarto, plain):
    works = works_of(Book.read(write_book(tmp_path, {"index.qmd": ""})))
    assert Plain({"fig-a": "Figure 2.1", "eq-a": "Equation 2.3"}, works).prose(quarto) == plain


def test_the_params_are_found_from_the_folder_of_the_chapters(tmp_path, monkeypatch):
    (study_folder(tmp_path) / "params/study.yml").touch()
    monkeypatch.chdir(tmp_path / "chapters")
    assert home.find("params/study.yml") == (tmp_path / "params/study.yml", tmp_path)


@pytest.mark.parametrize(
    "body", ['::: {.when test="`{python} True`"}\nText\n:::', "```{python}\n#| fig-cap: '`{python} 1`'\n```"]
)
def test_a_new_chapter_is_refused_what_quarto_itself_lacks(tmp_path, body):
    (tmp_path / "a.qmd").write_text(f"# A\n{BEGIN}\n{body}")
    with pytest.raises(InputError, match=r"a\.qmd:\d+: a chapter that calls book\.begin has no"):
        read_chapter(tmp_path, Chapter(Path("a.qmd")))


def test_a_notice_is_a_quotation_in_a_notebook_and_a_callout_at_the_head_of_its_page(monkeypatch):
    said = []
    monkeypatch.setattr(
        display, "get_ipython", lambda: Mock(display_pub=Mock(publish=lambda *output: said.extend(output)))
    )
    display.notice("Mind", "Other *code*")
    assert said[0] == {"text/markdown": "> **Mind.** Other &#42;code&#42;"}
    cell = cells.folded("code", "", {}) | {"outputs": [{"data": said[0], "metadata": said[1]}]}
    _, head, code = cells.page({"metadata": {}, "cells": [cells.markdown("title", "# A"), cell]})["cells"]
    assert head["source"].startswith('::: {.callout-warning title="Mind"}')
    assert code["outputs"] == []


@pytest.mark.slow
def test_a_simulated_studys_notebook_reads_plainly_and_runs_anywhere(tmp_path):
    params, site = study_folder(tmp_path / "study") / "params/study.yml", tmp_path / "site"
    params.write_text(json.dumps(SIMULATED))
    notebook = report(params, site)
    nbformat.validate(written := nbformat.read(notebook, 4))
    text = "\n".join(cell.source for cell in written.cells).replace("\xa0", " ")
    assert re.findall(r"\{#|:::|@\w|#\||%%|%load_ext|\.\./|Lacking", text) == []
    assert "As Archer (2001) says, see Figure 1.1 too (Baker 2002, p. 3)." in text
    assert "**Figure 1.1.** The curves." in text
    assert "- Baker (2002). Second. *Press*." in text
    assert str(tmp_path) not in notebook.read_text(encoding="utf-8")
    page = site / "chapters/risks.html"
    links = re.findall(r'href="([^"]+)" download', re.search('class="dtr-notebook.*', page.read_text("utf-8"))[0])
    assert [(page.parent / link).resolve() for link in links] == [notebook, site / "params/study.yml"]

    # Another page is built again, and this one is taken from its notebook.
    before, front = (notebook.read_bytes(), page.read_bytes()), params.parents[1] / "index.qmd"
    front.write_text(front.read_text() + " It has `{python} study.cohort.horizon` days.")
    report(params, site, "--chapter", "index")
    assert (notebook.read_bytes(), page.read_bytes()) == before
    assert "It has 6 days." in words_on(site / "index.html")

    (away := tmp_path / "away").mkdir()
    assert f"horizon 4 {TITLE}" in printed(shutil.copy(notebook, away), away, horizon=4)
    assert [file.name for file in away.iterdir()] == ["risks.ipynb"]


@pytest.mark.slow
def test_a_real_studys_notebook_finds_its_params_or_says_what_to_do(tmp_path):
    params = write_study(study_folder(tmp_path / "study") / "params", estimators=["aj"])
    notebook = report(params, tmp_path / "site", "--set", "horizon=5")
    assert "horizon 5" in printed(notebook, notebook.parent)

    (away := tmp_path / "away").mkdir()
    with pytest.raises(papermill.PapermillExecutionError, match=r"Save study\.yml beside this notebook"):
        printed(shutil.copy(notebook, away), away)
    for file in (tmp_path / "site/params/study.yml", params.with_name("cohort.csv")):
        shutil.copy(file, away)
    assert "horizon 5" in printed(away / notebook.name, away)


@pytest.mark.slow
@pytest.mark.quarto
def test_a_plain_quarto_render_offers_notebooks_too_and_patches_nothing(tmp_path):
    book = study_folder(tmp_path / "study")
    (book / "params/study.yml").write_text(json.dumps(SIMULATED))
    with (book / "index.qmd").open("a") as front:
        front.write(" It has `{python} study.cohort.horizon` days.\n")
    with (book / "chapters/risks.qmd").open("a") as risks:
        risks.write("```{python}\nassert 'user_expressions' not in vars(get_ipython())\n```\n")
    active = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["quarto", "render", "-P", "horizon:4"], cwd=book, env=active, check=True)
    assert "It has 4 days." in words_on(book / "_site/index.html")
    assert 'href="../notebooks/risks.ipynb"' in (book / "_site/chapters/risks.html").read_text(encoding="utf-8")
    notebook = Path(shutil.copy(book / "_site/notebooks/risks.ipynb", tmp_path))
    text = "\n".join(cell.source for cell in nbformat.read(notebook, 4).cells).replace("\xa0", " ")
    assert "**Figure 1.1.** The curves." in text
    assert "Lacking" not in text
    assert "horizon 4" in printed(notebook, tmp_path)
