"""The notebooks that a site publishes for its readers to take away, and that the next build may reuse."""

import json
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from html import escape
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import nbformat

from dtrlib.workbench.site.book import Book, Chapter
from dtrlib.workbench.site.cells import Cell, folded, markdown, options_of, shown
from dtrlib.workbench.site.cited import works_of
from dtrlib.workbench.site.myst_cells import fenced
from dtrlib.workbench.site.plain import Plain, names_in
from dtrlib.workbench.site.qmd import CAPTIONS, Notebook

LINKS = "dtr-notebook"
"""The class of the line that links a page to its notebook."""

_SEALS = ".seals.json"
_LAYOUT = 3
"""Of a notebook's cells. One from an earlier release is executed again."""


class ParamsFile(NamedTuple):
    name: str
    """As the chapter names it."""
    text: str
    needs_no_data: bool


def publish(
    book: Book,
    executed: Mapping[Chapter, Notebook],
    pages: Mapping[Chapter, Notebook],
    params: Mapping[Chapter, ParamsFile | None],
    site: Path,
    fingerprint: str,
) -> None:
    """Write the notebooks and their params into a rendered site, and link them from its pages."""
    names, works, seals = names_in(pages), works_of(book), {}
    texts: dict[str, str] = {}
    for chapter, notebook in executed.items():
        cells = list(_as_written(notebook["cells"], Plain(names, works), params[chapter]))
        content = to_bytes(notebook | {"cells": cells})
        seals[chapter.notebook] = _seal(content, fingerprint)
        files = {Path("notebooks", chapter.notebook): content}
        if own := params[chapter]:
            name = Path(own.name).name
            apart = chapter.path.stem if texts.setdefault(name, own.text) != own.text else ""
            files[Path("params", apart, name)] = own.text.encode()
        for file, content in files.items():
            (site / file).parent.mkdir(parents=True, exist_ok=True)
            (site / file).write_bytes(content)
        _link(site, chapter, list(files))
    (site / "notebooks" / _SEALS).write_text(json.dumps(seals, indent=1), encoding="utf-8")


def reuse(chapters: Sequence[Chapter], folder: Path, fingerprint: str) -> dict[Chapter, Notebook]:
    """Those that were executed for this fingerprint, and that nobody has since re-run or edited in Jupyter."""
    found = {}
    for chapter in chapters:
        with suppress(OSError, ValueError, KeyError):
            content = (folder / chapter.notebook).read_bytes()
            if json.loads((folder / _SEALS).read_bytes())[chapter.notebook] == _seal(content, fingerprint):
                found[chapter] = _as_executed(nbformat.reads(content.decode(), as_version=4))
    if missing := [chapter.path.stem for chapter in chapters if chapter not in found]:
        which = f"{', '.join(missing)} too" if found else "every chapter"
        print(f"Executing {which}: the site holds no unchanged notebooks for these params and data.", file=sys.stderr)
    return found


def to_bytes(notebook: Notebook) -> bytes:
    return f"{nbformat.writes(nbformat.from_dict(notebook))}\n".encode()


def _as_written(cells: list[Cell], plain: Plain, params: ParamsFile | None) -> Iterator[Cell]:
    """What is changed keeps its former self in its metadata, and what is added is marked, for `_as_executed`."""

    def added(name: str, text: str) -> list[Cell]:
        return [markdown(name, text) | {"metadata": {"dtr": {"added": True}}}] if text else []

    for cell in cells:
        options = options_of(cell)
        if cell["cell_type"] == "markdown" or options.get("eval") is False:
            text = plain.prose(cell["source"] if cell["cell_type"] == "markdown" else fenced("python", cell["source"]))
            yield markdown(cell["id"], text or "<!-- -->") | {"metadata": {"dtr": {"was": cell}}}
            continue
        yield cell
        if shown(cell) or cell["execution_count"] is None:
            for key in filter(options.get, CAPTIONS):
                yield from added(f"{cell['id']}-{key}", plain.caption(str(options.get("label")), str(options[key])))
        if params and params.needs_no_data and "parameters" in cell["metadata"].get("tags", []):
            yield folded(f"{cell['id']}-params", _keeping(params), {"added": True})
    yield from added("references", plain.references())


def _keeping(params: ParamsFile) -> str:
    text = params.text.replace("\\", "\\\\").replace('"""', r"\"\"\"")
    return (
        "# The params of this simulated study, for when their file is not at hand.\n"
        "from dtrlib.workbench import book\n\n"
        f'book.keep_params({json.dumps(params.name, ensure_ascii=False)}, """\n{text}""")'
    )


def _as_executed(notebook: Notebook) -> Notebook:
    cells = ((cell, cell["metadata"].get("dtr", {})) for cell in notebook["cells"])
    return dict(notebook) | {"cells": [about.get("was", cell) for cell, about in cells if "added" not in about]}


def _link(site: Path, chapter: Chapter, files: list[Path]) -> None:
    """Under the title, in either renderer's page. A chapter that is left out has none."""
    page, up = (site / chapter.path).with_suffix(".html"), "../" * len(chapter.path.parent.parts)
    links = [
        f'<a href="{up}{quote(file.as_posix())}" download="{escape(file.name)}">{words}</a>'
        for file, words in zip(files, ("this page as a notebook", "its params"), strict=False)
    ]
    line = f'<p class="{LINKS} d-print-none"><small>Download {" and ".join(links)}.</small></p>'
    if page.is_file():
        html = page.read_text(encoding="utf-8")
        title = re.search(r'(?s)<(article class="bd-article"|main [^>]*id="quarto-document-content").*?</h1>', html)
        place = title.end() if title else html.rfind("</body>")
        page.write_text(html[:place] + line + html[place:], encoding="utf-8")


def _seal(content: bytes, fingerprint: str) -> str:
    return sha256(f"{_LAYOUT} {fingerprint}".encode() + content).hexdigest()
