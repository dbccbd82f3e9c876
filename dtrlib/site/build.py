"""Build a site: check the chapters, execute them, render them, publish the result."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from dtrlib.base.errors import InputError, Problems
from dtrlib.base.publish import LEDGER, check_folder, publishing
from dtrlib.site import execute, notebooks, quarto_route, sphinx_route
from dtrlib.site.book import Book, Chapter
from dtrlib.site.myst_cells import is_hidden
from dtrlib.site.qmd import Notebook, read_chapter, split_options

Renderer = Literal["auto", "quarto", "sphinx"]


def check_destination(out: Path) -> None:
    """Refuse a folder that cannot take a site. `build_site` does too, but a caller may want to know sooner."""
    check_folder(out)
    if out.exists() and any(out.iterdir()) and not (out / LEDGER).exists():
        raise InputError(f"{out} holds files that dtr did not write. Choose a new or empty folder for the site.")


def build_site(
    book: Path,
    out: Path,
    *,
    title: str,
    parameters: Callable[[Path], dict[str, Any]],
    fingerprint: str,
    write_downloads: Callable[[Path], None],
    environment: dict[str, str],
    renderer: Renderer = "auto",
    chapters: Sequence[str] = (),
) -> None:
    """Turn the book into a website in `out`. On any failure the site that was there stays whole.

    Parameters
    ----------
    parameters
        Given the folder that the notebooks run in, returns their parameters, with paths relative to it.
    fingerprint
        Stands for the params and the data. Notebooks are reused only from a site with the same one.
    write_downloads
        Fills the folder that chapters link to as `/downloads/`. Called before any chapter runs.
    environment
        Added to the environment of the kernels.
    chapters
        If any are named, only those are executed, and the others are taken from the site in `out`.
    """
    out = out.resolve()
    check_destination(out)
    contents = Book.read(book.resolve())
    use_quarto = _use_quarto(renderer)
    sources = _read_chapters(contents)
    if not use_quarto:
        sphinx_route.check(contents, sources)
    named = [contents.chapter(name) for name in chapters]
    executed = notebooks.reuse([c for c in sources if c not in named], out / "notebooks", fingerprint) if named else {}

    with publishing(out) as site, TemporaryDirectory() as scratch:
        for name in ("downloads", "notebooks"):
            (site / name).mkdir()
        write_downloads(site / "downloads")
        # As deep as out/notebooks, so that relative paths hold when a reader runs a notebook there.
        folder = site if site.parent == out else site / "notebooks"
        pending = {chapter: source for chapter, source in sources.items() if chapter not in executed}
        executed |= execute.execute_chapters(pending, parameters(folder), folder, environment)
        executed = {chapter: executed[chapter] for chapter in contents.chapters}
        notebooks.save(executed, site / "notebooks", fingerprint)
        shown = {
            chapter: notebook
            for chapter, notebook in executed.items()
            if chapter == contents.chapters[0] or not _is_left_out(notebook, sources[chapter])
        }
        render = quarto_route.render if use_quarto else sphinx_route.render
        render(contents.keeping(shown), shown, title=title, site=site, scratch=Path(scratch))


def _is_left_out(executed: Notebook, source: Notebook) -> bool:
    """Whether conditional parts were all that the chapter had to say, and none of them applies."""

    def says_something(cell: dict[str, Any]) -> bool:
        if cell["cell_type"] == "code":
            return not is_hidden(cell, split_options(cell["source"])[0])
        return any(line.strip() and not line.startswith("# ") for line in cell["source"].splitlines())

    return any(map(says_something, source["cells"])) and not any(map(says_something, executed["cells"]))


def _use_quarto(renderer: Renderer) -> bool:
    installed = shutil.which("quarto") is not None
    if renderer == "quarto" and not installed:
        raise InputError("Quarto is not on PATH. Install it, or use --renderer sphinx.")
    return installed and renderer != "sphinx"


def _read_chapters(book: Book) -> dict[Chapter, Notebook]:
    problems, sources = Problems(), {}
    for chapter in book.chapters:
        with problems.collect():
            sources[chapter] = read_chapter(book.root, chapter)
    problems.raise_any()
    return sources
