"""Execute chapters with papermill, side by side, and fill in their prose."""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbformat import NotebookNode
from papermill.engines import Engine, papermill_engines

from dtrlib.base.progress import QUIET, progress
from dtrlib.site.book import Chapter
from dtrlib.site.inline import fill
from dtrlib.site.kernel import Kernel, KernelError
from dtrlib.site.qmd import CAPTIONS, ChapterError, Notebook, join_options, split_options

MAX_KERNELS = 4
"""Each kernel holds the study in memory."""


def execute_chapters(
    sources: Mapping[Chapter, Notebook], parameters: dict[str, Any], folder: Path, environment: dict[str, str]
) -> dict[Chapter, Notebook]:
    """Run each chapter in `folder`. The first failure stops the others."""
    runs = [_Run(chapter, Kernel(folder, environment | {QUIET: "1"})) for chapter in sources]
    executed = {}
    with ThreadPoolExecutor(min(MAX_KERNELS, os.cpu_count() or 1)) as pool, progress("Chapters", len(runs)) as advance:
        try:
            futures = {pool.submit(run.execute, sources[run.chapter], parameters): run.chapter for run in runs}
            for future in as_completed(futures):
                executed[futures[future]] = future.result()
                advance(1)
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for run in runs:
                run.kernel.stop()
            raise
    return executed


class _Run:
    """The execution of one chapter."""

    def __init__(self, chapter: Chapter, kernel: Kernel) -> None:
        self.chapter = chapter
        self.kernel = kernel
        self._holds: dict[str, bool] = {}

    def execute(self, source: Notebook, parameters: dict[str, Any]) -> Notebook:
        notebook: Any = nbformat.from_dict(source)
        if any(
            cell.cell_type == "code" or cell.metadata.dtr.when or "{python}" in cell.source for cell in notebook.cells
        ):
            takes_parameters = any("parameters" in cell.metadata.get("tags", []) for cell in notebook.cells)
            notebook = papermill.execute_notebook(
                notebook,
                None,
                parameters if takes_parameters else None,
                engine_name="dtr",
                progress_bar=False,
                run=self,
            )
        cells = [_tidy(cell) for cell in notebook.cells]
        return source | {"cells": cells}

    def run_cells(self, notebook: NotebookNode) -> None:
        """Run the code, fill in prose and captions, and drop the parts whose condition fails."""
        used = []
        with self.kernel.running(notebook):
            for index, cell in enumerate(notebook.cells):
                place = cell.metadata.get("dtr", {"line": 1, "when": {}})  # Papermill's own cell has none.
                if not all(self._test(line, test) for line, test in place["when"].items()):
                    continue
                if cell.cell_type == "code":
                    self._run_code(cell, index, place["line"])
                else:
                    cell.source = self._fill(cell.source, place["line"])
                used.append(cell)
        notebook.cells = used

    def _run_code(self, cell: NotebookNode, index: int, line: int) -> None:
        options, code = split_options(cell.source)
        if options.get("eval", True):
            with self._at(line):
                self.kernel.run(cell, index)
        if captions := {key: self._fill(options[key], line) for key in CAPTIONS if isinstance(options.get(key), str)}:
            cell.source = join_options(options | captions, code)

    def _fill(self, markdown: str, line: int) -> str:
        def value_of(expression: str, offset: int) -> str:
            with self._at(line + offset):
                return self.kernel.text_of(expression)

        return fill(markdown, value_of)

    def _test(self, line: str, test: str) -> bool:
        if line not in self._holds:
            with self._at(int(line)):
                answer = self.kernel.text_of(test)
                if answer not in ("True", "False"):  # A plain `quarto render` sees only this text.
                    raise KernelError(f"The test must give True or False. Write bool({test}).")
            self._holds[line] = answer == "True"
        return self._holds[line]

    @contextmanager
    def _at(self, line: int) -> Iterator[None]:
        try:
            yield
        except KernelError as error:
            raise ChapterError(f"{self.chapter}:{line}: {error}") from None


class _ChapterEngine(Engine):  # type: ignore[misc]
    """Papermill's own engine cannot skip cells or evaluate prose."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, *, run: _Run, **_: object) -> None:
        run.run_cells(nb_man.nb)


papermill_engines.register("dtr", _ChapterEngine)


def _tidy(cell: NotebookNode) -> NotebookNode:
    """Leave nothing of this machine or this moment: no timings, no random id, no warning with its path."""
    tags = cell.metadata.get("tags", [])
    cell.metadata = {"tags": tags} if tags else {}
    if "injected-parameters" in tags:
        cell.id = "injected-parameters"
    if cell.cell_type == "code":
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return cell
