"""Write each figure and table of a site as files, and link to them beneath it."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bs4 import Tag

from dtrlib.base.spreadsheet import inert
from dtrlib.workbench.site import cells, exhibits
from dtrlib.workbench.site.qmd import Notebook

FOLDER = "exhibits"

_LINKS = "dtr-downloads"
_EXHIBITS = ".dtr-chart, .cell-output > img, .cell-output-display img, table"
_LABEL = re.compile(r"(fig|tbl)-[\w-]+")


def offer(site: Path, pages: Iterable[Path]) -> None:
    """Pages that have their links already are left as they are."""
    for page in pages:
        html = page.read_text(encoding="utf-8")
        if _LINKS in html or not re.search("<table|<img", html):
            continue
        document, taken = exhibits.parse(html), set[str]()
        for place, exhibit in enumerate(_exhibits_in(document), start=1):
            around = exhibit.find_parent(id=_LABEL)
            name = str(around["id"]) if around else page.stem
            name += f"-{place}" * (not around or name in taken)
            taken.add(name)
            links = document.new_tag("div", attrs={"class": _LINKS})
            for suffix, content in _files(exhibit):
                file = site / FOLDER / f"{name}.{suffix}"
                file.parent.mkdir(exist_ok=True)
                file.write_bytes(content)
                address = Path(os.path.relpath(file, page.parent)).as_posix()
                links.append(document.new_tag("a", href=address, download=file.name, string=suffix.upper()))
            if links.contents:
                exhibit.insert_after(links)
        page.write_text(str(document), encoding="utf-8")


def save(executed: Notebook, out: Path) -> None:
    """The files of each labelled figure and table of a notebook."""
    (out / FOLDER).mkdir(exist_ok=True)
    for cell in executed["cells"]:
        if _LABEL.fullmatch(label := str(cells.options_of(cell).get("label"))):
            html = "".join(output.get("data", {}).get("text/html", "") for output in cell["outputs"])
            for place, exhibit in enumerate(_exhibits_in(exhibits.parse(f"<main>{html}</main>")), start=1):
                for suffix, content in _files(exhibit):
                    (out / FOLDER / f"{label}{f'-{place}' * (place > 1)}.{suffix}").write_bytes(content)


def _exhibits_in(document: Tag) -> list[Tag]:
    found = document.main.select(_EXHIBITS) if document.main else []
    return [each for each in found if not each.find_parent("table") and not each.find_parent(class_="dtr-chart")]


def _files(exhibit: Tag) -> Iterator[tuple[str, bytes]]:
    if exhibit.name == "table":
        yield "csv", _csv(exhibits.table_rows(exhibit))
        return
    if picture := exhibits.embedded(exhibit.img or exhibit):
        yield picture
        if picture[0] == "svg":
            yield "png", exhibits.for_print(picture[1])
    if rows := exhibits.chart_rows(exhibit):
        yield "csv", _csv(rows)


def _csv(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")  # Without the mark, Excel garbles − and †.
