"""Build a site: check the chapters, execute them, render them, publish the result."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from dtrlib.base.errors import InputError
from dtrlib.base.markdown import literal
from dtrlib.base.publish import check_folder, is_ours_or_empty, publishing
from dtrlib.workbench.site import cells, execute, home, notebooks, quarto_route, sphinx_route, word
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.site.myst_cells import is_hidden
from dtrlib.workbench.site.parameters import check_used, values, with_values
from dtrlib.workbench.site.qmd import Notebook, read_chapters, split_options
from dtrlib.workbench.site.sources import naming_places

Renderer = Literal["auto", "quarto", "sphinx"]


def check_destination(out: Path) -> None:
    """Refuse a folder that cannot take a site. `build_site` does too, but a caller may want to know sooner."""
    check_folder(out)
    if not is_ours_or_empty(out):
        raise InputError(f"{out} holds files that dtr did not write. Choose a new or empty folder for the site.")
    word.is_in(out)


def build_site(
    book: Path,
    out: Path,
    *,
    title: str,
    parameters: Callable[[Path, dict[str, Any]], dict[str, Any]],
    fingerprint: str,
    write_downloads: Callable[[Path], None],
    environment: dict[str, str],
    params_file: Callable[[dict[str, Any]], notebooks.ParamsFile | None] = lambda _: None,
    renderer: Renderer = "auto",
    chapters: Sequence[str] = (),
    with_word: bool = False,
) -> None:
    """Turn the book into a website in `out`. On any failure the site that was there stays whole.

    Parameters
    ----------
    parameters
        Given the folder that the notebooks run in and the values in a chapter's `parameters` cell, returns those to
        write over them, with paths relative to that folder.
    fingerprint
        Stands for the params and the data. Notebooks are reused only from a site with the same one.
    write_downloads
        Fills the folder that chapters link to as `/downloads/`. Called before any chapter runs.
    environment
        Added to the environment of the kernels.
    params_file
        Given the values in a chapter's `parameters` cell, returns the params to publish with its notebook.
    chapters
        If any are named, only those are executed, and the others are taken from the site in `out`.
    with_word
        Add the book as a Word file. A site that has one keeps it up to date anyway.
    """
    out = out.resolve()
    check_destination(out)
    contents = Book.read(book.resolve())
    use_quarto = _use_quarto(renderer)
    if with_word := with_word or word.is_in(out):
        word.find_pandoc()
    with naming_places(contents):
        sources = read_chapters(contents)
        check_used(sources)
        if not use_quarto:
            sphinx_route.check(contents, sources)
    named = [contents.chapter(name) for name in chapters]
    executed = notebooks.reuse([c for c in sources if c not in named], out / "notebooks", fingerprint) if named else {}

    with naming_places(contents), publishing(out) as site, TemporaryDirectory() as scratch:
        for name in ("downloads", "notebooks"):
            (site / name).mkdir()
        write_downloads(site / "downloads")
        folder = Path(environment.get(home.FOLDER, contents.root))  # The study's, where Quarto too runs a chapter.
        pending = {
            chapter: cells.runnable(with_values(source, parameters(folder, values(source))))
            for chapter, source in sources.items()
            if chapter not in executed
        }
        executed |= execute.execute_chapters(pending, folder, environment, contents.unedited())
        executed = {chapter: executed[chapter] for chapter in contents.chapters}
        pages = {chapter: cells.page(notebook) for chapter, notebook in executed.items()}
        shown = {
            chapter: page
            for chapter, page in pages.items()
            if chapter == contents.chapters[0] or not _is_left_out(page, sources[chapter])
        }
        render = quarto_route.render if use_quarto else sphinx_route.render
        render(contents.keeping(shown), shown, title=title, site=site, scratch=Path(scratch, "site"))
        params = {chapter: params_file(values(source)) for chapter, source in sources.items()}
        notebooks.publish(contents, executed, shown, params, site, fingerprint)
        if with_word:
            whole, file = contents.keeping(shown), site / word.FILE
            word.render(whole, shown, file, folder=folder, scratch=Path(scratch, "word"), title=literal(title))


def _is_left_out(executed: Notebook, source: Notebook) -> bool:
    """Whether conditional parts were all that the chapter had to say, and none of them applies."""

    def says_something(cell: dict[str, Any]) -> bool:
        if cell["cell_type"] == "code":
            return not is_hidden(cell, split_options(cell["source"])[0])
        lines = [] if cell["id"] == "notices" else cell["source"].splitlines()
        return any(line.strip() and not line.startswith("# ") for line in lines)

    return any(map(says_something, source["cells"])) and not any(map(says_something, executed["cells"]))


def _use_quarto(renderer: Renderer) -> bool:
    installed = shutil.which("quarto") is not None
    if renderer == "quarto" and not installed:
        raise InputError("Quarto is not on PATH. Install it, or use --renderer sphinx.")
    return installed and renderer != "sphinx"
