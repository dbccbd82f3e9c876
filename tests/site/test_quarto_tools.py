"""Quarto's own tools, under Quarto alone, under `dtr report`, and as far as it goes under the built-in renderer."""

import io
import json
import re
import shutil
import socket
import subprocess
import time
from contextlib import redirect_stderr, suppress
from urllib.request import ProxyHandler, build_opener

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image

from dtrlib.base.errors import InputError
from dtrlib.base.publish import files_in
from dtrlib.workbench.site import resources
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.site.qmd import ChapterError, read_chapters
from tests.report.studies import words_on, write_study
from tests.site.books import PLAIN_QUARTO, QUARTO, activated, build, quarto_render, write_book
from tests.site.browser import offline_page, visit

pytestmark = pytest.mark.slow

REMOTE = "https://example.invalid/mine.js"
DIAGRAM = "```{mermaid}\nflowchart LR\n  Clone --> Censor\n```\n"
OWN = """# Own

At {{< var site.name >}}, as [planned](../docs/the%20plan.txt) and [worked](02-worked.ipynb).

{{< include ../parts/_outer.qmd >}}

![Ward](../pictures/ward.png)
"""
HTML = "```{python}\ndisplay({'text/html': '<b>For which Quarto adds remote scripts</b>'}, raw=True)\n```\n"
FILES = {
    "_variables.yml": "site:\n  name: St Elsewhere\n",
    "_brand.yml": 'color:\n  primary: "#ab1234"\nlogo:\n  medium: pictures/logo.png\n',
    "parts/_outer.qmd": "Included prose.\n\n{{< include /parts/_inner.qmd >}}\n",
    "parts/_inner.qmd": "```{python}\nimport wards\n\nprint(wards.NAME, open('data/beds.txt').read())\n```\n",
    "wards.py": "NAME = 'North'\n",
    "data/beds.txt": "has 12 beds",
    "docs/the plan.txt": "The plan",
}


def notebook(code):
    stale = new_code_cell(code, outputs=[new_output("stream", text="Stale")])
    hidden = new_code_cell("unseen = 21", metadata={"tags": ["parameters"]})
    kernel = {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python 3"}}
    return nbformat.writes(new_notebook(cells=[new_markdown_cell("# Worked"), hidden, stale], metadata=kernel))


def own_book(folder, own=OWN, code="print('Answer', unseen * 2)", **files):
    front = f'# Front\n\n<script src="{REMOTE}"></script>\n'
    write_book(folder, {"index.qmd": front, "chapters/01-own.qmd": own, "chapters/02-worked.ipynb": notebook(code)})
    for name, text in (FILES | files).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "pictures").mkdir()
    for name in ("ward", "logo"):
        Image.new("RGB", (9, 9)).save(folder / f"pictures/{name}.png")
    return folder


@pytest.fixture(scope="module", params=["sphinx", QUARTO, PLAIN_QUARTO])
def rendered(request, tmp_path_factory):
    """The route, the site, and what was said on the way."""
    route = request.param
    book = own_book(tmp_path_factory.mktemp("own"), OWN if route == "sphinx" else f"{OWN}\n{DIAGRAM}\n{HTML}")
    if route == "plain quarto":
        return route, book / "_site", quarto_render(book)
    with redirect_stderr(io.StringIO()) as said:
        build(book, book / "_site", renderer=route, parameters=lambda *_: {})
    return route, book / "_site", said.getvalue()


def test_includes_and_variables_are_filled_in_and_code_runs_in_the_books_folder(rendered):
    text = words_on(rendered[1] / "chapters/01-own.html")
    assert [it for it in ("At St Elsewhere,", "Included prose.") if it not in text] == []
    assert "North has 12 beds" in (rendered[1] / "chapters/01-own.html").read_text(encoding="utf-8")


def test_a_notebook_is_a_chapter_and_is_run(rendered):
    html = (rendered[1] / "chapters/02-worked.html").read_text(encoding="utf-8")
    assert [it for it in ("Answer 42", "Stale") if it in html] == ["Answer 42"]


