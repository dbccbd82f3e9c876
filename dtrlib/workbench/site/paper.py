"""Reduce the HTML that a cell shows to what can be printed, in a form that Pandoc reads without loss."""

import re
import sys
from base64 import b64encode

from bs4 import BeautifulSoup, Tag

from dtrlib.base.errors import InputError
from dtrlib.workbench.site import exhibits

_UNPRINTABLE = ["script", "svg", "iframe", "canvas", "object", "embed", "video", "audio"]


def printable(html: str) -> str:
    document = exhibits.parse(html)
    for unseen in document.select("style, .dtr-chart script"):
        unseen.decompose()
    if found := document.find(_UNPRINTABLE):
        raise InputError(
            f"Word cannot hold an output with <{found.name}>. Show it as a chart, a table or an image, or put its "
            'cell in a part marked {.content-visible when-format="html"}.'
        )
    for picture in document.find_all("img"):
        if (content := exhibits.embedded(picture)) and content[0] == "svg":
            picture["src"] = f"data:image/png;base64,{b64encode(exhibits.for_print(content[1])).decode()}"
    for table in document.find_all("table"):
        _simplify(table, document)
    for wrapper in document.select("div:not([custom-style]), span"):
        wrapper.unwrap()
    return str(document)


def _simplify(table: Tag, document: BeautifulSoup) -> None:
    for footer in table.find_all("tfoot"):
        for note in reversed(footer.find_all("tr")):
            text = " ".join(note.get_text().split())
            table.insert_after(document.new_tag("div", attrs={"custom-style": "Table Note"}, string=text))
        footer.decompose()
    for cell in table.find_all(["th", "td"]):
        looks = " ".join([*cell.get_attribute_list("class"), str(cell.get("style", ""))])
        side = re.search(r"(?:gt_|text-align: ?)(left|right|center)", looks)
        cell.attrs = {name: value for name, value in cell.attrs.items() if name in ("rowspan", "colspan")}
        cell["align"] = side[1] if side else "left"
        if cell.name == "th" and cell.find_parent("tbody"):  # Pandoc would take its row for a second heading.
            plain = cell.wrap(document.new_tag("td"))
            cell.name, cell.attrs, plain.attrs = "strong", {}, cell.attrs
    for columns in table.find_all("colgroup"):
        columns.decompose()
    table.attrs = {}


if __name__ == "__main__":  # As quarto_filter.lua runs it.
    try:
        sys.stdout.buffer.write(printable(sys.stdin.buffer.read().decode()).encode())
    except InputError as error:
        sys.exit(str(error))
