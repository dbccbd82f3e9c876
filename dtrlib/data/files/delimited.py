"""Splits CSV and TSV into cells of text, and keeps each row's line number."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from dtrlib.base.arrays import Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.names import plain
from dtrlib.data.files.cells import MISSING
from dtrlib.data.files.decimals import matches
from dtrlib.data.files.encoding import decode
from dtrlib.data.files.grid import HEADER_ROWS, Grid, find_header, note_title, tidy_text

# On a tie the comma comes last, because it is also a decimal mark.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\t;|, ]*(?=\n)', re.IGNORECASE)
_LONG_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]{4,}")
_REMEDY = "Save the file as CSV in UTF-8, or name its encoding as data.encoding, such as cp1251 or gbk."

Record = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""


def read_delimited(raw: bytes, source: str, encoding: str | None, id: str | None) -> Grid:
    text, assumed = decode(raw, source, encoding=encoding, remedy=_REMEDY)
    text = text.rstrip("\n\x1a")  # Old Windows programs end a file with Ctrl-Z.
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], text[hint.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))

    top = list(islice(_records(text, separator, source), HEADER_ROWS))
    place = find_header([cells for _, cells in top], [line for line, _ in top], source)
    names, sample = top[place][1], top[place + 1 :]
    if len(names) < 2:
        raise InputError(f"{source} has one column only. Separate its columns with commas, semicolons or tabs.")
    if not sample:
        raise InputError(f"{source} has a header and no rows.")

    width, first_line = _width(names, sample), sample[0][0]
    body = text.split("\n", first_line - 1)[-1]
    floats = _long_decimals(names, sample, id)
    columns, rows = (
        (floats and _split_quickly(body, first_line, separator, width, floats))
        or _split_quickly(body, first_line, separator, width, floats=())
        or _split(body, first_line, separator, width, source)
    )
    for column in columns[len(names) :]:
        if (filled := ~matches(column.cast(pa.string()), r"\s*")).any():
            raise _ragged(source, rows[filled][0], width, len(names))

    notes = note_title(place)
    if assumed:
        notes += ("The file is not UTF-8. It was read as Windows-1252; data.encoding names another encoding.",)
    if any(column.type == pa.string() and matches(column, r"(?s).*\n.*").any() for column in columns):
        notes += ("Some quoted values run over several lines. Each was read as one value.",)
    return Grid(names[:width], columns[: len(names)], rows, notes, "." if separator == "," or floats else "")


def _width(names: list[str], sample: list[Record]) -> int:
    """The number of cells in a row. A separator may end the header only, or the rows only, if all rows agree."""
    named = max((count for count, name in enumerate(names, 1) if name.strip()), default=0)
    usual = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
    return usual if usual >= named else len(names)


def _long_decimals(names: list[str], sample: list[Record], id: str | None) -> set[int]:
    """The columns with values such as 7.2543, which are plainly numbers and too varied to be read quickly as text."""
    return {
        place
        for _, cells in sample
        for place, (name, cell) in enumerate(zip(names, cells, strict=False))
        if _LONG_DECIMAL.fullmatch(cell) and plain(tidy_text(name)) != plain(id)
    }


def _regularity(text: str, separator: str) -> int:
    """How many of the first lines this separator splits into the same number of cells."""
    try:
        rows = csv.reader(islice(_lines(text), HEADER_ROWS), delimiter=separator, skipinitialspace=True)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
    except csv.Error:
        return 0


def _split_quickly(
    body: str, first_line: int, separator: str, width: int, floats: Collection[int]
) -> tuple[list[pa.Array], Ints] | None:
    """Arrow's parser, which gives no line numbers and so serves only where every line is one whole row."""
    if '"' in body and (f'{separator} "' in body or body.count('"') % 2):
        return None
    text = pa.dictionary(pa.int32(), pa.string())
    types = {str(place): pa.float64() if place in floats else text for place in range(width)}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=list(types)),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values='"' in body),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=MISSING),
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


def _ragged(source: str, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{source}, row {line}: {expected} values are expected, but this row has {found}. Give each row one value per "
        "column, put quotes around a value that holds the separator, and delete any notes below the table."
    )
