"""Execute notebooks with papermill, side by side."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbformat import NotebookNode
from papermill.engines import Engine, papermill_engines

from dtrlib.base.progress import QUIET, progress
from dtrlib.workbench.site import released
from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.cells import options_of
from dtrlib.workbench.site.kernel import Kernel, KernelError
from dtrlib.workbench.site.qmd import ChapterError, Notebook

MAX_KERNELS = 4
"""Each kernel holds the study in memory."""


def execute_chapters(
    notebooks: Mapping[Chapter, Notebook], folder: Path, environment: dict[str, str], harmless: Collection[Chapter] = ()
) -> dict[Chapter, Notebook]:
    """Run each chapter's notebook in `folder`. The first failure stops the others.

    Starting a kernel takes longer than most chapters. So the `harmless` ones, which are known to change nothing
    that would outlast their names, take turns in a few. Any other gets its own.
    """
    executed = {
        chapter: _as_run(source, nbformat.from_dict(source))
        for chapter, source in notebooks.items()
        if not _has_code(source)
    }
    pending, workers = [it for it in notebooks if it not in executed], min(MAX_KERNELS, os.cpu_count() or 1)
    sharing = [chapter for chapter in pending if chapter in harmless]
    turns = [iter([chapter]) for chapter in pending if chapter not in harmless] + [iter(sharing)] * min(
        workers, len(sharing)
    )
    kernels = [Kernel(folder, environment | {QUIET: "1"}) for _ in turns]

    def work(kernel: Kernel, chapters: Iterator[Chapter]) -> None:
        with kernel.running():
            for chapter in chapters:
                executed[chapter] = _execute(chapter, notebooks[chapter], kernel)
                advance(1)

    with ThreadPoolExecutor(workers) as pool, progress("Chapters", len(pending)) as advance:
        try:
            for future in as_completed(pool.submit(work, *each) for each in zip(kernels, turns, strict=True)):
                future.result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for kernel in kernels:
                kernel.stop()
            raise
    return executed


def _execute(chapter: Chapter, source: Notebook, kernel: Kernel) -> Notebook:
    options = {"engine_name": "dtr", "progress_bar": False, "chapter": chapter, "kernel": kernel}
    return _as_run(source, papermill.execute_notebook(nbformat.from_dict(source), None, **options))


def _has_code(source: Notebook) -> bool:
    return any(cell["cell_type"] == "code" for cell in source["cells"])


def _as_run(source: Notebook, notebook: Any) -> Notebook:
    return source | {"cells": [_tidy(cell) for cell in notebook.cells]}


class _ChapterEngine(Engine):  # type: ignore[misc]
    """Unlike papermill's own engine, it uses this interpreter, can be stopped, and names the chapter's line."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, _: str = "", *, chapter: Chapter, kernel: Kernel, **__: Any) -> None:
        kernel.open(nb_man.nb)
        in_dialect = released.MARK in nb_man.nb.metadata
        for index, cell in enumerate(nb_man.nb.cells):
            if options_of(cell).get("eval") is False and not in_dialect:
                continue
            try:
                kernel.run(cell, index)
            except KernelError as error:
                if not (error.raised and options_of(cell).get("error")):
                    line = released.dialect().line_of(str(error), cell) if in_dialect else cell.metadata.dtr.line
                    raise ChapterError(f"{chapter}:{line}: {error}") from None
                cell.outputs[-1] = nbformat.v4.new_output("stream", text=str(error).partition("\n")[0])


papermill_engines.register("dtr", _ChapterEngine)


def _tidy(cell: NotebookNode) -> NotebookNode:
    """Leave nothing of this machine or this moment: no timings, and no warning that was not asked for."""
    cell.metadata = {key: value for key, value in cell.metadata.items() if value and key in ("tags", "jupyter", "dtr")}
    if cell.cell_type == "code":
        wanted = options_of(cell).get("warning")
        cell.outputs = [it for it in cell.outputs if not _is_blank(it) and (wanted or it.get("name") != "stderr")]
        for output in (it for it in cell.outputs if it.get("name") == "stderr"):
            output.text = re.sub(r"(?m)^.+?:\d+: (?=\w*Warning: )", "", output.text)
    return cell


def _is_blank(output: NotebookNode) -> bool:
    """As a finding is that has nothing to say."""
    return output.get("data", {}).get("text/plain") == "" and not any([*output.data.values(), output.metadata])