def test_the_site_holds_what_is_linked_and_no_other_file_of_the_users(rendered):
    _, site, _ = rendered
    with offline_page() as page:
        visit(page, site / "chapters/01-own.html")
        assert page.get_by_role("figure").locator("img[src$='ward.png']").evaluate("img => img.naturalWidth") == 9
        assert page.get_by_role("link", name="worked", exact=True).get_attribute("href").endswith("02-worked.html")
        page.get_by_role("link", name="planned").click()
        assert page.inner_text("body") == "The plan"
    assert not {"beds.txt", "wards.py"} & {file.name for file in files_in(site)}


def test_the_brand_and_a_diagram_show_without_a_network(rendered):
    route, site, said = rendered
    if route == "sphinx":
        assert "_brand.yml:1: the built-in renderer ignores the brand" in said
        return
    with offline_page() as page:
        visit(page, site / "chapters/01-own.html")
        assert page.get_by_text("planned").evaluate("link => getComputedStyle(link).color") == "rgb(171, 18, 52)"
        assert page.locator("img[src$='logo.png']").first.evaluate("img => img.naturalWidth") == 9
        page.locator("main svg .node", has_text="Censor").wait_for()


def test_a_remote_script_stays_and_is_named(rendered):
    _, site, said = rendered
    assert REMOTE in (site / "index.html").read_text(encoding="utf-8")
    assert re.findall(r"(\S+) loads (\S+),", said) == [("index.html", REMOTE)]
    assert "WARN" not in said.replace("[IPKernelApp] WARNING", "")


def test_only_named_files_are_copied_for_quarto_even_from_outside_the_book(tmp_path):
    book = Book.read(own_book(tmp_path / "study", f"{OWN}\n![](../../crest.png) `[rows](../data/beds.txt)`\n"))
    (tmp_path / "crest.png").touch()
    copy = resources.copy_for_rendering(book, read_chapters(book), tmp_path / "scratch")
    assert (copy / "../crest.png").is_file()
    assert not (copy / "data").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"own": f"{OWN}\n{DIAGRAM}"}, r"chapters/01-own\.qmd:9: .* cannot draw a mermaid diagram"),
        ({"own": f"{OWN}{{{{< var absent >}}}}"}, r"chapters/01-own\.qmd:8: .*var absent"),
        ({"parts/_inner.qmd": "\nAs @nobody says"}, r"parts/_inner\.qmd:2: @nobody"),
        ({"parts/_inner.qmd": "{{< include absent.qmd >}}"}, r"parts/_inner\.qmd:1: absent\.qmd does not exist"),
        ({"parts/_inner.qmd": "{{< include /parts/_outer.qmd >}}"}, r"parts/_inner\.qmd:1: .* includes itself"),
        ({"chapters/02-worked.ipynb": "{"}, r"chapters/02-worked\.ipynb is not a Jupyter notebook"),
        ({"code": "unseen / 0"}, r"chapters/02-worked\.ipynb, cell 3: ZeroDivisionError"),
        ({"_quarto.yml": "book: {chapters: [index.qmd]}\nfilters: [own.lua]"}, r"_quarto\.yml:2: .* has no filters"),
    ],
)
def test_the_built_in_renderer_refuses_at_the_place_where_it_was_written(tmp_path, changes, message):
    with pytest.raises((InputError, ChapterError), match=f"^{message}"):
        build(own_book(tmp_path, **changes), tmp_path / "_site", parameters=lambda *_: {})


STUDY = """# {title}

```{{python}}
#| tags: [parameters]
params = "study.yml"
overrides = {{}}
horizon = {horizon}
```

```{{python}}
#| label: fig-{title}
#| fig-cap: The risk in {title}.
import dtrlib as dtr
from dtrlib.workbench import book

print("{title}", file=open("runs.log", "a"))
study = book.begin(params, overrides, horizon=horizon)
dtr.aalen_johansen(study.weights).plot()
```
"""


