"""Make the kernel of a plain `quarto render` treat a chapter as `dtr report` does.

Left to itself, Quarto runs the parts that a study leaves out, reads values as markup, and fills in no captions.
"""

import os
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from dtrlib.base.markdown import literal
from dtrlib.base.progress import QUIET
from dtrlib.workbench.site.book import Book, Chapter
from dtrlib.workbench.site.inline import expressions_in, fill
from dtrlib.workbench.site.myst_cells import fenced
from dtrlib.workbench.site.parameters import declared
from dtrlib.workbench.site.qmd import CAPTIONS, read_chapter, read_chapters, split_options

CAPTIONS_FOLDER = Path(".quarto/dtr-captions")
"""Where quarto_filter.lua finds each finished caption."""
NOTICES_FOLDER = Path(".quarto/dtr-notices")
"""Where it finds what must head each page."""

_Tests = list[tuple[str, str]]
"""The line and the test of each conditional part around something, outermost first."""


def is_running() -> bool:
    return "QUARTO_DOCUMENT_FILE" in os.environ


def book_folder() -> Path:
    return Path(os.environ["QUARTO_PROJECT_ROOT"])


def parameters_of_the_book() -> set[str]:
    """Quarto gives every chapter the parameters that are meant for any."""
    chapters = read_chapters(Book.read(book_folder())).values() if is_running() else ()
    return {name for chapter in chapters for name in declared(chapter)}


def leave_notice(markdown: str) -> None:
    file = book_folder() / NOTICES_FOLDER / f"{Path(os.environ['QUARTO_DOCUMENT_FILE']).stem}.md"
    file.parent.mkdir(parents=True, exist_ok=True)
    earlier = file.read_text(encoding="utf-8") if file.exists() else ""
    if markdown not in earlier:
        file.write_text(f"{earlier}{markdown}\n\n", encoding="utf-8")


def follow(shell: Any) -> None:
    """If Quarto is running this IPython shell, follow it through the rest of its chapter."""
    if is_running():
        os.environ[QUIET] = "1"  # Quarto would take a progress bar for a part of the figure.
        chapter = Chapter(Path(os.environ["QUARTO_DOCUMENT_FILE"]))
        cells = read_chapter(Path(os.environ["QUARTO_DOCUMENT_PATH"]), chapter)["cells"]
        _follower(shell, book_folder()).start(cells)


class _Follower:
    """Quarto sends code without its options or its place, so only the text and the order tell which cell it is."""

    def __init__(self, shell: Any, book: Path) -> None:
        self._shell = shell
        self._captions = book / CAPTIONS_FOLDER
        self.start([])

    def start(self, cells: list[dict[str, Any]]) -> None:
        self._ahead = cells
        self._answers: dict[str, bool] = {}

    def before_cell(self, lines: list[str]) -> list[str]:
        cell = self._find("".join(lines))
        return ["pass\n"] if cell and not self._hold(_tests(cell)) else lines

    def after_cell(self, result: Any) -> None:
        if not (result and result.success and (cell := self._find(result.info.raw_cell))):
            return
        self._ahead = self._ahead[self._ahead.index(cell) + 1 :]
        options, _ = split_options(cell["source"])
        for caption in (str(options.get(key)) for key in CAPTIONS):
            if "label" in options and "{python}" in caption and self._hold(_tests(cell)):
                filled = fill(caption, lambda expression, _: self._text_of(expression))
                self._captions.mkdir(parents=True, exist_ok=True)
                (self._captions / f"{options['label']}.md").write_text(filled, encoding="utf-8")

    def values(self, expressions: dict[str, str]) -> dict[str, dict[str, Any]]:
        """Answer a request for inline expressions, in the form of Jupyter's protocol."""
        return {key: self._value(expression.strip()) for key, expression in expressions.items()}

    def _value(self, expression: str) -> dict[str, Any]:
        try:
            places = [tests for found, tests in self._next_expressions() if found == expression]
            # "False" also does for the test of a part inside one that is left out.
            value = self._text_of(expression) if not places or any(map(self._hold, places)) else "False"
        except Exception as error:
            reason = f"{error} in `{{python}} {expression}`"
            return {"status": "error", "ename": type(error).__name__, "evalue": reason, "traceback": []}
        # An empty span, because Quarto answers an empty value with the expression itself.
        return {"status": "ok", "data": {"text/markdown": literal(value) or "[]{}"}, "metadata": {}}

    def _next_expressions(self) -> Iterator[tuple[str, _Tests]]:
        """Those before the next code cell, which Quarto asks for all at once."""
        for cell in self._ahead:
            tests = _tests(cell)
            yield from ((test.strip(), tests[:depth]) for depth, (_, test) in enumerate(tests))
            if cell["cell_type"] == "code":
                return
            yield from ((expression, tests) for expression in expressions_in(cell["source"]))

    def _find(self, code: str) -> dict[str, Any] | None:
        cells = (cell for cell in self._ahead if cell["cell_type"] == "code")
        return next((cell for cell in cells if split_options(cell["source"])[1].strip() == code.strip()), None)

    def _hold(self, tests: _Tests) -> bool:
        for line, test in tests:
            if line not in self._answers:
                self._answers[line] = self._text_of(test) == "True"
            if not self._answers[line]:
                return False
        return True

    def _text_of(self, expression: str) -> str:
        return str(self._shell.ev(f"({expression})"))


@cache
def _follower(shell: Any, book: Path) -> _Follower:
    follower = _Follower(shell, book)
    shell.input_transformers_cleanup.insert(0, follower.before_cell)
    shell.events.register("post_run_cell", follower.after_cell)
    shell.user_expressions = follower.values
    shell.display_formatter.format = partial(_kept_for_print, shell.display_formatter.format)
    return follower


def _kept_for_print(format_: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Outside a website Quarto drops HTML but keeps Markdown, in which quarto_filter.lua then finds it."""
    data, metadata = format_(*arguments, **options)
    if "text/html" in data and not any(kind.startswith(("image/", "text/markdown")) for kind in data):
        data["text/markdown"] = fenced("{=dtr-output}", data["text/html"])
    return data, metadata


def _tests(cell: dict[str, Any]) -> _Tests:
    return list(cell["metadata"]["dtr"]["when"].items())
