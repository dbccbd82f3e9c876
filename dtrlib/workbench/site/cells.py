"""From a chapter to a notebook to run, and from that notebook, once run, to a page.

In the notebook a cell's options are metadata. In the page they are `#|` lines, as Quarto, Sphinx and Pandoc expect.
"""

import json
from typing import Any

from dtrlib.workbench.site import released
from dtrlib.workbench.site.qmd import CAPTIONS, Notebook, join_options, split_options

NOTICE = "dtr_notice"
"""In the metadata of an output that heads its page, even if its cell is hidden: the callout that does so."""

Cell = dict[str, Any]


def runnable(chapter: Notebook) -> Notebook:
    notebook = chapter | {"cells": [_without_options(cell) for cell in chapter["cells"]]}
    return released.dialect().runnable(notebook) if released.MARK in chapter["metadata"] else notebook


def page(executed: Notebook) -> Notebook:
    """What a reader is to see of an executed notebook."""
    notebook = json.loads(json.dumps(executed))  # As plain dicts, which YAML can write.
    if notebook["metadata"].pop(released.MARK, None):
        notebook = released.dialect().settled(notebook)
    cells = [
        _with_options(cell) if cell["cell_type"] == "code" else cell | {"metadata": {}} for cell in notebook["cells"]
    ]
    outputs = (output for cell in executed["cells"] for output in cell.get("outputs", []))
    if notices := dict.fromkeys(filter(None, map(_notice, outputs))):
        cells.insert(1, markdown("notices", "\n\n".join(notices)))
    return notebook | {"cells": cells}


def options_of(cell: Cell) -> dict[str, Any]:
    return cell["metadata"].get("dtr", {}).get("options", {})


def shown(cell: Cell) -> list[dict[str, Any]]:
    return [output for output in cell["outputs"] if not _notice(output)]


def markdown(name: str, source: str) -> Cell:
    return {"cell_type": "markdown", "id": name, "source": source, "metadata": {}}


def folded(name: str, source: str, about: dict[str, Any]) -> Cell:
    """Code of which JupyterLab shows only the first line."""
    metadata = {"jupyter": {"source_hidden": True}, "dtr": about}
    return markdown(name, source) | {"cell_type": "code", "metadata": metadata, "outputs": [], "execution_count": None}


def _without_options(cell: Cell) -> Cell:
    if cell["cell_type"] != "code":
        return cell
    options, code = split_options(cell["source"])
    return cell | {
        "source": code,
        "metadata": cell["metadata"] | {"dtr": cell["metadata"]["dtr"] | {"options": options}},
    }


def _with_options(cell: Cell) -> Cell:
    options, outputs, tags = options_of(cell), shown(cell), cell["metadata"].get("tags")
    if not outputs:  # What a study lacks takes no caption and no number.
        options = {key: value for key, value in options.items() if key not in ("label", *CAPTIONS)}
    source = join_options(options, cell["source"])
    return cell | {"source": source, "outputs": outputs, "metadata": {"tags": tags} if tags else {}}


def _notice(output: dict[str, Any]) -> str | None:
    return output.get("metadata", {}).get(NOTICE)
