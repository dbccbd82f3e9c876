"""Render executed notebooks as one Word file, with Pandoc."""

import json
import re
import shutil
import subprocess
from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

from dtrlib.base.errors import InputError
from dtrlib.base.publish import our_files
from dtrlib.workbench.site import resources
from dtrlib.workbench.site.book import Book, Chapter
from dtrlib.workbench.site.inline import COMMENT_OR_CODE
from dtrlib.workbench.site.myst_cells import fenced, is_hidden, shown, with_callouts
from dtrlib.workbench.site.paper import printable
from dtrlib.workbench.site.qmd import CAPTIONS, ChapterError, Notebook, split_options
from dtrlib.workbench.site.word_style import REFERENCE

FILE = "report.docx"
_REFUSED = 2
"""The status with which word_filter.lua turns a chapter down."""


def find_pandoc() -> list[str]:
    with suppress(ImportError, OSError):
        import pypandoc

        return [pypandoc.get_pandoc_path()]
    if quarto := shutil.which("quarto"):
        return [quarto, "pandoc"]
    raise InputError("A Word file needs Pandoc. Install dtrlib with its extra `word`, or put Quarto on PATH.")


def is_in(out: Path, name: str = FILE) -> bool:
    """Whether the folder has a Word file of ours. Refuses one with changes, which the next build would destroy."""
    if not {Path(name), _seal(Path(name))} <= our_files(out):
        return False
    if _seal(out / name).read_text(encoding="utf-8") != _digest(out / name):
        raise InputError(f"{out / name} has been edited, and would be replaced. Move it out of that folder.")
    return True


def render(
    book: Book, notebooks: Mapping[Chapter, Notebook], file: Path, *, folder: Path, scratch: Path, **metadata: Any
) -> None:
    """A `reference.docx` in the study's `folder` gives the styles. `metadata` are Pandoc's, and word_filter.lua's."""
    scratch = resources.copy_for_rendering(book, notebooks, scratch)
    keys = {"bibliography": book.bibliographies, "csl": book.config.get("csl"), "lang": "en-GB"} | metadata
    parts = [f"---\n{json.dumps({key: value for key, value in keys.items() if value}, ensure_ascii=False)}\n---"]
    for chapter, notebook in notebooks.items():
        parts.append(fenced(f'{{file="{chapter}"}}', _saved("\n\n".join(_blocks(notebook, scratch)), scratch)))
    options = ["--lua-filter", str(Path(__file__).with_name("word_filter.lua")), "--citeproc", "--fail-if-warnings"]
    command = [
        *find_pandoc(),
        "--from",
        "markdown",
        *options,
        "--reference-doc",
        str(reference(folder)),
        "-o",
        str(file),
    ]
    done = subprocess.run(command, input="\n\n".join(parts).encode(), capture_output=True, cwd=scratch)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise InputError(said) if done.returncode == _REFUSED else ChapterError(f"Pandoc could not write Word:\n{said}")
    _seal(file).write_text(_digest(file), encoding="utf-8")


def reference(folder: Path) -> Path:
    if not (own := folder / REFERENCE.name).is_file():
        return REFERENCE
    if not is_zipfile(own):
        raise InputError(f"{own} is not a Word file. Save it again from Word as .docx, or remove it.")
    return own


def paragraphs(file: Path) -> list[str]:
    """The text of a Word file, with a paragraph for each cell of a table."""
    with ZipFile(file) as archive:
        document = ElementTree.fromstring(archive.read("word/document.xml"))
    return ["".join(run.text or "" for run in each.iterfind(".//{*}t")) for each in document.iterfind(".//{*}p")]


def _blocks(notebook: Notebook, scratch: Path) -> Iterator[str]:
    for cell in notebook["cells"]:
        if cell["cell_type"] != "code":
            yield COMMENT_OR_CODE.sub(_unless_a_diagram, cell["source"])
            continue
        options, _ = split_options(cell["source"])
        if not is_hidden(cell, options) and (outputs := shown(cell, options)):
            label = str(options.get("label", ""))
            marks = f"#{label} " * label.startswith(("fig-", "tbl-"))
            marks += ".table " * ("tbl-cap" in options or label.startswith("tbl-"))
            caption = next((" ".join(str(options[key]).split()) for key in CAPTIONS if key in options), "")
            yield f"::: {{{marks}.dtr-cell}}\n::: caption\n{caption}\n:::"
            yield from (_output(output, options, scratch) for output in outputs)
            yield ":::"


def _unless_a_diagram(found: re.Match[str]) -> str:
    problem = 'Word cannot hold a diagram. Put it in a part marked {.content-visible when-format="html"}.'
    return fenced("{=dtr-refused}", problem) if re.match(r"`{3,} *\{(mermaid|dot)\}", found[0]) else found[0]


def _output(result: dict[str, Any], options: dict[str, Any], scratch: Path) -> str:
    """The richest form of one output that can be printed."""
    data = result.get("data") or {"text/markdown" if options.get("output") == "asis" else "text/plain": result["text"]}
    # What only a program could draw stands as an object, which is refused.
    html = data.get("text/html") or "<object></object>" * any(kind.startswith("application/vnd.") for kind in data)
    for kind in ("image/jpeg", "image/png", "image/svg+xml"):
        if image := data.get(kind):
            encoded = b64encode(image.encode()).decode() if kind == "image/svg+xml" else "".join(image.split())
            html = f'<img src="data:{kind};base64,{encoded}" alt="{escape(options.get("fig-alt", ""))}">'
    if html:
        try:
            return fenced("{=dtr-output}", _saved(printable(html), scratch))
        except InputError as error:  # Only the filter knows whether this part is meant for Word.
            return fenced("{=dtr-refused}", str(error))
    markdown = with_callouts(data.get("text/markdown", ""))
    return markdown or data.get("text/latex") or fenced("", data.get("text/plain", "").rstrip())


def _saved(text: str, folder: Path) -> str:
    """The name of a file with this text. Pandoc would read megabytes of pictures slowly as Markdown."""
    name = f"{sha256(text.encode()).hexdigest()}.txt"
    (folder / name).write_bytes(text.encode())
    return name


def _seal(file: Path) -> Path:
    return file.with_name(f".{file.name}.sha256")


def _digest(file: Path) -> str:
    return sha256(file.read_bytes()).hexdigest()
