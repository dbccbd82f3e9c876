"""Values in captions for a plain `quarto render`, which evaluates inline expressions in prose only.

The kernel writes each finished caption to a file, where quarto_filter.lua finds it.
"""

import os
from pathlib import Path
from typing import Any

from dtrlib.report.site.book import Chapter
from dtrlib.report.site.inline import fill
from dtrlib.report.site.qmd import CAPTIONS, read_chapter, split_options

FOLDER = Path(".quarto/dtr-captions")


def watch(shell: Any) -> None:
    """If Quarto is running this IPython shell, fill in each caption as soon as its cell has run."""
    if "QUARTO_DOCUMENT_FILE" not in os.environ:
        return
    folder = Path(os.environ["QUARTO_PROJECT_ROOT"]) / FOLDER
    notebook = read_chapter(Path(os.environ["QUARTO_DOCUMENT_PATH"]), Chapter(Path(os.environ["QUARTO_DOCUMENT_FILE"])))
    cells = [split_options(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    waiting = [
        (code.strip(), options["label"], options[key])
        for options, code in cells
        for key in CAPTIONS
        if "label" in options and "{python}" in str(options.get(key))
    ]

    def write_caption(result: Any) -> None:
        # Quarto sends a cell without its options, so only the code tells which one this was.
        if entry := next((entry for entry in waiting if entry[0] == result.info.raw_cell.strip()), None):
            waiting.remove(entry)
            _, label, caption = entry
            folder.mkdir(parents=True, exist_ok=True)
            filled = fill(caption, lambda expression, _: str(shell.ev(expression)))
            (folder / f"{label}.md").write_text(filled, encoding="utf-8")

    shell.events.register("post_run_cell", write_caption)
