"""Splits CSV and TSV into cells of text, and keeps each row's line number."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from dtrlib.arrays import Ints
from dtrlib.data.encoding import decode
from dtrlib.data.grid import HEADER_ROWS, Grid, find_header, note_title
from dtrlib.errors import InputError

# On a tie the comma comes last, because it is also a decimal mark.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\t;|, ]*(?=\n)', re.IGNORECASE)
_REMEDY = "Save the file as CSV in UTF-8, or name its encoding as data.encoding, such as cp1251 or gbk."

Record = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""


def read_delimited(raw: bytes, source: str, encoding: str | None) -> Grid:
    text, assumed = decode(raw, source, encoding=encoding, remedy=_REMEDY)
    text = text.rstrip("\n\x1a")  # Old Windows programs end a file with Ctrl-Z.
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], text[hint.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))

    top = list(islice(_records(text, separator, source), HEADER_ROWS))
    place = find_header([cells for _, cells in top], [line for line, _ in top], source)
    names = top[place][1]
    if len(names) < 2:
        raise InputError(f"{source} has one column only. Separate its columns with commas, semicolons or tabs.")
    if place + 1 == len(top):
        raise InputError(f"{source} has a header and no rows.")

    # A separator may end the header only, or the rows only, as long as all rows agree.
    named = max((count for count, name in enumerate(names, 1) if name.strip()), default=0)
    first_line, width = top[place + 1][0], Counter(len(cells) for _, cells in top[place + 1 :]).most_common(1)[0][0]
    width = width if width >= named else len(names)
    body = text.split("\n", first_line - 1)[-1]
    columns, rows = _split_quickly(body, first_line, separator, width) or _split(
        body, first_line, separator, width, source
    )
    for column in columns[len(names) :]:
        for row, cell in zip(rows, column.to_pylist(), strict=True):
            if cell.strip():
                raise _ragged(source, row, width, len(names))

    notes = note_title(place)
    if assumed:
        notes += ("The file is not UTF-8. It was read as Windows-1252; data.encoding names another encoding.",)
    if body.count("\n") >= len(rows) and any("\n" in cell for column in columns for cell in _distinct(column)):
        notes += ("Some quoted values run over several lines. Each was read as one value.",)
    return Grid(names[:width], columns[: len(names)], rows, notes, likely_decimal="." if separator == "," else "")


def _regularity(text: str, separator: str) -> int:
    """How many of the first lines this separator splits into the same number of cells."""
    try:
        rows = csv.reader(islice(_lines(text), HEADER_ROWS), delimiter=separator, skipinitialspace=True)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
    except csv.Error:
        return 0


def _split_quickly(body: str, first_line: int, separator: str, width: int) -> tuple[list[pa.Array], Ints] | None:
    """Arrow's parser, which gives no line numbers and so serves only where every line is one whole row."""
    if '"' in body and (f'{separator} "' in body or body.count('"') % 2):
        return None
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values='"' in body),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + 1:
        return None
    return [column.combine_chunks() for column in table.columns], first_line + np.arange(len(table))


def _split(body: str, first_line: int, separator: str, width: int, source: str) -> tuple[list[pa.Array], Ints]:
    records = _records(body, separator, source, first_line)
    lines, batches = [], []
    while batch := list(islice(records, 10_000)):
        for line, cells in batch:
            if len(cells) != width:
                raise _ragged(source, line, len(cells), width)
            lines.append(line)
        batches.append([pa.array(column, pa.string()) for column in zip(*(cells for _, cells in batch), strict=True)])
    return [pa.concat_arrays(parts) for parts in zip(*batches, strict=True)], np.array(lines)


def _records(text: str, separator: str, source: str, first_line: int = 1) -> Iterator[Record]:
    """The rows that are not empty."""
    # Python's strict parser catches stray quotes, but it would also refuse a space after a closing one.
    padding = re.compile(rf'(?<=") +(?=[{separator}\n])')
    lines = (padding.sub("", line) if '" ' in line else line for line in _lines(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f'{source}, row {line}: a quote (") is not closed where its value ends. Close it, or write a quote that '
            'is part of the value as "".'
        ) from None


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _distinct(column: pa.Array) -> list[str]:
    return column.unique().to_pylist()


def _ragged(source: str, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{source}, row {line}: {expected} values are expected, but this row has {found}. Give each row one value per "
        "column, put quotes around a value that holds the separator, and delete any notes below the table."
    )
