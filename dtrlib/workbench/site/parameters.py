"""The `parameters` cell of a chapter: reading it, writing into it, and refusing names that would do nothing."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from papermill.translators import PythonTranslator

from dtrlib.base.errors import InputError, Problems, suggest
from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.inline import expressions_in
from dtrlib.workbench.site.qmd import Notebook, split_options

_INJECTED = re.compile(r"# (Injected )?Parameters\n")  # How papermill and Quarto head the cell that they add.


def declared(chapter: Notebook) -> list[str]:
    return [name for cell in _cells(chapter) for name, _ in _assignments(cell["source"])]


def values(chapter: Notebook) -> dict[str, Any]:
    """Those that do not depend on other code."""
    found = {}
    for cell in _cells(chapter):
        for name, assignment in _assignments(cell["source"]):
            with suppress(Exception):
                found[name] = eval(ast.unparse(assignment.value or ast.Constant(None)), {})
    return found


def with_values(chapter: Notebook, given: Mapping[str, Any]) -> Notebook:
    """Write these into the cell itself, because papermill drops an earlier run's injected cell when it adds its own."""

    def rewritten(source: str) -> str:
        lines, missing = source.split("\n"), dict(given)
        for name, assignment in reversed(list(_assignments(source))):
            if name in missing:
                lines[assignment.lineno - 1 : assignment.end_lineno] = [_line(name, missing.pop(name))]
        return "\n".join([*lines, *(_line(name, value) for name, value in missing.items())])

    first = next(_cells(chapter), {})
    cells = [cell | {"source": rewritten(cell["source"])} if cell is first else cell for cell in chapter["cells"]]
    return chapter | {"cells": cells}


def check_used(chapters: Mapping[Chapter, Notebook]) -> None:
    """Refuse a parameter that no chapter reads, which is most often a typing error."""
    read = {name for chapter in chapters.values() for name in _names_read(chapter)}
    known = read & {name for chapter in chapters.values() for name in declared(chapter)}
    problems = Problems()
    for chapter, notebook in chapters.items():
        for name in declared(notebook):
            if name not in read:
                problems.add(f"{chapter}: {_unknown(name, known)}")
    problems.raise_any()


def injected(history: Sequence[str], elsewhere: Collection[str] = ()) -> set[str]:
    """The names that papermill or Quarto set, from the cells run so far. Refuses any that no chapter declares."""
    known = set(elsewhere)
    for source in history:
        names = {name for name, _ in _assignments(source)}
        if known and _INJECTED.match(source):
            if unknown := sorted(names - known):
                raise InputError(*(_unknown(name, known) for name in unknown))
            return names
        known |= names
    return set()


def _unknown(name: str, known: Iterable[str]) -> str:
    names = sorted(known)
    return f"There is no parameter '{name}'.{suggest(name, names)} The chapters read: {', '.join(names) or 'none'}."


def _line(name: str, value: Any) -> str:
    return f"{name} = {PythonTranslator.translate(value)}"


def _cells(chapter: Notebook) -> Iterator[dict[str, Any]]:
    return (cell for cell in chapter["cells"] if "parameters" in cell["metadata"].get("tags", []))


def _assignments(source: str) -> Iterator[tuple[str, ast.Assign | ast.AnnAssign]]:
    with suppress(SyntaxError):
        for node in ast.parse(source).body:
            match node:
                case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                    yield name, node


def _names_read(chapter: Notebook) -> Iterator[str]:
    for cell in chapter["cells"]:
        pieces = [*cell["metadata"]["dtr"].get("when", {}).values(), *expressions_in(cell["source"])]
        if "parameters" in cell["metadata"].get("tags", []):
            pieces += [ast.unparse(node.value) for _, node in _assignments(cell["source"]) if node.value]
        elif cell["cell_type"] == "code":
            pieces.append(split_options(cell["source"])[1])
        yield from re.findall(r"(?<![.\w])\w+", "\n".join(pieces))
