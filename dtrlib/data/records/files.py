"""Tables of any size as a stream of blocks of text, holding only the columns asked for.

Every format becomes text so that one set of rules decides what is a number or a time, and no reader guesses a type.
"""

import codecs
import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from dtrlib.base.errors import InputError, suggest

BLOCK_BYTES = 2**22
BLOCK_ROWS = 2**16

Advance = Callable[[float], None]


class File(Protocol):
    """One file, or a data frame that stands in for one."""

    @property
    def name(self) -> str: ...

    def header(self) -> list[str]: ...

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[pa.Table]:
        """The columns as text. `advance` is told each fraction of the file that has been read."""


@dataclass(frozen=True)
class Folder:
    """Finds the files that the params name. A data frame in `tables` replaces the file of its name."""

    root: Path | None
    tables: Mapping[str, pd.DataFrame]

    def find(self, name: str) -> Sequence[File]:
        if name in self.tables:
            return [_Frame(name, self.tables[name])]
        if self.root is None:
            raise InputError(f"records.root must name the folder that holds {name}.{suggest(name, self.tables)}")
        if not self.root.is_dir():
            raise InputError(
                f"records.root: there is no folder {self.root}. Put the records there, or say where they are "
                "with --set records.root=FOLDER."
            )
        if Path(name).is_absolute():
            raise InputError(f"{name}: name the files of records relative to records.root.")
        # People unpack their downloads, or have not yet.
        spellings = (name, name.removesuffix(".gz"), f"{name}.gz")
        for spelling in spellings:
            paths = sorted(self.root.glob(spelling)) if "*" in name else [self.root / spelling]
            if found := [_open(path.relative_to(self.root).as_posix(), path) for path in paths if path.is_file()]:
                return found
        nearby = (path.relative_to(self.root).as_posix() for path in (self.root / name).parent.glob("*"))
        raise InputError(f"There is no file {name} in records.root, {self.root}.{suggest(name, nearby)}")


def _open(name: str, path: Path) -> File:
    if path.suffix.lower() == ".parquet":
        return _Parquet(name, path)
    if re.search(r"\.(csv|tsv|txt)(\.gz)?$", name, re.IGNORECASE):
        return _Delimited(name, path)
    raise InputError(f"{name}: records must be in .csv, .tsv or .txt files, which may be gzipped, or in .parquet.")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, csv.Error) as error:
        raise InputError(
            f"{name} cannot be read: {error}. Check that the file is whole, that its text is UTF-8 and that every "
            "row has as many fields as the header."
        ) from None


@dataclass(frozen=True)
class _Delimited:
    name: str
    path: Path

    @contextmanager
    def _stream(self) -> Iterator[tuple[Any, Any]]:
        """The file on disk, whose position tells the progress, and its unpacked bytes."""
        with _reading(self.name), pa.OSFile(str(self.path)) as raw:
            yield raw, pa.CompressedInputStream(raw, "gzip") if self.path.suffix.lower() == ".gz" else raw

    @cached_property
    def _dialect(self) -> tuple[str, str, list[str]]:
        """The encoding, the delimiter and the header."""
        with self._stream() as (_, stream):
            opening = stream.read(2**20)
            encoding = "utf-16" if opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf8"
            line = re.split("[\r\n]", opening.decode(encoding, "replace").lstrip("\ufeff"), maxsplit=1)[0]
            delimiter = max(",\t;|", key=line.count)
            return encoding, delimiter, next(csv.reader([line], delimiter=delimiter))

    def header(self) -> list[str]:
        return self._dialect[2]

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[pa.Table]:
        encoding, delimiter, _ = self._dialect
        options = (
            pyarrow.csv.ReadOptions(encoding=encoding, block_size=BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string())),
        )
        with self._stream() as (raw, stream), pyarrow.csv.open_csv(stream, *options) as reader:
            size, done = raw.size(), 0
            for batch in reader:
                yield pa.Table.from_batches([batch])
                position = raw.tell()
                advance((position - done) / size)
                done = position


@dataclass(frozen=True)
class _Parquet:
    name: str
    path: Path

    def header(self) -> list[str]:
        with _reading(self.name):
            return pyarrow.parquet.read_schema(self.path).names

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[pa.Table]:
        with _reading(self.name), pyarrow.parquet.ParquetFile(self.path) as file:
            for batch in file.iter_batches(BLOCK_ROWS, columns=columns):
                yield pa.table({name: _as_text(batch[name]) for name in columns})
                advance(batch.num_rows / file.metadata.num_rows)


@dataclass(frozen=True)
class _Frame:
    name: str
    frame: pd.DataFrame

    def header(self) -> list[str]:
        return [name for name in self.frame.columns if isinstance(name, str)]

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[pa.Table]:
        for first in range(0, len(self.frame), BLOCK_ROWS):
            rows = self.frame.iloc[first : first + BLOCK_ROWS]
            # A column of objects may mix text and numbers, which Arrow does not take.
            typed = {
                name: rows[name].astype("string") if rows[name].dtype == object else rows[name] for name in columns
            }
            with _reading(self.name):
                batch = pa.table({name: _as_text(pa.array(column)) for name, column in typed.items()})
            yield batch
            advance(len(rows) / len(self.frame))


def _as_text(column: Any) -> Any:
    if pa.types.is_duration(column.type):
        raise pa.ArrowInvalid("a column of durations hides its unit, so give offsets as plain numbers")
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    text = column.cast(pa.string())
    if pa.types.is_float64(column.type):
        # Ids become floats wherever one is missing, and must not then be written as 1.2e+10.
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
        text = pc.if_else(whole, column.cast(pa.int64(), safe=False).cast(pa.string()), text)
    return text
