"""From a book of .qmd chapters to a website that needs no network.

    book → qmd → execute → notebooks → sphinx_route (through myst) or quarto_route → site

Chapters import `display`, and a plain `quarto render` calls `hooks`.
"""

from dtrlib.report.site.book import copy_book, find_book, packaged_book
from dtrlib.report.site.build import Renderer, build_site, check_destination
from dtrlib.report.site.qmd import ChapterError

__all__ = ["ChapterError", "Renderer", "build_site", "check_destination", "copy_book", "find_book", "packaged_book"]
