"""Splits lines of CSV and TSV into cells, keeps each row's line number, and lets no stray quote swallow a row.

Arrow's parser is quick, but forgives an open quote and counts no lines. So it gets only text whose quotes all stand
at the edges of values. Python's strict parser takes the rest, and says what is wrong.
"""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files.cells import MISSING

_QUOTE, _NEWLINE = b'"\n'
_DIGIT = re.compile(r"\d")


class Record(NamedTuple):
    line: int
    next_line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """What the opening lines of a file say about all of it."""

    source: str
    separator: str
    names: list[str]
    width: int
    """The cells in a row. Any beyond the names must be empty."""
    first_line: int
    """The line after the header."""
    title_rows: int
    sample: list[Record]


@dataclass(frozen=True)
class Split:
    columns: list[pa.Array]
    lines: Ints
    """The line on which each row starts. Empty rows are left out."""
    next_line: int
    rest: bytes
    """The start of a row that goes on in the next block."""
    has_line_breaks: bool


def split(data: bytes, line: int, layout: Layout, types: Mapping[int, pa.DataType], *, whole: bool = True) -> Split:
    """The columns at the places in `types`, from lines of which the first is number `line` and each ends in "\\n".

    A column may come back as text though `types` asks for more. If it asks for bytes, they need not be UTF-8.
    """
    spare = dict.fromkeys(range(len(layout.names), layout.width), pa.binary())
    wanted = {**types, **spare}
    found = _split_quickly(data, line, layout, wanted, whole) or _split_strictly(data, line, layout, wanted, whole)
    for column in found.columns[len(types) :]:
        if (filled := pc.match_substring_regex(column, r"\S").to_numpy(zero_copy_only=False)).any():
            raise _ragged(layout.source, found.lines[filled][0], layout.width, len(layout.names))
    del found.columns[len(types) :]
    return found


def _split_quickly(
    data: bytes, line: int, layout: Layout, types: Mapping[int, pa.DataType], whole: bool
) -> Split | None:
    text = np.frombuffer(data, np.uint8)
    quotes, breaks = np.flatnonzero(text == _QUOTE), np.flatnonzero(text == _NEWLINE)
    neighbours = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    at_edges = (neighbours == ord(layout.separator)) | (neighbours == _NEWLINE) | (neighbours == _QUOTE)
    last_lines = np.flatnonzero(np.searchsorted(quotes, breaks) % 2 == 0)
    if not at_edges.all() or not len(last_lines) or (whole and len(quotes) % 2):
        return None
    first_lines, ends = np.append(0, last_lines[:-1] + 1), breaks[last_lines]
    starts, size = np.append(0, ends[:-1] + 1), ends[-1] + 1
    long = np.flatnonzero(last_lines > first_lines)
    for row in long:  # Each may be several rows between two stray quotes, which `parse` refuses.
        list(parse(_as_text(data[starts[row] : ends[row]]), layout.separator, layout.source, line + first_lines[row]))

    columns = _parse_with_arrow(pa.py_buffer(data)[:size], layout, types, len(long) > 0)
    rows = np.flatnonzero(ends > starts)
    if columns is None or len(columns[0]) != len(rows):
        return None
    padding = f'{layout.separator}" \t'.encode()
    filled: Bools = np.ones(len(rows), bool)
    edges = (text[starts[rows]], text[starts[rows] + 1], text[ends[rows] - 1], text[ends[rows] - 2])
    for place in np.flatnonzero(np.isin(edges, [*padding, _NEWLINE], kind="table").all(axis=0)):
        filled[place] = bool(data[starts[rows[place]] : ends[rows[place]]].strip(padding))
    if not filled.all():
        columns, rows = [column.filter(filled) for column in columns], rows[filled]
    return Split(columns, line + first_lines[rows], line + int(last_lines[-1]) + 1, data[size:], len(long) > 0)


