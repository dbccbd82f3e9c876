"""Reads a table from a file as people have it."""

import gzip
import zlib
from collections.abc import Collection
from io import BytesIO
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from dtrlib.base.errors import InputError, suggest
from dtrlib.cohorts.names import plain
from dtrlib.data.files.cells import to_frame
from dtrlib.data.files.delimited import read_delimited
from dtrlib.data.files.grid import Grid

MAX_FILE_BYTES = 2_000_000_000

_PYREADSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNSUPPORTED = (
    ".rds",
    ".rdata",
    ".rda",
    ".feather",
    ".arrow",
    ".pkl",
    ".json",
    ".jsonl",
    ".bz2",
    ".xz",
    ".zst",
    ".zip",
)


def read_table(
    path: str | Path,
    *,
    id: str | None = None,
    categorical: Collection[str] = (),
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    value_labels: bool = True,
    keep_codes: Collection[str] = (),
) -> pd.DataFrame:
    """Read CSV or TSV (gzipped too), Parquet, Excel, Stata, SAS or SPSS.

    What the file marks is detected. What it leaves ambiguous is refused, with the option that settles it.

    Parameters
    ----------
    path
        The file.
    id
        The column of ids, which are kept exactly.
    categorical
        Columns of levels, in which a word such as "None" beside numbers is a level and is not missing.
    encoding, decimal
        The encoding and the decimal mark of text.
    sheet
        The sheet of a workbook. The default is the only one with a table, or with the column of ids.
    value_labels
        Whether a Stata or SPSS column in which every code has a label is read as its labels. Flags never are.
    keep_codes
        Columns to exempt from `value_labels`.

    Returns
    -------
    DataFrame
        Indexed by `row`, the line or row number in the file. A column is numeric if all its values are numbers, and
        text otherwise. `attrs` holds `source`, the file's name, and `notes`, a sentence on each decision made.
    """
    path = Path(path)
    raw, suffix = _read_bytes(path), path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path.name}: {suffix} files are not read. Save the table as CSV or Parquet.")
    # The content outranks the name, because many an export called .xls is text.
    if raw.startswith(_WORKBOOK):
        from dtrlib.data.files.excel import read_excel

        grid = read_excel(raw, path.name, sheet, id)
    elif sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet '{sheet}'. Remove data.sheet.")
    elif suffix == ".parquet" or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        grid = _read_parquet(raw, path.name)
    elif suffix in _PYREADSTAT:
        from dtrlib.data.files.labelled import read_labelled

        exempt = {plain(name) for name in (*keep_codes, id) if name}
        grid = read_labelled(path, _PYREADSTAT[suffix], encoding, value_labels, exempt)
    else:
        grid = read_delimited(raw, path.name, encoding, id)
    table, notes = to_frame(grid, path.name, id=id, categorical=categorical, decimal=decimal)
    table.attrs = {"source": path.name, "notes": tuple(notes)}
    # Arrow keeps what it has freed, which for a large file is several times the table.
    del grid
    pa.default_memory_pool().release_unused()
    return table


def _read_bytes(path: Path) -> bytes:
    too_large = InputError(f"{path.name} has over {MAX_FILE_BYTES:,} bytes. Keep the columns needed, as Parquet.")
    try:
        if not path.is_file():
            neighbours = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"There is no data file {path}.{suggest(path.name, set(neighbours) - {path.name})}")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    unpacked = BytesIO()
    try:
        with gzip.open(BytesIO(raw)) as file:
            while block := file.read(1 << 24):
                if unpacked.tell() + len(block) > MAX_FILE_BYTES:
                    raise too_large
                unpacked.write(block)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is damaged or cut short ({error}). Copy or export it again.") from None
    return unpacked.getvalue()


def _read_parquet(raw: bytes, source: str) -> Grid:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(raw)).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} cannot be read as Parquet ({error}). Copy or export it again.") from None
    return Grid(table.column_names, [column.combine_chunks() for column in table.columns], np.arange(1, len(table) + 1))
