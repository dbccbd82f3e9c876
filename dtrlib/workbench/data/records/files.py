"""Finds the files of records, and streams the columns that are asked for. `data.files` knows the formats."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from dtrlib.base.arrays import Ints
from dtrlib.base.errors import InputError, suggest
from dtrlib.workbench.data.files.cells import is_text
from dtrlib.workbench.data.files.decimals import Numerals
from dtrlib.workbench.data.files.grid import HEADER_ROWS, Grid, Options, tidy_text
from dtrlib.workbench.data.files.read import kind_of, read_grid
from dtrlib.workbench.data.files.stream import Stream

BLOCK_ROWS = 2**16

Advance = Callable[[float], None]
Block = tuple[list[pa.Array], Ints]
"""Some rows of some columns as they are stored, and the number by which the user finds each row."""


class File(Protocol):
    """One file, or a data frame that stands in for one."""

    name: str
    options: Options

    @property
    def header(self) -> list[str]: ...

    @property
    def marks(self) -> set[str]:
        """The decimal marks that its first rows show or, failing that, its format implies."""

    @property
    def notes(self) -> tuple[str, ...]: ...

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[Block]:
        """`advance` is told each fraction of the file that has been read."""


@dataclass
class Folder:
    """Finds the files that the params name. A data frame in `tables` replaces the file of its name."""

    root: Path | None
    tables: Mapping[str, pd.DataFrame]
    counts: Counter[str] = field(default_factory=Counter)
    """What was decided about cells of these files, and how often."""
    _opened: dict[tuple[str, Options], File] = field(default_factory=dict)

    def find(self, name: str, options: Options) -> Sequence[File]:
        found = self.locate(name)
        for each in found:
            if (each, options) not in self._opened:
                self._opened[each, options] = self._open(each, options)
        return [self._opened[each, options] for each in found]

    def locate(self, name: str) -> list[str]:
        """The names of the files that a name or a pattern stands for."""
        if name in self.tables:
            return [name]
        if self.root is None:
            raise InputError(f"records.root must name the folder that holds {name}.{suggest(name, self.tables)}")
        if not self.root.is_dir():
            raise InputError(
                f"records.root: there is no folder {self.root}. Put the records there, or say where they are "
                "with --set records.root=FOLDER."
            )
        name = name.replace("\\", "/")
        if re.match("/|[A-Za-z]:/", name):
            raise InputError(f"{name}: name the files of records relative to records.root.")
        # People unpack their downloads, or have not yet.
        for spelling in (name, name.removesuffix(".gz"), f"{name}.gz"):
            paths = _matches(self.root, spelling) if "*" in name else [self.root / spelling]
            if found := [path.relative_to(self.root).as_posix() for path in paths if path.is_file()]:
                return found
        nearby = (path.relative_to(self.root).as_posix() for path in (self.root / name).parent.glob("*"))
        raise InputError(f"There is no file {name} in records.root, {self.root}.{suggest(name, nearby)}")

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence on each decision that was made in reading."""
        on_files = (f"{file.name}: {note}" for file in self._opened.values() for note in file.notes)
        return (*dict.fromkeys(on_files), *(f"{what}: {count:,}." for what, count in self.counts.items() if count))

    def _open(self, name: str, options: Options) -> File:
        if name in self.tables:
            return _Frame(name, options, self.tables[name])
        assert self.root
        match kind_of(path := self.root / name, options):
            case "text":
                return _Delimited(name, options, path)
            case "parquet":
                return _Parquet(name, options, path)
        return _Whole(name, options, path)


def _matches(root: Path, pattern: str) -> list[Path]:
    """Only `*` is special, and `**` reaches any depth. Windows and macOS leave hidden companions beside a file."""
    *folders, last = re.sub(r"[\[?]", r"[\g<0>]", pattern).split("/")
    folders = [part if part == "**" else re.sub(r"\*+", "*", part) for part in folders] + ["**"] * ("**" in last)
    paths = root.glob("/".join([*folders, re.sub(r"\*+", "*", last)]))
    return sorted({path for path in paths if not path.name.startswith(("~$", "._", ".~lock"))})


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} cannot be read: {error}. Check that the file is whole.") from None


@dataclass(eq=False)
class _Delimited:
    name: str
    options: Options
    path: Path

    @cached_property
    def _stream(self) -> Stream:
        return Stream(self.path, self.name, self.options)

    @cached_property
    def header(self) -> list[str]:
        with _reading(self.name):
            return list(map(tidy_text, self._stream.layout.names))

    @cached_property
    def marks(self) -> set[str]:
        layout = self._stream.layout
        cells = pa.array([cell.strip() for row in layout.sample for cell in row.cells], pa.string())
        return Numerals(cells).marks or ({"."} if layout.separator == "," else set())

    @property
    def notes(self) -> tuple[str, ...]:
        return self._stream.notes

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[Block]:
        with _reading(self.name):
            yield from self._stream.blocks(list(map(self.header.index, columns)), advance)


@dataclass(eq=False)
class _Whole:
    """A workbook, or a file of Stata, SAS or SPSS, which is read at once."""

    name: str
    options: Options
    path: Path

    @cached_property
    def _grid(self) -> Grid:
        return read_grid(self.path, self.options)

    @cached_property
    def header(self) -> list[str]:
        return list(map(tidy_text, self._grid.names))

    @cached_property
    def marks(self) -> set[str]:
        texts = (column[:HEADER_ROWS].drop_null() for column in self._grid.columns if is_text(column.type))
        return {mark for column in texts for mark in Numerals(column).marks}

    @property
    def notes(self) -> tuple[str, ...]:
        return self._grid.notes

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[Block]:
        yield [self._grid.columns[self.header.index(name)] for name in columns], self._grid.rows
        advance(1)


class _Typed:
    """What programs write has decimal points, and leaves nothing to decide."""

    notes: tuple[str, ...] = ()

    @property
    def marks(self) -> set[str]:
        return {"."}


@dataclass(eq=False)
class _Parquet(_Typed):
    name: str
    options: Options
    path: Path

    @cached_property
    def _names(self) -> list[str]:
        with _reading(self.name):
            return pyarrow.parquet.read_schema(self.path).names

    @cached_property
    def header(self) -> list[str]:
        return list(map(tidy_text, self._names))

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[Block]:
        stored, done = [self._names[self.header.index(name)] for name in columns], 0
        with _reading(self.name), pyarrow.parquet.ParquetFile(self.path) as file:
            for batch in file.iter_batches(BLOCK_ROWS, columns=stored):
                yield [batch[name] for name in stored], done + np.arange(1, len(batch) + 1)
                done += len(batch)
                advance(len(batch) / file.metadata.num_rows)


@dataclass(eq=False)
class _Frame(_Typed):
    name: str
    options: Options
    frame: pd.DataFrame

    @property
    def header(self) -> list[str]:
        return [name for name in self.frame.columns if isinstance(name, str)]

    def blocks(self, columns: list[str], advance: Advance) -> Iterator[Block]:
        for first in range(0, len(self.frame), BLOCK_ROWS):
            rows = self.frame.iloc[first : first + BLOCK_ROWS]
            with _reading(self.name):
                yield [_as_array(rows[name]) for name in columns], first + np.arange(1, len(rows) + 1)
            advance(len(rows) / len(self.frame))


def _as_array(column: pd.Series) -> Any:
    # A column of objects may mix text and numbers, which Arrow does not take.
    array = pa.array(column.astype("string") if column.dtype == object else column)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
