"""Read the figures and tables out of HTML, whichever library wrote them."""

import json
import re
from base64 import b64decode
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import vl_convert
from bs4 import BeautifulSoup, Tag

DPI = 300
_SCREEN_DPI, _POINTS = 96, 72


def parse(html: str) -> BeautifulSoup:
    return BeautifulSoup(html, "html.parser")


def embedded(picture: Tag) -> tuple[str, bytes] | None:
    """The suffix and the content of an image that its page holds."""
    found = re.match(r"data:image/(svg|png|jpeg)(?:\+xml)?;base64,", address := str(picture.get("src", "")))
    return (found[1], b64decode(address[found.end() :])) if found else None


def for_print(svg: bytes) -> bytes:
    """A PNG that prints at the size that the picture has on a screen."""
    return vl_convert.svg_to_png(svg.decode(), scale=_POINTS / _SCREEN_DPI, ppi=DPI)


def chart_rows(chart: Tag) -> list[list[Any]]:
    """What a chart draws, under a heading row: the `rows` in its `usermeta`, or else its layers' data, stacked."""
    spec = json.loads(chart.script.get_text()) if chart.script else {}
    given = spec.get("usermeta", {}).get("rows")
    layers = {json.dumps(rows): rows for rows in ([given] if given else _data_in(spec)) if isinstance(rows, list)}
    records = [flat for rows in layers.values() for row in rows if isinstance(row, dict) for flat in _flattened(row)]
    names = list(dict.fromkeys(name for row in records for name in row))
    return [list(names), *([row.get(name) for name in names] for row in records)] if names else []


def table_rows(table: Tag) -> list[list[str]]:
    """A table as its reader sees it, with every row as long as the longest."""
    rows: list[list[str]] = []
    spanned: set[tuple[int, int]] = set()
    for down, line in enumerate(table.find_all("tr")):
        row: list[str] = []
        for cell in line.find_all(["th", "td"], recursive=False):
            while (down, len(row)) in spanned:
                row.append("")
            height, width = (int(str(cell.get(span, "1"))) for span in ("rowspan", "colspan"))
            spanned |= {(down + below, len(row) + right) for below in range(height) for right in range(width)}
            for line_break in cell.find_all("br"):
                line_break.insert_after(" ")
            row.append(" ".join(cell.get_text().split()))
        rows.append(row)
    return [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]


def _flattened(row: dict[str, Any]) -> list[dict[str, Any]]:
    """A row that holds a whole curve, in lists, becomes a row for each point."""
    lists = {name: value for name, value in row.items() if isinstance(value, list)}
    return [row | dict(zip(lists, point, strict=True)) for point in zip_longest(*lists.values())] or [row]


def _data_in(part: Any) -> Iterator[Any]:
    if isinstance(part, dict):
        yield from part.get("datasets", {}).values()
        if isinstance(part.get("data"), dict):
            yield part["data"].get("values")
        part = [value for key, value in part.items() if key not in ("data", "datasets")]
    if isinstance(part, list):
        for item in part:
            yield from _data_in(item)
