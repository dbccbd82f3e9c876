"""The book with all the syntax as a Word file, written in both ways."""

import io
import sys
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import pytest
import yaml
from PIL import Image

from dtrlib.base.errors import InputError
from dtrlib.workbench.site import sphinx_route, word
from dtrlib.workbench.site.qmd import ChapterError
from tests.site.books import EVERYTHING, HOSTILE, PLAIN_QUARTO, build, quarto_render, write_book

pytestmark = pytest.mark.slow


class Document:
    def __init__(self, file):
        with ZipFile(file) as archive:
            self.parts = {name: archive.read(name) for name in archive.namelist()}
        self.root = ElementTree.fromstring(self.parts["word/document.xml"])
        self.text = "\n".join(map(text_of, self.all("p")))

    def all(self, tag):
        return self.root.findall(f".//{{*}}{tag}")

    def tables(self):
        inner = [table for table in self.all("tbl") if table.find(".//{*}tbl") is None]
        return [[list(map(text_of, row.findall("{*}tc"))) for row in table.findall("{*}tr")] for table in inner]


def text_of(element):
    return "".join(piece.text or "" for piece in element.findall(".//{*}t")).replace("\xa0", " ")


def values_of(elements, attribute):
    return {value for each in elements for name, value in each.attrib.items() if name.endswith(attribute)}


def build_word(folder, front, **changes):
    book = write_book(folder / "book", front if isinstance(front, dict) else {"index.qmd": front})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sphinx_route, "render", lambda *args, **kwargs: None)
        return build(book, folder / "site", **{"with_word": True} | changes) / word.FILE


