"""Runs queries over their files: one pass for each file, one batch in memory at a time."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.base.progress import progress
from dtrlib.data.records import sql
from dtrlib.data.records.files import Advance, File
from dtrlib.data.records.query import Query, Side, alias

BATCH_ROWS = 2**20
"""Enough rows to dwarf the cost of planning a query, and few enough to bound memory."""


@dataclass(frozen=True)
class Rows:
    """What a query took from one batch."""

    file: str
    read: int
    """How many rows the batch had before the filter."""
    table: pa.Table

    def __len__(self) -> int:
        return self.table.num_rows

    def numbers(self, name: str) -> Floats:
        return self.table[name].cast(pa.float64()).to_numpy()

    def true(self, name: str) -> Bools:
        return self.table[name].fill_null(False).to_numpy()

    def given(self, name: str) -> Bools:
        return self.table[name].is_valid().to_numpy()

    def example(self, among: Bools, complaint: str, **names: object) -> str:
        """The first such row and what is wrong with it. In `complaint`, `{x}` is its output x, or one of `names`."""
        row = self.table.filter(among).sort_by("row").slice(0, 1).to_pylist()[0]
        cells = {name: "" if value is None else value for name, value in row.items()}
        return f"{self.file}, row {row['row']:,}: {complaint.format_map(cells | names)}"


def connect() -> duckdb.DuckDBPyConnection:
    """A database that is handed batches in memory. It opens no file, fetches no extension and spills nothing."""
    database = duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False})
    database.execute("SET temp_directory = ''; SET enable_external_access = false")
    return database


def scan(queries: Sequence[Query]) -> Generator[tuple[Query, Rows], None, None]:
    """Each query's rows, batch by batch."""
    with connect() as database:
        cursors = {query: _cursor(database, query) for query in queries}
        for name in dict.fromkeys(query.file for query in queries):
            readers = [query for query in queries if query.file == name]
            for file, batch in _one_pass(readers):
                for query in readers:
                    yield query, Rows(file.name, batch.num_rows, _run(cursors[query], query, batch))


def _one_pass(readers: list[Query]) -> Iterator[tuple[File, pa.Table]]:
    """The columns that any of these queries needs from the table they share."""
    files = readers[0].sides[0].files
    columns = sorted(set().union(*(query.sides[0].needed for query in readers)))
    with progress(f"Reading {readers[0].file}", total=len(files)) as advance:
        for file in files:
            for batch in _batches(file, columns, advance):
                yield file, batch


def _batches(file: File, columns: list[str], advance: Advance) -> Iterator[pa.Table]:
    """The file under the names that queries use, with its rows numbered."""
    done, blocks = 0, []
    for block in file.blocks(columns, advance):
        rows = pa.array(np.arange(done + 1, done + 1 + block.num_rows))
        blocks.append(block.rename_columns(list(map(alias, block.column_names))).append_column("row", rows))
        done += block.num_rows
        if sum(map(len, blocks)) >= BATCH_ROWS:
            yield pa.concat_tables(blocks)
            blocks = []
    if blocks:
        yield pa.concat_tables(blocks)


def _cursor(database: duckdb.DuckDBPyConnection, query: Query) -> duckdb.DuckDBPyConnection:
    """A cursor that holds the query's joined tables, which are small enough to load whole."""
    cursor = database.cursor()
    cursor.execute("SET enable_progress_bar = false")
    for side, column in zip(query.sides[1:], query.join_keys, strict=True):
        cursor.register(side.name, _whole(side))
        keys = f"SELECT row, {sql.key(side.cell(column))} AS key FROM {side.name}"
        repeated = f"SELECT key FROM ({keys}) GROUP BY key HAVING count(key) > 1 ORDER BY min(row) LIMIT 1"
        if found := cursor.execute(repeated).fetchone():
            raise InputError(
                f"{side.files[0].name} has several rows with {column} {found[0]}, so it cannot be joined to "
                f"{query.file}. Join on a column that picks one row."
            )
    return cursor


def _whole(side: Side) -> pa.Table:
    batches = [batch for file in side.files for batch in _batches(file, sorted(side.needed), lambda _: None)]
    if not batches:
        raise InputError(f"{side.files[0].name} has no rows to join.")
    return pa.concat_tables(batches)


def _run(cursor: duckdb.DuckDBPyConnection, query: Query, batch: pa.Table) -> pa.Table:
    cursor.register("batch", batch)
    try:
        return pa.table(cursor.sql(query.statement()))
    except (duckdb.InvalidInputException, duckdb.ParserException) as error:
        raise InputError(f"{query.file} cannot be read as the params describe it: {error}") from None


def positions(values: pa.ChunkedArray, among: pd.Index) -> Ints:
    """Where each value is in the index; -1 where it is absent. Each distinct value is looked up once."""
    encoded = pc.dictionary_encode(values.combine_chunks(), null_encoding="encode")
    return among.get_indexer(encoded.dictionary.to_numpy(zero_copy_only=False))[encoded.indices.to_numpy()]
