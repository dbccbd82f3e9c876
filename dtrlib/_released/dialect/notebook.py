"""A chapter as a notebook in which text with a value or a condition is the output of a cell."""

import re
from collections.abc import Iterator
from typing import Any

from dtrlib._released.dialect.magics import LEFT_OUT
from dtrlib.base.errors import InputError
from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.cells import Cell, folded, markdown, options_of
from dtrlib.workbench.site.inline import expressions_in
from dtrlib.workbench.site.qmd import CAPTIONS, DIV, FENCE, Notebook, closes, split_options
from dtrlib.workbench.site.released import MARK

_WHEN = re.compile(r'\{\s*\.when\s+test="`\{python\}\s+(?P<test>[^`]+)`"\s*\}')
_ORDINARY = re.compile(r"\bbook\.begin(_protocol)?\(")


def read(notebook: Notebook, chapter: Chapter) -> Notebook:
    """Cut the prose at the edges of conditional parts. Each cell gets their tests, by the line where each opens."""
    cells = list(_in_parts(notebook["cells"], chapter))
    if any(cell["cell_type"] == "code" and _ORDINARY.search(cell["source"]) for cell in cells):
        for cell in cells:
            _refuse_what_quarto_lacks(cell, chapter)
    return notebook | {"cells": cells, "metadata": notebook["metadata"] | {MARK: True}}


def runnable(notebook: Notebook) -> Notebook:
    set_up = folded("set-up", "%load_ext dtrlib.site.magics", {"role": "set-up"})
    return notebook | {"cells": [set_up, *(cell for source in notebook["cells"] for cell in _with_magics(source))]}


def settled(executed: Notebook) -> Notebook:
    """The ordinary notebook that would have shown the same."""
    cells: list[Cell] = []
    for cell in executed["cells"]:
        about, outputs = cell["metadata"].get("dtr", {}), cell.get("outputs", [])
        if about.get("role") == "set-up" or any(output.get("metadata") == LEFT_OUT for output in outputs):
            continue
        if "role" not in about:
            cells.append(cell | {"source": cell["source"].split("\n", about.get("magics", 0))[-1]})
        elif about["role"] == "prose":
            cells.append(markdown(cell["id"], _written(outputs)))
        else:
            options_of(cells[-1])[about["role"]] = _written(outputs)
    return executed | {"cells": cells}


def line_of(failure: str, cell: Any) -> int:
    """That of the value or the test that failed, or else of the cell."""
    place = cell.metadata.dtr
    tests = place.get("when", {})
    for expression in re.findall(r"`\{python\} ([^`]+)`\.?$", failure, re.MULTILINE)[-1:]:
        for line, test in tests.items():
            if test.strip() == expression:
                return int(line)
        if place.get("role") == "prose" and (
            found := re.search(rf"\{{python\}}\s+{re.escape(expression)}\s*`", cell.source)
        ):
            return place.line + cell.source.count("\n", 0, found.start()) - len(tests) - 1
    return place.get("line", 1)


def _in_parts(cells: list[Cell], chapter: Chapter) -> Iterator[Cell]:
    divs: list[tuple[int, str | None]] = []  # The line and the test of each open div.

    def placed(cell: Cell, line: int) -> Cell:
        about = {"line": line, "when": {str(start): test for start, test in divs if test}}
        return cell | {"metadata": cell["metadata"] | {"dtr": cell["metadata"].get("dtr", {}) | about}}

    for cell in cells:
        first, fence = cell["metadata"]["dtr"]["line"], ""
        if cell["cell_type"] == "code":
            yield placed(cell, first)
            continue
        pieces, cut = list[Cell](), True
        for number, line in enumerate(cell["source"].split("\n"), start=first):
            test = None
            if fence:
                fence = "" if closes(fence, line) else fence
            elif opening := FENCE.fullmatch(line):
                fence = opening["fence"]
            elif (div := DIV.fullmatch(line)) and div["attributes"]:
                divs.append((number, test := _test(div["attributes"], f"{chapter}:{number}")))
            elif div:
                test = divs.pop()[1]
            if test:
                cut = True
            elif not cut:
                pieces[-1]["source"] += f"\n{line}"
            elif line.strip():
                pieces.append(placed(cell | {"id": f"{cell['id']}-{len(pieces)}", "source": line}, number))
                cut = False
        yield from (piece | {"source": piece["source"].rstrip()} for piece in pieces)


def _test(attributes: str, where: str) -> str | None:
    if found := _WHEN.fullmatch(attributes):
        return found["test"]
    if re.match(r"\{\s*\.when\b", attributes):
        raise InputError(f'{where}: write a conditional part as ::: {{.when test="`{{python}} condition`"}}.')
    return None


def _refuse_what_quarto_lacks(cell: Cell, chapter: Chapter) -> None:
    """Only the released `begin` teaches a plain `quarto render` these, which would get them wrong in silence."""
    about = cell["metadata"]["dtr"]
    for line in about["when"]:
        raise InputError(f"{chapter}:{line}: a chapter that calls book.begin has no .when. Use an `if` in a cell.")
    options = split_options(cell["source"])[0] if cell["cell_type"] == "code" else {}
    if any(expressions_in(str(value)) for value in options.values()):
        raise InputError(
            f"{chapter}:{about['line']}: a chapter that calls book.begin has no values in captions. Use plain words."
        )


def _with_magics(cell: Cell) -> Iterator[Cell]:
    place = {key: cell["metadata"]["dtr"][key] for key in ("line", "when")}
    magics = [f"%%when {test}" for test in place["when"].values()]

    def prose(name: str, text: str, role: str) -> Cell:
        return folded(name, "\n".join([*magics, "%%prose", text]), place | {"role": role})

    if cell["cell_type"] == "markdown":
        yield prose(cell["id"], cell["source"], "prose") if magics or expressions_in(cell["source"]) else cell
        return
    options = dict(options_of(cell))
    keys = [key for key in (*CAPTIONS, "fig-alt") if isinstance(options.get(key), str)]
    texts = {key: options.pop(key) for key in keys if expressions_in(options[key]) or (magics and key in CAPTIONS)}
    own = [*magics, *["%%unevaluated"] * (options.get("eval") is False)]
    about = place | {"options": options, "magics": len(own)}
    yield cell | {"source": "\n".join([*own, cell["source"]]), "metadata": cell["metadata"] | {"dtr": about}}
    yield from (prose(f"{cell['id']}-{key}", text, key) for key, text in texts.items() if text.strip())


def _written(outputs: list[dict[str, Any]]) -> str:
    return next(each["data"]["text/markdown"] for each in reversed(outputs) if "text/markdown" in each.get("data", {}))
