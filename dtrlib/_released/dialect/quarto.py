"""Make the kernel of a plain `quarto render` treat a chapter as `dtr report` does.

Left to itself, Quarto runs the parts that a study leaves out, reads values as markup, and fills in no captions.
"""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from dtrlib._released.dialect.values import fill
from dtrlib.base.markdown import literal
from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.inline import expressions_in
from dtrlib.workbench.site.qmd import CAPTIONS, read_chapter, split_options
from dtrlib.workbench.site.quarto_kernel import CAPTIONS_FOLDER, book_folder, is_running

_Tests = list[tuple[str, str]]
"""The line and the test of each conditional part around something, outermost first."""


def follow(shell: Any) -> None:
    """If Quarto is running this IPython shell, follow it through the rest of its chapter."""
    if shell and is_running():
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
    return follower


def _tests(cell: dict[str, Any]) -> _Tests:
    return list(cell["metadata"]["dtr"].get("when", {}).items())