@pytest.mark.quarto
class TestAfterARender:
    @pytest.fixture(scope="class")
    @classmethod
    def first(cls, tmp_path_factory):
        """A rendered book whose second chapter shows another study, and says so."""
        folder = tmp_path_factory.mktemp("first")
        chapters = {"index.qmd": ("front", None), "chapters/other.qmd": ("other", 3)}
        write_book(folder, {name: STUDY.format(title=a, horizon=b) for name, (a, b) in chapters.items()})
        write_study(folder, horizon=4, estimators=["aj"])
        config = folder / "_quarto.yml"
        config.write_text(config.read_text().replace("execute:\n", "execute:\n  freeze: auto\n"))
        quarto_render(folder)
        (folder / "runs.log").write_text("")
        return folder

    @pytest.fixture
    def book(self, first, tmp_path):
        return shutil.copytree(first, tmp_path / "book")

    def assert_whole(self, book, runs):
        assert (book / "runs.log").read_text().split() == runs
        front, other = (words_on(book / "_site" / name) for name in ("index.html", "chapters/other.html"))
        assert "The risk in front." in front
        assert ["shows another study" in page for page in (front, other)] == [False, True]
        assert json.loads((book / "_site/downloads/manifest.json").read_bytes())["params"]["horizon"] == 4
        assert (book / "_site/exhibits/fig-other.svg").is_file()

    def test_frozen_results_are_enough_for_the_whole_site(self, book):
        for folder in (".quarto", "_site", "dtr-assets"):
            shutil.rmtree(book / folder)
        assert "frozen chapters follow no change" in quarto_render(book)
        self.assert_whole(book, runs=[])

    def test_the_one_chapter_that_runs_again_does_not_change_the_downloads(self, book):
        with (book / "chapters/other.qmd").open("a") as chapter:
            chapter.write("\nEdited.\n")
        quarto_render(book)
        self.assert_whole(book, runs=["other"])

    def test_a_format_that_would_lose_the_figures_is_refused_and_the_site_stays(self, book):
        before = {file: (book / "_site" / file).read_bytes() for file in files_in(book / "_site")}
        for name in ("index.qmd", "chapters/other.qmd"):
            (book / name).write_text("# Quick\n")
        assert "Render --to html or --to docx" in quarto_render(book, "--to", "pdf", fails=True)
        assert {file: (book / "_site" / file).read_bytes() for file in files_in(book / "_site")} == before
        quarto_render(book, "--to", "docx")
        assert [file.suffix for file in files_in(book / "_site") - before.keys()] == [".docx"]
        self.assert_whole(book, runs=[])

    def test_a_preview_serves_the_site_and_follows_an_edit(self, book):
        config = book / "_quarto.yml"
        config.write_text(config.read_text().replace("  freeze: auto\n", ""))
        shutil.rmtree(book / "_freeze")
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        command = ["quarto", "preview", "--no-browser", "--host", "127.0.0.1", "--port", str(port)]
        preview = psutil.Popen(command, cwd=book, env=activated(), stdin=subprocess.DEVNULL)

        def serves(path, text):
            deadline = time.monotonic() + 180
            while preview.poll() is None and time.monotonic() < deadline:
                address = f"http://127.0.0.1:{port}/{path}"
                with suppress(OSError), build_opener(ProxyHandler({})).open(address, timeout=90) as answer:
                    if text in answer.read().decode():
                        return True
                time.sleep(1)
            return False

        try:
            assert serves("chapters/other.html", "shows another study")
            assert serves("downloads/curves.csv", "regime")
            self.assert_whole(book, runs=[])
            (book / "index.qmd").write_text("# Front\n\nEdited in the preview.\n")
            assert serves("index.html", "Edited in the preview")
            assert serves("downloads/curves.csv", "regime")
        finally:
            for process in [*preview.children(recursive=True), preview]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            preview.wait()
