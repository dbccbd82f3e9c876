"""What a chapter's kernel and a plain `quarto render` need to know of each other."""

import os
from pathlib import Path

from dtrlib.workbench.site.book import Book
from dtrlib.workbench.site.parameters import declared
from dtrlib.workbench.site.qmd import read_chapters

CAPTIONS_FOLDER = Path(".quarto/dtr-captions")
"""Where quarto_filter.lua finds each computed caption of a released chapter."""
NOTICES_FOLDER = Path(".quarto/dtr-notices")
"""Where it finds what must head each page."""


def is_running() -> bool:
    return "QUARTO_DOCUMENT_FILE" in os.environ


def book_folder() -> Path:
    return Path(os.environ["QUARTO_PROJECT_ROOT"])


def parameters_of_the_book() -> set[str]:
    """Quarto gives every chapter the parameters that are meant for any."""
    chapters = read_chapters(Book.read(book_folder())).values() if is_running() else ()
    return {name for chapter in chapters for name in declared(chapter)}


def leave_notice(markdown: str) -> None:
    file = book_folder() / NOTICES_FOLDER / f"{Path(os.environ['QUARTO_DOCUMENT_FILE']).stem}.md"
    file.parent.mkdir(parents=True, exist_ok=True)
    earlier = file.read_text(encoding="utf-8") if file.exists() else ""
    if markdown not in earlier:
        file.write_text(f"{earlier}{markdown}\n\n", encoding="utf-8")
