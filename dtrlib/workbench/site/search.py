"""Write the text of a site's sections as the index that static/search.js reads."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from bs4 import Tag

from dtrlib.workbench.site import exhibits

INDEX = "search-index.js"
"""A script, since a page may not fetch a file from file://."""

_UNREAD = "script, style, nav, .math, .headerlink, .dtr-downloads, [style*='display: none']"


def write_index(site: Path, pages: Iterable[Path], assets: Path) -> None:
    sections = [section for page in sorted(pages) for section in _sections(site, page)]
    (assets / INDEX).write_text(f"window.dtrSections = {json.dumps(sections)};\n", encoding="utf-8")


def _sections(site: Path, page: Path) -> Iterator[dict[str, str]]:
    document = exhibits.parse(page.read_text(encoding="utf-8"))
    if not (main := document.select_one("main article") or document.main):
        return
    for node in main.select(_UNREAD):
        node.extract()
    # Quarto's front page has the book's title above its own.
    for node in main.select("h1")[:-1]:
        node.extract()
    place = {"page": page.relative_to(site).as_posix(), "chapter": _text(main.h1) or page.stem}
    # From the last, so that a section has lost its subsections by its turn.
    parts = [*(section.extract() for section in reversed(main.select("section[id]"))), main]
    for part in reversed(parts):
        if text := _text(part):
            heading = _text(part.select_one("h1, h2, h3, h4"))
            yield place | {"id": "" if part is main else str(part["id"]), "heading": heading, "text": text}


def _text(node: Tag | None) -> str:
    return " ".join(node.get_text().split()) if node else ""
