"""What to take from one table of the params: its columns found, its joins and its filter, as SQL over a batch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from dtrlib.base.errors import InputError, suggest
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.names import find_column
from dtrlib.workbench.data.durations import SECONDS_IN
from dtrlib.workbench.data.files.grid import Options, tidy_text
from dtrlib.workbench.data.records import sql
from dtrlib.workbench.data.records.cells import Replacements
from dtrlib.workbench.data.records.files import File, Folder
from dtrlib.workbench.data.records.source_schema import Table
from dtrlib.workbench.data.timeline.clock import TimeColumn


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
    needed: set[str] = field(default_factory=set)
    numeric: set[str] = field(default_factory=set)
    """The needed columns that are read as numbers."""
    keys: set[str] = field(default_factory=set)
    """Those that hold ids."""
    replacements: dict[str, Replacements] = field(default_factory=dict)

    @property
    def header(self) -> list[str]:
        return self.files[0].header

    def spelling(self, column: str, file: File) -> str:
        """What one of the files calls a column of the first."""
        name = find_column(column, file.header) or column
        if (copies := file.header.count(name)) != 1:
            if not copies:
                raise InputError(
                    f"{file.name} has no column '{column}', though it matches the same pattern as "
                    f"{self.files[0].name}. Narrow the pattern in `file`, or give all its files that column."
                )
            raise InputError(f"{file.name} has {copies} columns called '{column}'. Rename all but one.")
        return name

    def cell(self, column: str) -> str:
        for file in self.files if column not in self.needed else ():
            self.spelling(column, file)
        self.needed.add(column)
        return f"{self.name}.{alias(column)}"


class Query:
    """A SELECT, built column by column. Building it reads only headers, so mistakes show before a long scan.

    Every result has `row`, its number in the file, and `undecided`: the text that stands in place of a number which
    the filter needs, if there is one. `doubtful_N` holds the N-th of `numeric` where its decimal mark is in doubt.
    """

    def __init__(self, table: Table, folder: Folder, section: str, id: str) -> None:
        """`section` is the table's key under `records`, and `id` its column that says whose each row is."""
        self.file, self.section, self.counts = table.file, f"records.{section}", folder.counts
        options = Options(table.encoding, table.decimal, table.sheet, table.value_labels, id, self.section)
        self.sides = [Side("batch", folder.find(table.file, options))]
        self.join_keys: list[str] = []
        self._joins = ""
        self._unmatched: list[str] = []
        for file, column in table.join.items():
            joined = replace(options, sheet=None, id=column, joined=True)
            self._join(Side(f"joined{len(self.sides)}", folder.find(file, joined)), column)
        for name in {*table.missing_codes, *table.recode}:
            side, column = self._locate(name, self.sides)
            side.replacements[column] = Replacements(table.missing_codes.get(name, ()), table.recode.get(name, {}))
        self._outputs = {"row": "batch.row", "undecided": "NULL::VARCHAR"}
        self._filters = [sql.is_like_any(self.cell(column), patterns) for column, patterns in table.like.items()]
        if table.where:
            self._where(table.where)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for side in self.sides for column in side.header))

    @property
    def numeric(self) -> list[tuple[Side, str]]:
        return [(side, column) for side in self.sides for column in sorted(side.numeric)]

    def cell(self, name: str, sides: Sequence[Side] = ()) -> str:
        """The text in a column."""
        side, column = self._locate(name, sides or self.sides)
        return side.cell(column)

    def key(self, name: str, sides: Sequence[Side] = ()) -> str:
        """The id in a column."""
        side, column = self._locate(name, sides or self.sides)
        side.keys.add(column)
        return sql.key(side.cell(column))

    def number(self, name: str) -> str:
        """The number in a column, or NULL."""
        side, column = self._locate(name, self.sides)
        side.numeric.add(column)
        return sql.finite(f"{side.cell(column)}_number")

    def _locate(self, name: str, sides: Sequence[Side]) -> tuple[Side, str]:
        """The column of this name in the table or, failing that, in the first joined table that has it."""
        for side in sides:
            if column := find_column(name, side.header) or find_column(tidy_text(name), side.header):
                return side, column
        files = " or ".join(side.files[0].name for side in sides)
        known = (column for side in sides for column in side.header)
        raise InputError(f"There is no column '{name}' in {files}.{suggest(name, known) or self._show_header()}")

    def translate(self, text: str) -> sql.Translation:
        try:
            return sql.Translation(Expression(text, self.columns), self.cell, self.number)
        except InputError as error:
            raise InputError(*(f"{problem}{self._show_header()}" for problem in error.problems)) from None

    def select(self, **outputs: str) -> None:
        self._outputs |= outputs

    def select_time(self, name: str, column: TimeColumn) -> None:
        """Add the outputs that `read_columns` takes."""
        self._outputs[f"{name}_text"] = sql.text(self.cell(column.name))
        side, found = self._locate(column.name, self.sides)
        if column.format in SECONDS_IN:
            self._outputs[name] = self.number(column.name)
        elif found in side.replacements:
            side.replacements[found] = replace(side.replacements[found], dates=column)

    def statement(self) -> str:
        doubtful = {
            f"doubtful_{place}": f"CASE WHEN isnan({side.cell(column)}_number) THEN {side.cell(column)} END"
            for place, (side, column) in enumerate(self.numeric)
        }
        outputs = ", ".join(f'{value} AS "{name}"' for name, value in (self._outputs | doubtful).items())
        return f"SELECT {outputs} FROM batch{self._joins} WHERE {' AND '.join(self._filters) or 'true'}"

    def count_unmatched(self) -> str:
        """For each joined table, the rows whose key it lacks. A filter on its columns would lose them unseen."""
        return f"SELECT {', '.join(self._unmatched)} FROM batch{self._joins}"

    def _show_header(self) -> str:
        """So that a row which was mistaken for the header shows for what it is."""
        side = self.sides[0]
        return f" The columns of {side.files[0].name} are {side.header[:30]}."

    def _join(self, side: Side, column: str) -> None:
        ours, theirs = self.key(column), self.key(column, [side])
        self._joins += f" LEFT JOIN {side.name} ON {ours} = {theirs}"
        self._unmatched.append(f"count(*) FILTER ({ours} IS NOT NULL AND {side.name}.row IS NULL)")
        self.join_keys += side.needed
        self.sides.append(side)

    def _where(self, text: str) -> None:
        translation = self.translate(text)
        condition = translation.as_condition()
        garbled = translation.first_garbled()
        self._filters.append(f"coalesce({condition}, {garbled} IS NOT NULL)")
        self.select(undecided=f"CASE WHEN {condition} IS NULL THEN {garbled} END")