def _parse_with_arrow(
    data: pa.Buffer, layout: Layout, types: Mapping[int, pa.DataType], has_line_breaks: bool
) -> list[pa.Array] | None:
    named = {str(place): kind for place, kind in types.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(layout.width)))),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, newlines_in_values=has_line_breaks),
            pyarrow.csv.ConvertOptions(column_types=named, include_columns=list(named), null_values=MISSING),
        )
    except pa.ArrowInvalid:
        if pa.float64() not in types.values():
            return None
        words = pa.dictionary(pa.int32(), pa.string())
        as_words = {place: words if kind == pa.float64() else kind for place, kind in types.items()}
        return _parse_with_arrow(data, layout, as_words, has_line_breaks)
    return [column.combine_chunks() for column in table.columns]


def _split_strictly(data: bytes, line: int, layout: Layout, types: Mapping[int, pa.DataType], whole: bool) -> Split:
    records = parse(_as_text(data), layout.separator, layout.source, line, whole=whole)
    parts: dict[int, list[pa.Array]] = {place: [pa.array([], pa.binary())] for place in types}
    lines, next_line, has_line_breaks = [], line, False
    while batch := list(islice(records, 10_000)):
        for row in batch:
            if len(row.cells) != layout.width:
                raise _ragged(layout.source, row.line, len(row.cells), layout.width)
            lines.append(row.line)
            next_line, has_line_breaks = row.next_line, has_line_breaks or row.next_line > row.line + 1
        for place, column in parts.items():
            column.append(pa.array([row.cells[place].encode(errors="surrogateescape") for row in batch], pa.binary()))
    columns = [
        pa.concat_arrays(column).cast(pa.binary() if types[place] == pa.binary() else pa.string())
        for place, column in parts.items()
    ]
    rest = b"" if whole else data.split(b"\n", next_line - line)[-1]
    return Split(columns, np.array(lines, np.int64), next_line, rest, has_line_breaks)


def parse(text: str, separator: str, source: str, first_line: int = 1, *, whole: bool = True) -> Iterator[Record]:
    """The rows that are not empty. Unless the text is `whole`, it may end inside a row, which is then left out."""
    # Python's strict parser catches stray quotes, but it would also refuse a space after a closing one.
    padding = re.compile(rf'(?<=") +(?=[{separator}\n])')
    lines = (padding.sub("", line) if '" ' in line else line for line in lines_of(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            next_line = first_line + reader.line_num
            if next_line > line + 1 and _holds_rows(cells, separator):
                raise InputError(
                    f'{source}, row {line}: a quote (") opens a value that runs on to row {next_line - 1}, over what '
                    "look like rows of their own. Close the quote in its row, or take the line breaks out of the value."
                )
            if "".join(cells).strip():
                yield Record(line, next_line, cells)
            line = next_line
    except csv.Error as error:
        if whole or "end of data" not in str(error):
            raise InputError(
                f'{source}, row {line}: a quote (") is not closed where its value ends. Close it, or write a quote '
                'that is part of the value as "".'
            ) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a line inside a value has the cells of a row, with digits where this row has them.

    Two stray quotes, as in `"urgent` and `5"`, are sound CSV, and would make one value of all the rows between them.
    """
    numeric = [place for place, cell in enumerate(cells) if "\n" not in cell and _DIGIT.search(cell)]
    flat = (cell if "\n" in cell else cell.replace(separator, " ") for cell in cells)
    for line in separator.join(flat).split("\n")[1:]:
        if len(inner := line.split(separator)) >= len(cells):
            given = [inner[place] for place in numeric if inner[place].strip()]
            if all(map(_DIGIT.search, given)) and _DIGIT.search(line):
                return True
    return False


def lines_of(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _as_text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _ragged(source: str, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{source}, row {line}: {expected} values are expected, but this row has {found}. Give each row one value per "
        "column, put quotes around a value that holds the separator, and delete any notes below the table."
    )
