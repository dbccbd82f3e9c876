"""From a chapter to a notebook that any Jupyter can run again, and from that notebook, once run, to a page.

In the notebook, text with a value or a condition is the output of a cell, so it can never outlast its numbers. In the
page it is plain Markdown again, and captions are cell options: what Quarto, Sphinx and Pandoc all expect.
"""

import json
from collections.abc import Iterator
from typing import Any

from dtrlib.workbench.site.inline import expressions_in
from dtrlib.workbench.site.magics import LEFT_OUT
from dtrlib.workbench.site.qmd import CAPTIONS, Notebook, join_options, split_options

NOTICE = {"dtr": "notice"}
"""The metadata of an output that heads its page, even if its cell is hidden."""

Cell = dict[str, Any]


def runnable(chapter: Notebook, set_up: str = "") -> Notebook:
    """The chapter as a notebook. `set_up` is code for its first cell."""
    cells = [cell for source in chapter["cells"] for cell in _runnable_cells(source)]
    if any(cell["cell_type"] == "code" for cell in cells):
        cells.insert(0, _generated("set-up", f"%load_ext dtrlib.site.magics\n{set_up}".strip(), {"role": "set-up"}))
    return chapter | {"cells": cells}


def page(executed: Notebook) -> Notebook:
    """What a reader is to see of an executed notebook."""
    cells: list[Cell] = []
    notices = []
    for cell in json.loads(json.dumps(executed["cells"])):  # As plain dicts, which YAML can write.
        about, outputs = cell["metadata"].get("dtr", {}), cell.get("outputs", [])
        notices += [output["data"]["text/markdown"] for output in outputs if output.get("metadata") == NOTICE]
        if about.get("role") == "set-up" or any(output.get("metadata") == LEFT_OUT for output in outputs):
            continue
        if cell["cell_type"] == "markdown":
            cells.append(_markdown(cell["id"], cell["source"]))
        elif about["role"] == "prose":
            cells.append(_markdown(cell["id"], _written(outputs)))
        elif about["role"] == "code":
            tags = cell["metadata"].get("tags", [])
            source = join_options(about["options"], "\n".join(cell["source"].split("\n")[about["magics"] :]))
            shown = [output for output in outputs if output.get("metadata") != NOTICE]
            cells.append({**cell, "source": source, "outputs": shown, "metadata": {"tags": tags} if tags else {}})
        else:
            options, code = split_options(cells[-1]["source"])
            cells[-1]["source"] = join_options(options | {about["role"]: _written(outputs)}, code)
    if notices:
        cells.insert(1, _markdown("notices", "\n\n".join(dict.fromkeys(notices))))
    return executed | {"cells": cells}


def _runnable_cells(cell: Cell) -> Iterator[Cell]:
    place = cell["metadata"]["dtr"]
    magics = [f"%%when {test}" for test in place["when"].values()]

    def prose(name: str, markdown: str, role: str) -> Cell:
        return _generated(name, "\n".join([*magics, "%%prose", markdown]), place | {"role": role})

    if cell["cell_type"] == "markdown":
        live = magics or expressions_in(cell["source"])
        yield prose(cell["id"], cell["source"], "prose") if live else _markdown(cell["id"], cell["source"])
        return
    options, code = split_options(cell["source"])
    texts = {key: options.pop(key) for key in (*CAPTIONS, "fig-alt") if isinstance(options.get(key), str)}
    if "fig-alt" in texts and not expressions_in(texts["fig-alt"]):
        options["fig-alt"] = texts.pop("fig-alt")
    own = [*magics, *["%%unevaluated"] * (options.get("eval") is False)]
    about = place | {"role": "code", "options": options, "magics": len(own)}
    yield cell | {"source": "\n".join([*own, code]), "metadata": {"tags": cell["metadata"]["tags"], "dtr": about}}
    yield from (prose(f"{cell['id']}-{key}", text, key) for key, text in texts.items() if text.strip())


def _generated(name: str, source: str, about: dict[str, Any]) -> Cell:
    metadata = {"jupyter": {"source_hidden": True}, "dtr": about}
    return _markdown(name, source) | {"cell_type": "code", "metadata": metadata, "outputs": [], "execution_count": None}


def _markdown(name: str, source: str) -> Cell:
    return {"cell_type": "markdown", "id": name, "source": source, "metadata": {}}


def _written(outputs: list[dict[str, Any]]) -> str:
    return next(each["data"]["text/markdown"] for each in reversed(outputs) if "text/markdown" in each.get("data", {}))
