"""What to take from one table of the params: its columns found, its joins and its filter, as SQL over a batch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from dtrlib.base.errors import InputError, suggest
from dtrlib.cohorts.names import find_column
from dtrlib.data.records import sql
from dtrlib.data.records.files import File, Folder
from dtrlib.data.records.source_schema import Table
from dtrlib.expansion.expressions import Expression


@contextmanager
def under(key: str) -> Iterator[None]:
    """Say which key of the params an error from the block concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"records.{key}: {problem}" for problem in error.problems)) from None


def alias(column: str) -> str:
    """A column's name in SQL, which needs no quoting and keeps `pH` apart from `ph`."""
    return f"c{column.encode().hex()}"


@dataclass
class Side:
    """The table itself or one that is joined to it, with the columns that are needed of it."""

    name: str
    """What the query calls it."""
    files: Sequence[File]
    header: list[str]
    needed: set[str] = field(default_factory=set)

    def cell(self, column: str) -> str:
        for file in self.files if column not in self.needed else ():
            if (copies := file.header().count(column)) != 1:
                raise InputError(f"{file.name} must have one column '{column}', but has {copies}.")
        self.needed.add(column)
        return f"{self.name}.{alias(column)}"


class Query:
    """A SELECT, built column by column. Building it reads only headers, so mistakes show before a long scan.

    Every result has `row`, counted from 1 below the header, and `undecided`: the text that stands in place of a
    number which the filter needs, if there is one.
    """

    def __init__(self, table: Table, folder: Folder) -> None:
        self.file = table.file
        self.sides = [_side("batch", table.file, folder)]
        self.join_keys: list[str] = []
        self._joins = ""
        for file, column in table.join.items():
            self._join(_side(f"joined{len(self.sides)}", file, folder), column)
        self._outputs = {"row": "batch.row", "undecided": "NULL::VARCHAR"}
        self._filters = [
            sql.any_of(sql.is_like(self.cell(column), pattern) for pattern in patterns)
            for column, patterns in table.like.items()
        ]
        if table.where:
            self._where(table.where)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for side in self.sides for column in side.header))

    def cell(self, name: str, sides: Sequence[Side] = ()) -> str:
        """The column of this name in the table or, failing that, in the first joined table that has it."""
        sides = sides or self.sides
        for side in sides:
            if column := find_column(name, side.header):
                return side.cell(column)
        files = " or ".join(side.files[0].name for side in sides)
        known = (column for side in sides for column in side.header)
        raise InputError(f"There is no column '{name}' in {files}.{suggest(name, known) or self._show_header()}")

    def translate(self, text: str) -> sql.Translation:
        try:
            return sql.Translation(Expression(text, self.columns), self.cell)
        except InputError as error:
            raise InputError(*(f"{problem}{self._show_header()}" for problem in error.problems)) from None

    def select(self, **outputs: str) -> None:
        self._outputs |= outputs

    def select_time(self, name: str, column: str, time_format: str) -> None:
        """Add the outputs that `Clock.read` takes."""
        cell = self.cell(column)
        time = sql.time(cell, time_format)
        self._outputs |= {
            name: time.seconds,
            f"{name}_text": cell,
            f"{name}_zoned": time.zoned,
            f"{name}_swapped": f"CASE WHEN {name} IS NULL THEN {time.swapped} END",
        }

    def statement(self) -> str:
        outputs = ", ".join(f'{value} AS "{name}"' for name, value in self._outputs.items())
        return f"SELECT {outputs} FROM batch{self._joins} WHERE {' AND '.join(self._filters) or 'true'}"

    def _show_header(self) -> str:
        """So that a title above the header shows for what it is."""
        side = self.sides[0]
        return f" The first row of {side.files[0].name} must name its columns, and holds {side.header[:30]}."

    def _join(self, side: Side, column: str) -> None:
        ours, theirs = self.cell(column), self.cell(column, [side])
        self._joins += f" LEFT JOIN {side.name} ON {sql.key(ours)} = {sql.key(theirs)}"
        self.join_keys += side.needed
        self.sides.append(side)

    def _where(self, text: str) -> None:
        translation = self.translate(text)
        condition = translation.as_condition()
        garbled = translation.first_garbled()
        self._filters.append(f"coalesce({condition}, {garbled} IS NOT NULL)")
        self.select(undecided=f"CASE WHEN {condition} IS NULL THEN {garbled} END")


def _side(name: str, file: str, folder: Folder) -> Side:
    files = folder.find(file)
    return Side(name, files, files[0].header())
