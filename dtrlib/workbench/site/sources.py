"""The whole text of a chapter: a notebook as Quarto's Markdown, with what it includes and with its variables."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dtrlib.base.errors import BuildError, InputError
from dtrlib.workbench.site.book import CONFIG, Book, Chapter, read_text, read_yaml

_INCLUDE = re.compile(r"""\s*\{\{<\s*include\s+["']?(.+?)["']?\s*>\}\}\s*""")
_VARIABLE = re.compile(r"(?<!\{)\{\{<\s*var\s+([\w.-]+)\s*>\}\}")
_OPEN_CELL = re.compile(r"(`{3,})\{python\}\s*")

_Lines = Iterator[tuple[str, str]]
"""Each with the place where it was written."""


def text_of(root: Path, chapter: Chapter) -> str:
    file = root / chapter.path
    root = next((folder for folder in file.parents if (folder / CONFIG).is_file()), root)
    variables = read_yaml(root / "_variables.yml") if (root / "_variables.yml").is_file() else {}
    lines, fence = [], ""
    for line, _ in _lines(root, (file,)):
        is_code = fence and not line.startswith("#|")
        lines.append(line if is_code else _VARIABLE.sub(lambda found: _value(found, variables), line))
        if not fence and (opening := _OPEN_CELL.fullmatch(line)):
            fence = opening[1]
        elif line.strip() == fence:
            fence = ""
    return "\n".join(lines)


def placed(book: Book, message: str) -> str:
    """A message that starts with a line of the whole text, made to start with where that was written."""
    for chapter in book.chapters:
        if found := re.match(rf"{re.escape(str(chapter))}:(\d+)", message):
            with suppress(InputError, IndexError):
                _, place = list(_lines(book.root, (book.root / chapter.path,)))[int(found[1]) - 1]
                return place + message[found.end() :]
    return message


@contextmanager
def naming_places(book: Book) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(placed(book, problem) for problem in error.problems)) from None
    except BuildError as error:
        error.args = (placed(book, str(error)),)
        raise


def _lines(root: Path, files: tuple[Path, ...]) -> _Lines:
    """Those of the last file. As in Quarto, a path is meant from the first, which is the chapter."""
    name, text = Path(os.path.relpath(files[-1], root)).as_posix(), read_text(files[-1])
    numbered = ((line, f"{name}:{number}") for number, line in enumerate(text.split("\n"), start=1))
    for line, place in _notebook_lines(text, name) if name.endswith(".ipynb") else numbered:
        if not (found := _INCLUDE.fullmatch(line)):
            yield line, place
            continue
        file = Path(os.path.normpath(root / found[1][1:] if found[1][0] == "/" else files[0].parent / found[1]))
        if file in files or not file.is_file():
            raise InputError(f"{place}: {found[1]} {'includes itself' if file in files else 'does not exist'}.")
        yield from _lines(root, (*files, file))


def _notebook_lines(text: str, name: str) -> _Lines:
    try:
        cells = [_cell_lines(cell) for cell in json.loads(text)["cells"]]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name} is not a Jupyter notebook. Save it again from Jupyter.") from None
    return ((line, f"{name}, cell {number}") for number, lines in enumerate(cells, start=1) for line in [*lines, ""])


def _cell_lines(cell: dict[str, Any]) -> list[str]:
    source, tags = "".join(cell["source"]), cell["metadata"].get("tags", [])
    if cell["cell_type"] != "code":
        for name, forms in cell.get("attachments", {}).items():
            for kind, content in forms.items():
                source = source.replace(f"attachment:{name}", f"data:{kind};base64,{''.join(content).strip()}")
        return source.split("\n")
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", source))])
    options = [f"#| tags: {json.dumps(tags)}"] if tags and "#| tags:" not in source else []
    return [fence + "{python}", *options, *source.split("\n"), fence] if source.strip() else []


def _value(found: re.Match[str], variables: Any) -> str:
    """Anything but a plain value is left to the renderer."""
    for key in found[1].split("."):
        variables = variables.get(key) if isinstance(variables, dict) else None
    if isinstance(variables, dict | list | None):
        return found[0]
    return json.dumps(variables) if isinstance(variables, bool) else " ".join(str(variables).split())
