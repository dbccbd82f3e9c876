"""Read a .qmd chapter as a notebook."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml

from dtrlib.base.errors import BuildError, InputError, Problems
from dtrlib.workbench.site import released
from dtrlib.workbench.site.book import Book, Chapter
from dtrlib.workbench.site.sources import text_of

Notebook = dict[str, Any]
"""A notebook as its file holds it."""

CAPTIONS = ("fig-cap", "tbl-cap")
FENCE = re.compile(r"\s*(?P<fence>`{3,}|~{3,})\s*(?P<info>[^`]*)")
DIV = re.compile(r":{3,}\s*(?P<attributes>.*?)\s*")
FRONT_MATTER = re.compile(r"(?s)\A---[ ]*\n(?P<yaml>.*?)\n(?:---|\.\.\.)[ ]*(?=\n|\Z)")
_OPTION = re.compile(r"#\| ?")
_DEFAULTS = {"eval": True, "echo": True, "output": True, "include": True, "warning": False, "error": False}


class ChapterError(BuildError):
    """A chapter could not be executed or rendered."""


@dataclass
class Cell:
    kind: Literal["markdown", "code"]
    line: int
    """Where its first line is in the file."""
    lines: list[str] = field(default_factory=list)


def read_chapters(book: Book) -> dict[Chapter, Notebook]:
    problems, sources = Problems(), {}
    for chapter in book.chapters:
        with problems.collect():
            sources[chapter] = read_chapter(book.root, chapter, book.config.get("execute"))
    problems.raise_any()
    return sources


def read_chapter(root: Path, chapter: Chapter, execute: dict[str, Any] | None = None) -> Notebook:
    """The chapter's cells, each with its line in its metadata under "dtr".

    `execute` is the book's default for the cells' options, which the chapter's own front matter may change.
    """
    text, cells = text_of(root, chapter), []
    asked = (execute or {}) | (front_matter(text, str(chapter)).get("execute") or {})
    defaults = {name: asked[name] for name, usual in _DEFAULTS.items() if asked.get(name, usual) != usual}
    for cell in _split(text, chapter):
        source = "\n".join(cell.lines).rstrip()
        metadata: dict[str, Any] = {"dtr": {"line": cell.line}}
        entry: dict[str, Any] = {
            "cell_type": cell.kind,
            "id": f"line-{cell.line}",
            "source": source,
            "metadata": metadata,
        }
        if cell.kind == "code":
            options = _checked_options(source, f"{chapter}:{cell.line}")
            metadata["tags"] = options.get("tags", [])
            if defaults:
                entry["source"] = join_options(defaults | options, split_options(source)[1])
            entry |= {"outputs": [], "execution_count": None}
        cells.append(entry)
    kernelspec = {"name": "python3", "language": "python", "display_name": "Python 3"}
    notebook = {"nbformat": 4, "nbformat_minor": 5, "metadata": {"kernelspec": kernelspec}, "cells": cells}
    return released.dialect().read(notebook, chapter) if any(map(released.is_needed, _texts(cells))) else notebook


def _texts(cells: list[dict[str, Any]]) -> Iterator[str]:
    for cell in cells:
        yield from (
            [cell["source"]] if cell["cell_type"] == "markdown" else map(str, split_options(cell["source"])[0].values())
        )


def front_matter(text: str, where: str) -> dict[str, Any]:
    try:
        keys = yaml.safe_load(found["yaml"]) if (found := FRONT_MATTER.match(text)) else None
    except yaml.YAMLError:
        keys = "unreadable"
    if not isinstance(keys, dict | None) or not isinstance((keys or {}).get("execute"), dict | None):
        raise InputError(f"{where}:1: the lines between the --- are not keys and values. Put a title in quotes.")
    return keys or {}


def split_options(source: str) -> tuple[dict[str, Any], str]:
    """The `#|` options at the top of a cell, and the code below them."""
    lines = source.split("\n")
    count = next((index for index, line in enumerate(lines) if not _OPTION.match(line)), len(lines))
    header = "\n".join(_OPTION.sub("", line, count=1) for line in lines[:count])
    return yaml.safe_load(header) or {}, "\n".join(lines[count:])


def join_options(options: dict[str, Any], code: str) -> str:
    header = yaml.safe_dump(options, sort_keys=False, allow_unicode=True, width=float("inf")) if options else ""
    return "".join(f"#| {line}\n" for line in header.splitlines()) + code


def closes(fence: str, line: str) -> bool:
    return line.strip().startswith(fence) and not line.strip().strip(fence[0])


def _checked_options(source: str, where: str) -> dict[str, Any]:
    try:
        options, _ = split_options(source)
    except yaml.YAMLError:
        raise InputError(f"{where}: the #| options are not valid YAML. Put a caption in single quotes.") from None
    if not isinstance(options, dict) or not isinstance(options.get("tags", []), list):
        raise InputError(f"{where}: write options as '#| name: value', and tags as '#| tags: [parameters]'.")
    return options


def _split(text: str, chapter: Chapter) -> Iterator[Cell]:
    """Cut the text at Python cells."""
    lines = enumerate(text.split("\n"), start=1)
    divs: list[int] = []  # The line of each open div.
    prose: Cell | None = None

    for number, line in lines:
        block, code = [line], None
        if opening := FENCE.fullmatch(line):
            block += _until_closed(lines, opening["fence"], f"{chapter}:{number}")
            if line.rstrip() == opening["fence"] + "{python}":
                code = Cell("code", number + 1, block[1:-1])
            elif re.match(r"\{(?!mermaid\}|dot\})\w", opening["info"]):
                raise InputError(f"{chapter}:{number}: cannot run {line.strip()}. Open a cell with ```{{python}}.")
        elif div := DIV.fullmatch(line):
            if div["attributes"]:
                divs.append(number)
            elif divs:
                divs.pop()
            else:
                raise InputError(f"{chapter}:{number}: this ::: closes nothing. Remove it.")

        if code:
            yield from filter(None, (prose, code))
            prose = None
        elif prose or line.strip():
            prose = prose or Cell("markdown", number)
            prose.lines += block

    if divs:
        raise InputError(f"{chapter}:{divs[-1]}: this div is never closed. End it with :::.")
    if prose:
        yield prose


def _until_closed(lines: Iterator[tuple[int, str]], fence: str, where: str) -> Iterator[str]:
    for _, line in lines:
        yield line
        if closes(fence, line):
            return
    raise InputError(f"{where}: this code is never closed. End it with {fence}.")
