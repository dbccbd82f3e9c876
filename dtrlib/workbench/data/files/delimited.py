"""Finds how CSV and TSV are laid out, and reads a whole file of them."""

import csv
import re
from collections import Counter
from itertools import islice

import pyarrow as pa

from dtrlib.base.errors import InputError
from dtrlib.cohorts.names import plain
from dtrlib.workbench.data.files.encoding import decode
from dtrlib.workbench.data.files.grid import HEADER_ROWS, Grid, Options, find_header, note_title, tidy_text
from dtrlib.workbench.data.files.rows import Layout, Record, lines_of, parse, split

# On a tie the comma comes last, because it is also a decimal mark.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\t;|, ]*(?=\n)', re.IGNORECASE)
_LONG_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]{4,}")


def read_delimited(raw: bytes, source: str, options: Options) -> Grid:
    text, assumed = decode(raw, source, encoding=options.encoding, remedy=options.encoding_remedy)
    text = text.rstrip("\n\x1a") + "\n"  # Old Windows programs end a file with Ctrl-Z.
    layout = find_layout(text, source)
    if len(layout.names) < 2:
        raise InputError(f"{source} has one column only. Separate its columns with commas, semicolons or tabs.")
    if not layout.sample:
        raise InputError(f"{source} has a header and no rows.")

    body = text.split("\n", layout.first_line - 1)[-1].encode()
    floats, words = _long_decimals(layout, options.id), pa.dictionary(pa.int32(), pa.string())
    types = {place: pa.float64() if place in floats else words for place in range(len(layout.names))}
    found = split(body, layout.first_line, layout, types)

    notes = note_layout(layout, found.has_line_breaks) + options.note_encoding(assumed)
    return Grid(layout.names, found.columns, found.lines, notes, "." if layout.separator == "," or floats else "")


def note_layout(layout: Layout, has_line_breaks: bool) -> tuple[str, ...]:
    line_breaks = ("Some quoted values run over several lines. Each was read as one value.",)
    return note_title(layout.title_rows) + line_breaks * has_line_breaks


def find_layout(text: str, source: str, *, whole: bool = True) -> Layout:
    """The separator and the header, from a file's text or, if that is not `whole`, from its opening lines."""
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], text[hint.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    top = list(islice(parse(text, separator, source, whole=whole), HEADER_ROWS))
    place = find_header([row.cells for row in top], [row.line for row in top], source)
    header, sample = top[place], top[place + 1 :]
    width = _width(header.cells, sample)
    return Layout(source, separator, header.cells[:width], width, header.next_line, place, sample)


def _width(names: list[str], sample: list[Record]) -> int:
    """The number of cells in a row. A separator may end the header only, or the rows only, if all rows agree."""
    named = max((count for count, name in enumerate(names, 1) if name.strip()), default=0)
    usual = Counter(len(row.cells) for row in sample).most_common(1)
    return usual[0][0] if usual and usual[0][0] >= named else len(names)


def _long_decimals(layout: Layout, id: str | None) -> set[int]:
    """The columns with values such as 7.2543, which are plainly numbers and too varied to be read quickly as text."""
    return {
        place
        for row in layout.sample
        for place, (name, cell) in enumerate(zip(layout.names, row.cells, strict=False))
        if _LONG_DECIMAL.fullmatch(cell) and plain(tidy_text(name)) != plain(id)
    }


def _regularity(text: str, separator: str) -> int:
    """How many of the first lines this separator splits into the same number of cells."""
    try:
        rows = csv.reader(islice(lines_of(text), HEADER_ROWS), delimiter=separator, skipinitialspace=True)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
    except csv.Error:
        return 0
