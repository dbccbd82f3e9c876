"""Render executed notebooks with Quarto."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import yaml

from dtrlib.base.publish import LEDGER
from dtrlib.workbench.site import resources
from dtrlib.workbench.site.book import CONFIG, Book, Chapter
from dtrlib.workbench.site.hooks import EXECUTED
from dtrlib.workbench.site.notebooks import to_bytes
from dtrlib.workbench.site.qmd import ChapterError, Notebook, join_options, split_options
from dtrlib.workbench.site.quarto_offline import SEARCH_INDEX

_TITLE = "DtrSiteTitle"
"""Stands in for the title, which Quarto reads as Markdown so many times over that no escaping survives."""


def render(book: Book, notebooks: Mapping[Chapter, Notebook], *, title: str, site: Path, scratch: Path) -> None:
    """Render a copy of the book in which the notebooks stand in for the chapters. Its hooks run as ever."""
    scratch = resources.copy_for_rendering(book, notebooks, scratch)
    for chapter, notebook in notebooks.items():
        (scratch / chapter.path).unlink()
        (scratch / chapter.path).with_suffix(".ipynb").write_bytes(to_bytes(_for_quarto(notebook)))
    (scratch / CONFIG).write_text(yaml.safe_dump(_config(book), sort_keys=False), encoding="utf-8")

    command = [shutil.which("quarto") or "quarto", "render", "--to", "html"]
    environment = os.environ | {"QUARTO_PYTHON": sys.executable, "NO_COLOR": "1", EXECUTED: "1"}
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", cwd=scratch, env=environment)
    if done.returncode:
        raise ChapterError(f"Quarto could not render the book:\n{done.stderr.strip()}")
    for line in dict.fromkeys(done.stderr.splitlines()):
        # Links to chapters are mended below.
        if re.match(r"Note: |\[?WARN(?!.*link target: .*\.qmd)", line := re.sub(r"\x1b\[[\d;]*m", "", line)):
            print(line, file=sys.stderr)
    _finish(scratch / "_site", title)
    shutil.copytree(scratch / "_site", site, dirs_exist_ok=True, ignore=shutil.ignore_patterns(LEDGER))


def _for_quarto(notebook: Notebook) -> Notebook:
    # Quarto drops the {.unnumbered} of a title that is the very first thing in a notebook.
    blank = {"cell_type": "markdown", "id": "blank", "metadata": {}, "source": ""}
    return {**notebook, "cells": [blank, *map(_guard_table_caption, notebook["cells"])]}


def _guard_table_caption(cell: dict[str, Any]) -> dict[str, Any]:
    """It reaches Pandoc as an attribute, which loses one round of escapes before it is read as Markdown."""
    options, code = split_options(cell["source"]) if cell["cell_type"] == "code" else ({}, "")
    if not isinstance(caption := options.get("tbl-cap"), str):
        return cell
    guarded = caption.replace("&", "&amp;").replace("\\", "&#92;")
    return {**cell, "source": join_options(options | {"tbl-cap": guarded}, code)}


def _finish(site: Path, title: str) -> None:
    """Put the title in, and mend the links to chapters, which Quarto knew by the names of their notebooks."""
    for page in site.rglob("*.html"):
        html = re.sub(r'(<a href="[^":#]*)\.qmd(?=["#])', r"\1.html", page.read_text(encoding="utf-8"))
        page.write_text(html.replace(_TITLE, escape(title)), encoding="utf-8")
    for index in filter(Path.exists, (site / "search.json", site / SEARCH_INDEX)):
        index.write_text(index.read_text(encoding="utf-8").replace(f'"{_TITLE}"', json.dumps(title)), encoding="utf-8")


def _config(book: Book) -> dict[str, Any]:
    config = _with_notebooks(book.config, {str(chapter) for chapter in book.chapters})
    config["book"]["title"] = _TITLE
    config.setdefault("project", {})["output-dir"] = "_site"
    config.setdefault("execute", {})["enabled"] = False
    return config


def _with_notebooks(value: Any, chapters: set[str]) -> Any:
    if isinstance(value, dict):
        return {key: _with_notebooks(item, chapters) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_notebooks(item, chapters) for item in value]
    return Path(value).with_suffix(".ipynb").as_posix() if value in chapters else value
