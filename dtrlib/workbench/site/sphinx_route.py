"""Render executed notebooks with Sphinx."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path

from dtrlib.base.errors import Problems
from dtrlib.workbench.site import myst, resources, search, takeaways
from dtrlib.workbench.site.assets import note_remote, write_assets
from dtrlib.workbench.site.book import CONFIG, Book, Chapter, read_text, strings
from dtrlib.workbench.site.qmd import ChapterError, Notebook
from dtrlib.workbench.site.sources import placed

_REFUSED_KEYS = ("appendices", "filters", "metadata-files", "include-before-body", "include-after-body", "nocite")
_LOOKS_KEYS = ("brand", "css", "csl", "include-in-header", "theme")
_OURS = re.compile(r"dtr-assets/|^default$|^$")


def check(book: Book, sources: Mapping[Chapter, Notebook]) -> None:
    """Refuse what this route cannot render, before anything is executed."""
    problems, config = Problems(), read_text(book.root / CONFIG)
    notes = [f"{file.name}:1: the built-in renderer ignores the brand." for file in book.root.glob("_brand*")]
    for key, value in (book.html | book.config["book"]).items():
        lines = (line.strip() for text in strings(value) for line in text.splitlines())
        if key in (*_REFUSED_KEYS, *_LOOKS_KEYS) and not all(map(_OURS.search, lines)):
            line = config.count("\n", 0, config.find(f"{key}:")) + 1
            if key in _LOOKS_KEYS:
                notes.append(f"{CONFIG}:{line}: the built-in renderer ignores '{key}:'.")
            else:
                problems.add(f"{CONFIG}:{line}: the built-in renderer has no {key}. Take that out, or use Quarto.")
    with problems.collect():
        notes += myst.translate(sources, _keys(_bibliography(book)), book.code_fold)[1]
    problems.raise_any()
    for note in notes:
        print(f"Note: {placed(book, note)}", file=sys.stderr)


def render(book: Book, notebooks: Mapping[Chapter, Notebook], *, title: str, site: Path, scratch: Path) -> None:
    bibliography = _bibliography(book)
    pages, _ = myst.translate(notebooks, _keys(bibliography), book.code_fold)
    pages[book.chapters[0]] += "".join(_contents(book))
    source = scratch / "source"
    linked = resources.linked(book, notebooks)
    resources.copy((file for file in linked if file.suffix not in (".md", ".rst")), book.root, source)
    resources.copy((file for file in linked if file.suffix != ".qmd"), book.root, site)
    for chapter, page in pages.items():
        (source / chapter.path).parent.mkdir(parents=True, exist_ok=True)
        (source / chapter.path).with_suffix(".md").write_text(page, encoding="utf-8")
    (source / "references.bib").write_text(bibliography, encoding="utf-8")
    (source / "title.txt").write_text(title, encoding="utf-8")
    shutil.copyfile(Path(__file__).with_name("sphinx_conf.py"), source / "conf.py")
    write_assets(site / "_static")

    options = ["--quiet", "--no-color", "--fail-on-warning", "--doctree-dir", str(scratch / "doctrees")]
    command = [sys.executable, "-m", "sphinx", *options, str(source), str(site)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", cwd=scratch)
    if done.returncode:
        # The lines that Sphinx names are those of the translation, not of the chapter.
        message = re.sub(rf"{re.escape(str(source))}.(\S+)\.md(:\d+)?", r"\1.qmd", done.stderr)
        raise ChapterError(
            f"Sphinx could not render the book:\n{message.strip() or f'It ended with status {done.returncode}.'}"
        )
    files = [(site / chapter.path).with_suffix(".html") for chapter in pages]
    note_remote(site, files)
    takeaways.offer(site, files)
    search.write_index(site, files, site / "_static")


def _bibliography(book: Book) -> str:
    return "\n".join(read_text(book.root / name) for name in book.bibliographies)


def _keys(bibliography: str) -> list[str]:
    return re.findall(r"@\w+\s*\{\s*([^\s,]+)\s*,", bibliography)


def _contents(book: Book) -> Iterator[str]:
    for part, chapters in groupby(book.chapters[1:], key=lambda chapter: chapter.part):
        caption = f":caption: {part}\n" if part else ""
        names = "\n".join(chapter.path.with_suffix("").as_posix() for chapter in chapters)
        yield f"\n```{{toctree}}\n:hidden:\n{caption}\n{names}\n```\n"
