"""Runs queries over their files: one pass for each file, one batch in memory at a time."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.progress import progress
from dtrlib.workbench.data.records import sql
from dtrlib.workbench.data.records.cells import Batch, as_ids, batches
from dtrlib.workbench.data.records.files import Advance, File
from dtrlib.workbench.data.records.query import Query, Side, alias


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
        return f"{self.file}, row {row['row']}: {complaint.format_map(cells | names)}"


def connect() -> duckdb.DuckDBPyConnection:
    """A database that is handed batches in memory. It opens no file, fetches no extension and spills nothing."""
    database = duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False})
    database.execute("SET temp_directory = ''; SET enable_external_access = false")
    return database


def scan(queries: Sequence[Query]) -> Generator[tuple[Query, Rows], None, None]:
    """Each query's rows, batch by batch."""
    with connect() as database:
        runners = [_Runner(database, query) for query in queries]
        for files in dict.fromkeys(tuple(query.sides[0].files) for query in queries):
            readers = [runner for runner in runners if tuple(runner.query.sides[0].files) == files]
            with progress(f"Reading {readers[0].query.file}", total=len(files)) as advance:
                batch = None
                for batch in _one_pass(files, [runner.query.sides[0] for runner in readers], advance):
                    for runner in readers:
                        yield runner.query, runner.run(batch)
            if batch is None and hasattr(files[0], "path"):
                message = f"{readers[0].query.file} has a header and no rows, as a failed export may. Check it."
                warnings.warn(message, AnalysisWarning, stacklevel=2)


def _one_pass(files: Sequence[File], sides: list[Side], advance: Advance) -> Iterator[Batch]:
    """The columns that any of these sides needs from the files they share."""
    for file in files:
        needed = sorted({side.spelling(column, file) for side in sides for column in side.needed})
        numeric = {side.spelling(column, file) for side in sides for column in side.numeric}
        yield from batches(file, needed, numeric, advance)


class _Runner:
    """A query with a cursor that holds its joined tables, which are small enough to load whole."""

    def __init__(self, database: duckdb.DuckDBPyConnection, query: Query) -> None:
        self.query, self._cursor = query, database.cursor()
        self._cursor.execute("SET enable_progress_bar = false")
        self._doubts: dict[tuple[str, str], str] = {}
        for side, column in zip(query.sides[1:], query.join_keys, strict=True):
            tables = [self._table(side, batch) for batch in _one_pass(side.files, [side], lambda _: None)]
            if not tables:
                raise InputError(f"{side.files[0].name} has no rows to join.")
            self._cursor.register(side.name, pa.concat_tables(tables))
            self._refuse_repeats(side, column)

    def run(self, batch: Batch) -> Rows:
        query = self.query
        self._cursor.register("batch", self._table(query.sides[0], batch))
        try:
            rows = Rows(batch.file.name, len(batch.rows), pa.table(self._cursor.sql(query.statement())))
        except (duckdb.InvalidInputException, duckdb.ParserException) as error:
            raise InputError(f"{query.file} cannot be read as the params describe it: {error}") from None
        for place, (side, column) in enumerate(query.numeric):
            if (found := rows.given(f"doubtful_{place}")).any():
                complaint = f"in column {{column}}, '{{doubtful_{place}}}' {{doubt}}"
                raise InputError(rows.example(found, complaint, column=column, doubt=self._doubts[side.name, column]))
        if query.join_keys:
            (unmatched,) = self._cursor.execute(query.count_unmatched()).fetchall()
            for side, count in zip(query.sides[1:], unmatched, strict=True):
                query.counts[f"{query.section}: rows of {query.file} that match none of {side.files[0].name}"] += count
        return rows

    def _table(self, side: Side, batch: Batch) -> pa.Table:
        """The batch under the names that queries use, with what the params replace."""
        columns = {"row": pa.array(batch.rows)}
        for column in sorted(side.needed):
            name = side.spelling(column, batch.file)
            cells = batch.columns[name]
            if replacements := side.replacements.get(column):
                where = f"{self.query.section}: column '{column}'"
                cells = replacements.apply(cells, self.query.counts, where)
            columns[alias(column)] = as_ids(cells.text, batch, name) if column in side.keys else cells.text
            if column in side.numeric:
                columns[f"{alias(column)}_number"] = cells.numbers
                self._doubts[side.name, column] = batch.doubts.get(name, "")
        return pa.table(columns)

    def _refuse_repeats(self, side: Side, column: str) -> None:
        keys = f"SELECT row, {sql.key(side.cell(column))} AS key FROM {side.name}"
        repeated = f"SELECT key FROM ({keys}) GROUP BY key HAVING count(key) > 1 ORDER BY min(row) LIMIT 1"
        if found := self._cursor.execute(repeated).fetchone():
            raise InputError(
                f"{side.files[0].name} has several rows with {column} {found[0]}, so it cannot be joined to "
                f"{self.query.file}. Join on a column that picks one row."
            )


def positions(values: pa.ChunkedArray, among: pd.Index) -> Ints:
    """Where each value is in the index; -1 where it is absent. Each distinct value is looked up once."""
    encoded = pc.dictionary_encode(values.combine_chunks(), null_encoding="encode")
    return among.get_indexer(encoded.dictionary.to_numpy(zero_copy_only=False))[encoded.indices.to_numpy()]
