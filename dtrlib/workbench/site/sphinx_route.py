"""Render executed notebooks with Sphinx."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path

from dtrlib.base.errors import InputError
from dtrlib.workbench.site import myst, search, takeaways
from dtrlib.workbench.site.assets import write_assets
from dtrlib.workbench.site.book import CONFIG, Book, Chapter, read_text
from dtrlib.workbench.site.qmd import ChapterError, Notebook

_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp")


def check(book: Book, sources: Mapping[Chapter, Notebook]) -> None:
    """Refuse what this route cannot render, before anything is executed."""
    if "appendices" in book.config["book"]:
        raise InputError(f"{book.root / CONFIG}: the built-in renderer has no appendices. List them as chapters.")
    for note in myst.translate(sources, _keys(_bibliography(book)), book.code_fold)[1]:
        print(f"Note: {note}", file=sys.stderr)


def render(book: Book, notebooks: Mapping[Chapter, Notebook], *, title: str, site: Path, scratch: Path) -> None:
    bibliography = _bibliography(book)
    pages, _ = myst.translate(notebooks, _keys(bibliography), book.code_fold)
    pages[book.chapters[0]] += "".join(_contents(book))
    source = scratch / "source"
    for file in (file for file in book.files() if file.suffix.lower() in _PICTURES):
        (source / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(book.root / file, source / file)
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
    takeaways.offer(site, files)
    search.write_index(site, files, site / "_static")


def _bibliography(book: Book) -> str:
    return "\n".join(read_text(book.root / name) for name in book.bibliographies)


def _keys(bibliography: str) -> list[str]:
    return re.findall(r"@\w+\s*\{\s*([^\s,]+)\s*,", bibliography)


def _contents(book: Book) -> Iterator[str]:
    for part, chapters in groupby(book.chapters[1:], key=lambda chapter: chapter.part):
        caption = f":caption: {part}\n" if part else ""
        names = "\n".join(str(chapter).removesuffix(".qmd") for chapter in chapters)
        yield f"\n```{{toctree}}\n:hidden:\n{caption}\n{names}\n```\n"
