"""Reads a table from a file as people have it."""

import gzip
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from dtrlib.base.errors import InputError, suggest
from dtrlib.base.machine import require_memory
from dtrlib.cohorts.names import plain
from dtrlib.workbench.data.files.cells import to_frame
from dtrlib.workbench.data.files.delimited import read_delimited
from dtrlib.workbench.data.files.grid import Grid, Options
from dtrlib.workbench.data.files.stream import GZIP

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
    missing_codes: Mapping[str, Collection[float | str]] | None = None,
    recode: Mapping[str, Mapping[str, str]] | None = None,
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
    missing_codes
        For each column, the values that stand for "no value", as in ``{"ph": [999]}``.
    recode
        For each column, what some texts count as, as in ``{"ph": {"<6.8": "6.8"}}``.

    Returns
    -------
    DataFrame
        Indexed by `row`, the line or row number in the file. A column is numeric if all its values are numbers, and
        text otherwise. `attrs` holds `source`, the file's name, and `notes`, a sentence on each decision made.
    """
    path = Path(path)
    options = Options(encoding, decimal, sheet, value_labels, id)
    grid = read_grid(path, options, keep_codes)
    table, notes = to_frame(grid, path.name, options, categorical, missing_codes or {}, recode or {})
    table.attrs = {"source": path.name, "notes": tuple(notes)}
    # Arrow keeps what it has freed, which for a large file is several times the table.
    del grid
    pa.default_memory_pool().release_unused()
    return table


def kind_of(path: Path, options: Options) -> str:
    """Workbook, parquet, labelled or text. The content outranks the name: many an export called .xls is text."""
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path.name}: {suffix} files are not read. Save the table as CSV or Parquet.")
    with _opening(path) as file:
        opening = file.read(4)
    if opening.startswith(_WORKBOOK):
        return "workbook"
    if options.sheet is not None:
        raise InputError(
            f"{path.name} is not a workbook, so it has no sheet '{options.sheet}'. Remove {options.section}.sheet."
        )
    if suffix == ".parquet" or opening == b"PAR1":
        return "parquet"
    return "labelled" if suffix in _PYREADSTAT else "text"


def read_grid(path: Path, options: Options, keep_codes: Collection[str] = ()) -> Grid:
    """The whole of a file, as it is stored."""
    match kind_of(path, options):
        case "workbook":
            from dtrlib.workbench.data.files.excel import read_excel

            return read_excel(_read_bytes(path), path.name, options)
        case "parquet":
            return _read_parquet(_read_bytes(path), path.name)
        case "labelled":
            from dtrlib.workbench.data.files.labelled import read_labelled

            _refuse_large(path, path.stat().st_size)
            exempt = {plain(name) for name in (*keep_codes, options.id) if name}
            return read_labelled(path, _PYREADSTAT[path.suffix.lower()], options, exempt)
    return read_delimited(_read_bytes(path), path.name, options)


@contextmanager
def _opening(path: Path) -> Iterator[BufferedIOBase]:
    """The file's bytes, unpacked."""
    try:
        if not path.is_file():
            neighbours = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"There is no data file {path}.{suggest(path.name, set(neighbours) - {path.name})}")
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek().startswith(GZIP) else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is damaged or cut short ({error}). Copy or export it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _read_bytes(path: Path) -> bytes:
    _refuse_large(path, size := path.stat().st_size)
    require_memory(2 * size, f"Keep only the columns of {path.name} that are needed, or use a larger machine.")
    unpacked = BytesIO()
    with _opening(path) as file:
        while block := file.read(1 << 24):
            _refuse_large(path, unpacked.tell() + len(block))
            unpacked.write(block)
    return unpacked.getvalue()


def _refuse_large(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path.name} has over {MAX_FILE_BYTES:,} bytes. Keep the columns needed, as Parquet.")


def _read_parquet(raw: bytes, source: str) -> Grid:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(raw)).read()
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} cannot be read as Parquet ({error}). Copy or export it again.") from None
    return Grid(table.column_names, [column.combine_chunks() for column in table.columns], np.arange(1, len(table) + 1))
