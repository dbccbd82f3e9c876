"""The notebooks of a plain `quarto render`. Quarto keeps none that it ran, so these have no outputs yet."""

import json
import os
from pathlib import Path
from typing import Any

from dtrlib.workbench.site import cells, notebooks, quarto_kernel
from dtrlib.workbench.site.book import Book, Chapter
from dtrlib.workbench.site.parameters import with_values
from dtrlib.workbench.site.qmd import CAPTIONS, Notebook, join_options, read_chapters, split_options

FOLDER = Path(".quarto/dtr-params")


def leave_params(file: notebooks.ParamsFile, overrides: dict[str, Any]) -> None:
    """For a running chapter to say what it was run with."""
    note = quarto_kernel.book_folder() / FOLDER / f"{Path(os.environ['QUARTO_DOCUMENT_FILE']).stem}.json"
    note.parent.mkdir(parents=True, exist_ok=True)
    note.write_text(json.dumps([file, overrides], default=str), encoding="utf-8")


def offer(book: Book, site: Path) -> None:
    """Pages that have their links already are left as they are."""
    pages, new, params = {}, {}, dict[Chapter, notebooks.ParamsFile | None]()
    for chapter, source in read_chapters(book).items():
        page, note = (site / chapter.path).with_suffix(".html"), book.root / FOLDER / f"{chapter.path.stem}.json"
        html = page.read_text(encoding="utf-8") if page.is_file() else ""
        pages[chapter] = source = _with_the_captions_of(html, source)
        if html and notebooks.LINKS not in html:
            params[chapter] = None
            if note.is_file():
                file, overrides = json.loads(note.read_bytes())
                params[chapter] = notebooks.ParamsFile(*file)
                source = with_values(source, {"params": file[0], "overrides": overrides})
            new[chapter] = cells.runnable(source)
    if new:
        notebooks.publish(book, new, pages, params, site, "not run")


def _with_the_captions_of(html: str, source: Notebook) -> Notebook:
    def kept(cell: cells.Cell) -> cells.Cell:
        options, code = split_options(cell["source"]) if cell["cell_type"] == "code" else ({}, "")
        if "label" not in options or f'id="{options["label"]}"' in html:
            return cell
        return cell | {
            "source": join_options({k: v for k, v in options.items() if k not in ("label", *CAPTIONS)}, code)
        }

    return source | {"cells": [kept(cell) for cell in source["cells"]]}