@pytest.fixture(scope="module", params=["pandoc", PLAIN_QUARTO])
def document(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("word")
    if request.param == "pandoc":
        return Document(build_word(folder, EVERYTHING))
    (write_book(folder, EVERYTHING) / "values.yml").write_text(yaml.safe_dump({"label": HOSTILE}))
    quarto_render(folder, "--to", "docx", "--execute-params", "values.yml")
    return Document(*(folder / "_site").glob("*.docx"))


def test_tables_are_words_own(document):
    assert [[f"column_{i}" for i in range(12)], [HOSTILE] * 12] in document.tables()
    assert [["Rule", "Unbreakable"], [HOSTILE, "0123456789" * 8]] in document.tables()


def test_a_chart_is_printed_at_300_dpi_with_its_alt_text(document):
    (drawing,) = document.all("drawing")
    pictures = [Image.open(io.BytesIO(part)) for name, part in document.parts.items() if "media/" in name]
    inches = int(drawing.find(".//{*}extent").get("cx")) / 914400
    assert 5 < inches < 6.6
    assert max(picture.width for picture in pictures) / inches > 299
    assert drawing.find(".//{*}docPr").get("descr") == HOSTILE


def test_captions_references_and_citations_are_resolved(document):
    for expected in (
        f"Figure 1.1: Caption {HOSTILE}",
        f"Table 1.1: Wide {HOSTILE}",
        "Section 1.2, Figure 1.1, Table 1.1 and Equation 1.1 for more (Archer 2001; Baker 2002), as Baker (2002) says",
        "Archer, Ann. 2001. First.",
    ):
        assert expected in document.text
    targets = values_of(document.all("hyperlink"), "anchor")
    assert {"fig-bars", "tbl-wide", "eq-risk"} <= targets <= values_of(document.all("bookmarkStart"), "name")
    assert "(1.1)" in text_of(*document.all("oMathPara"))
    assert b"zebras" in document.parts["word/footnotes.xml"]


def test_what_is_hidden_or_only_for_a_screen_stays_out(document):
    assert [it for it in ("set-up output", "extra =", "Optional", "alt.Chart", "click") if it in document.text] == []
    assert [it for it in ("Take care", "The alternative is kept.", "Second tab") if it not in document.text] == []


def test_findings_are_text_and_their_cautions_have_titles(document):
    assert f"Found. {HOSTILE}\nFound too." in document.text
    assert f"Mind {HOSTILE}" in [text_of(each).strip() for each in document.all("p")]


def test_every_part_is_well_formed_and_names_no_folder_of_this_machine(document, tmp_path_factory):
    for name, part in document.parts.items():
        assert str(tmp_path_factory.getbasetemp()).encode() not in part
        assert sys.prefix.encode() not in part
        if name.endswith((".xml", ".rels")):
            ElementTree.fromstring(part)
    assert [it for it in values_of(document.all("cNvPr"), "descr") if Path(it).is_absolute()] == []


def test_a_word_file_follows_its_site_until_it_is_edited(tmp_path):
    file = build_word(tmp_path, "# First\n")
    build_word(tmp_path, "# Second\n", with_word=False)
    assert "Second" in Document(file).text
    file.write_bytes(b"A morning's work")
    with pytest.raises(InputError, match="has been edited"):
        build_word(tmp_path, "# Third\n", with_word=False)
    assert file.read_bytes() == b"A morning's work"


def test_tables_and_pictures_in_markdown_are_numbered(tmp_path):
    (tmp_path / "book").mkdir()
    Image.new("RGB", (9, 9)).save(tmp_path / "book/ward.png")
    table = "| x |\n|---|\n| 1 |\n\n: Ones {#tbl-a}"
    front = f"---\ntitle: Front\n---\n\n@tbl-a, @fig-b.\n\n{table}\n\n![Ward](ward.png){{#fig-b}}"
    document = Document(build_word(tmp_path, front))
    assert "Table 1.1, Figure 1.1.\nTable 1.1: Ones\nx\n1\n\nFigure 1.1: Ward" in document.text
    assert len(document.all("drawing")) == 1


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("```{python}\nfrom IPython.display import HTML\nHTML('<canvas></canvas>')\n```", "cannot hold an output"),
        ("```{python}\ndisplay({'application/vnd.plotly.v1+json': {}}, raw=True)\n```", "cannot hold an output"),
        ("<table><tr><td>1</td></tr></table>", "Write it in Markdown"),
        ("```{mermaid}\nflowchart\n```", "cannot hold a diagram"),
        ("![](absent.png)", "absent.png"),
    ],
)
def test_what_word_would_lose_is_refused(tmp_path, content, problem, monkeypatch):
    monkeypatch.setattr(sphinx_route, "check", lambda *_: None)
    with pytest.raises((InputError, ChapterError), match=problem):
        build_word(tmp_path, f"# Front\n\n{content}\n")
    assert not (tmp_path / "site" / word.FILE).exists()


@pytest.mark.parametrize("way", ["pandoc", PLAIN_QUARTO])
def test_the_reports_tables_are_kept_without_code_progress_bars_or_parts_for_the_screen(tmp_path, way):
    front = "\n\n".join(
        [
            "# Front",
            "```{python}\nfrom dtrlib.workbench.site.display import enable\nenable();\n```",
            "```{python}\nfrom dtrlib.base.progress import progress\nwith progress('Work', 1):\n    pass\n```",
            "```{python}\n#| code-fold: false\nfrom dtrlib.display.tables import table\n```",
            "```{python}\n#| label: tbl-a\n#| tbl-cap: Rules\ntable({'Rule': ['never']})\n```",
            '::: {.content-visible when-format="html"}',
            "```{python}\nfrom IPython.display import HTML\nHTML('<canvas></canvas>')\n```",
            ":::\n",
        ]
    )
    if way == "pandoc":
        file = build_word(tmp_path, front)
    else:
        quarto_render(write_book(tmp_path, {"index.qmd": front}), "--to", "docx")
        (file,) = (tmp_path / "_site").glob("*.docx")
    document = Document(file)
    assert document.tables() == [[["Rule"], ["never"]]]
    assert [it for it in ("import table", "table({", "ipywidgets") if it in document.text] == []
    (cell,) = (each for each in document.all("p") if text_of(each) == "never")
    assert values_of(cell.findall(".//{*}jc"), "val") == {"left"}


def test_without_pandoc_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypandoc", None)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="extra `word`"):
        word.find_pandoc()
