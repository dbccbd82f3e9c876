"""What every reader of a file format hands back, and how the header is found in it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from dtrlib.base.arrays import Ints
from dtrlib.base.errors import InputError

HEADER_ROWS = 100
"""How far down the header may be."""

_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|\d+[-/.]\w+[-/.]\d+([ T].*)?")
"""Or a date: a row of records need hold no other number."""


@dataclass(frozen=True)
class Options:
    """What the params say about a file, where the file itself may not."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    value_labels: bool = True
    id: str | None = field(default=None, compare=False)
    """The column of ids, which are never read as measurements or labels."""
    section: str = field(default="data", compare=False)
    """Where these keys stand in the params, for messages."""
    joined: bool = field(default=False, compare=False)
    """Whether the file only lends columns to another, and so has no keys of its own."""

    @property
    def encoding_remedy(self) -> str:
        return f"Save the file as CSV in UTF-8, or name its encoding as {self.section}.encoding, such as cp1251 or gbk."

    def note_encoding(self, assumed: bool) -> tuple[str, ...]:
        note = f"The file is not UTF-8. It was read as Windows-1252; {self.section}.encoding names another encoding."
        return (note,) if assumed else ()


@dataclass(frozen=True)
class Grid:
    """Named columns as the file stores them. Their text is not interpreted yet."""

    names: list[str]
    columns: list[pa.Array]
    rows: Ints
    """The number by which the user finds each row in the file."""
    notes: tuple[str, ...] = ()
    likely_decimal: str = ""
    """The decimal mark that the format implies, if any, for when no value shows it."""


def tidy_text(text: str) -> str:
    """One spelling for accents and spaces, and no invisible characters."""
    return " ".join(re.sub("[\0\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).split())


def find_header(top: Sequence[Sequence[str]], numbers: Sequence[int], source: str) -> int:
    """The header's place among the first rows that are not empty, whose row `numbers` are given.

    It is the row with the most names above the data. A title, or a row of group names, has fewer.
    """
    filled = [[cell.strip() for cell in row if cell.strip()] for row in top]
    if not filled:
        raise InputError(f"{source} is empty.")
    words = [{cell for cell in row if not _NUMBER.fullmatch(cell)} for row in filled]
    width = max(map(len, filled))
    full = [place for place, row in enumerate(filled) if 2 * len(row) > width]
    # The first full row can be the header even if it has a number, such as a column called 2020.
    data = [place for place in full[1:] if len(words[place]) < len(filled[place])]
    header = max(range(data[0] if data else full[0] + 1), key=lambda place: len(words[place]))
    if 2 * len(words[header]) < len(filled[header]) or header < full[0]:
        raise InputError(f"{source}, row {numbers[full[0]]}: this is not a header. Add a row of column names above it.")
    return header


def note_title(rows_above_header: int) -> tuple[str, ...]:
    return (f"Rows above the header, skipped as a title: {rows_above_header}.",) if rows_above_header else ()
