"""Turns the cells of a file into numbers, text and missing values, the same way for every format."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import InputError, Problems, suggest
from dtrlib.cohorts.columns import as_numbers
from dtrlib.cohorts.names import find_column, format_threshold, narrow, plain
from dtrlib.workbench.data.files.decimals import Numerals, as_text, as_typed, matches
from dtrlib.workbench.data.files.grid import Grid, Options, tidy_text

_IN_ANY_CASE = ("n/a", "n.a.", "nan", "null", "#n/a", "#nv", "#null!")
MISSING = (
    *("", ".", "NA", "na", "NaN", "NaT", "<NA>", "\\N"),
    *sorted({case(word) for word in _IN_ANY_CASE for case in (str.lower, str.upper, str.title, str.capitalize)}),
)
"""What means no value in any column of any file. Not "Na", which is sodium."""
MISSING_AMONG_NUMBERS = (
    *dict.fromkeys(map(plain, MISSING)),
    *("none", "missing", "unknown", "-nan", "-", "--", "–", "—", "?"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
)
"""In any letter case. In a column of words these may be levels, as "None" is a kind of oxygen support."""

ROUNDED_ID = r"\d[.,]\d+[eE]\+(1[1-9]|[2-9]\d)"
"""What a spreadsheet leaves of a number with twelve digits or more."""

_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


@dataclass(frozen=True)
class _Text:
    """A column of text as its distinct values, so that millions of rows cost little more than their variety."""

    distinct: pa.Array
    codes: Ints

    @classmethod
    def of(cls, column: pa.Array) -> "_Text":
        column = column.dictionary_encode()
        distinct = tidy_all(column.dictionary.cast(pa.string()).fill_null(""))
        codes = column.indices.cast(pa.int32()).fill_null(len(distinct)).to_numpy()
        return cls(pa.concat_arrays([distinct, pa.array([""])]), codes)

    def among(self, words: Collection[str], *, any_case: bool = False) -> Bools:
        texts = pc.ascii_lower(self.distinct) if any_case else self.distinct
        return pc.is_in(texts, pa.array(words)).to_numpy(zero_copy_only=False)

    def first(self, marked: Bools) -> tuple[int, str]:
        """The position and the text of the first row that holds a marked value."""
        position = int(np.argmax(marked[self.codes]))
        return position, self.distinct[self.codes[position]].as_py()


def tidy_cell(text: str) -> str:
    return narrow(tidy_text(text)).replace("−", "-")


def tidy_all(texts: pa.Array) -> pa.Array:
    texts = pc.ascii_trim_whitespace(texts)
    if (untidy := ~matches(texts, "([!-~]+ )*[!-~]*")).any():
        tidied = list(map(tidy_cell, texts.filter(untidy).to_pylist()))
        return pc.replace_with_mask(texts, untidy, pa.array(tidied, pa.string()))
    return texts


def to_frame(
    grid: Grid,
    source: str,
    options: Options,
    categorical: Collection[str],
    missing_codes: Mapping[str, Collection[float | str]],
    recode: Mapping[str, Mapping[str, str]],
) -> tuple[pd.DataFrame, list[str]]:
    """The table without its empty rows, and notes on what was decided."""
    columns, rows, notes = _keep_content(grid, source)
    id_column = find_column(options.id, columns) if options.id else None
    codes = {_named(name, columns, source, "missing_codes"): given for name, given in missing_codes.items()}
    for name, texts in recode.items():
        name = _named(name, columns, source, "recode")
        columns[name], count = _recoded(columns[name], texts)
        notes.append(f"Column '{name}' has values that data.recode replaced: {count:,}.")
    coded = dict.fromkeys(codes, 0)
    for name, given in codes.items():
        if isinstance(columns[name], _Text):  # Before the numbers are read, so that a word does not make text of them.
            columns[name], coded[name] = _recoded(columns[name], {format_threshold(code): "" for code in given})
    levels = {find_column(name, columns) for name in categorical}
    numerals = {
        name: Numerals(column.distinct)
        for name, column in columns.items()
        if isinstance(column, _Text) and name != id_column
    }
    in_file = {mark for numbers in numerals.values() for mark in numbers.marks} or set(grid.likely_decimal)

    values, problems = {}, Problems()
    for name, column in columns.items():
        where = f"{source}, column '{name}'"
        with problems.collect():
            if name == id_column:
                values[name] = _read_ids(column, where, rows)
            elif isinstance(column, _Text):
                mark = _choose_mark(column, numerals[name], options, in_file, where, rows)
                values[name], words = _read_text(column, numerals[name], mark, name in levels)
                if words:
                    notes.append(f"Column '{name}' has words or signs among its numbers, read as missing: {words:,}.")
                if numerals[name].has_thousands(mark):
                    notes.append(f"Column '{name}' was read as having separators between thousands.")
            else:
                values[name] = read_stored(column)
    problems.raise_any()
    for name, given in codes.items():
        cells = pd.Series(values[name])
        found = _are_coded(cells, given)
        values[name] = cells.mask(found).array if found.any() else values[name]
        notes.append(f"Column '{name}' has codes that were read as missing: {coded[name] + found.sum():,}.")
    if options.decimal == "," or in_file == {","}:
        notes.append("Numbers were read with a decimal comma.")
    return pd.DataFrame(values, index=pd.Index(rows, name="row"), copy=False), notes


def _named(name: str, columns: Collection[str], source: str, key: str) -> str:
    if (found := find_column(name, columns)) is None:
        raise InputError(f"data.{key} names '{name}', which is not a column of {source}.{suggest(name, columns)}")
    return found


def _recoded(column: Any, texts: Mapping[str, str]) -> tuple[_Text, int]:
    """The column with these texts replaced, and how many cells held one."""
    if not isinstance(column, _Text):
        stored = pd.Series(read_stored(column))
        column = _Text.of(pa.array([None if pd.isna(cell) else as_text(cell) for cell in stored], pa.string()))
    new = {plain(as_typed(old)): as_typed(text) for old, text in texts.items()}
    cells = [plain(as_typed(cell)) for cell in column.distinct.to_pylist()]
    found = np.array([cell in new for cell in cells])
    replacements = pa.array([new[cell] for cell in cells if cell in new], pa.string())
    return _Text(pc.replace_with_mask(column.distinct, found, replacements), column.codes), found[column.codes].sum()


def _are_coded(cells: pd.Series, codes: Collection[float | str]) -> Bools:
    """999 is also 999.0, and a date is any time on that day."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.isin(as_numbers(pd.Series(list(codes), dtype=object))).to_numpy(bool) & cells.notna().to_numpy()
    days = [code for code in codes if isinstance(code, str) and _DATE.fullmatch(code)]
    return cells.astype(str).str.split("[ T]", n=1).str[0].isin(days).to_numpy(bool)


def _keep_content(grid: Grid, source: str) -> tuple[dict[str, Any], Ints, list[str]]:
    """The named columns, on the rows that hold something."""
    columns: dict[str, Any] = {}
    used = np.zeros(len(grid.rows), dtype=bool)
    notes = list(grid.notes)
    for place, (name, column) in enumerate(zip(map(tidy_text, grid.names), grid.columns, strict=True), 1):
        if pa.types.is_nested(column.type):
            notes.append(f"Column '{name}' holds lists or records and was left out.")
            continue
        if pa.types.is_dictionary(column.type) and not is_text(column.type.value_type):
            column = column.dictionary_decode()
        if pa.types.is_dictionary(column.type) or is_text(column.type):
            column = _Text.of(column)
            filled = ~column.among([""])[column.codes]
        else:
            filled = column.is_valid().to_numpy(zero_copy_only=False)
        if name in columns:
            raise InputError(f"{source} has two columns called '{name}'; the second is column {place}. Rename one.")
        if name:
            columns[name] = column
            used |= filled
        elif filled.any():
            notes.append(f"Column {place} has no name and was left out.")
    if not used.any():
        raise InputError(f"{source} has a header and no rows.")
    if not used.all():
        for name, column in columns.items():
            columns[name] = (
                _Text(column.distinct, column.codes[used]) if isinstance(column, _Text) else column.filter(used)
            )
    return columns, grid.rows[used], notes


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def _choose_mark(column: _Text, numerals: Numerals, options: Options, in_file: set[str], where: str, rows: Ints) -> str:
    if mark := numerals.choose_mark(options.decimal, in_file):
        return mark
    position, text = column.first(numerals.ambiguous)
    raise InputError(f"{where}, row {rows[position]}: '{text}' {numerals.doubt(options)}")


def _read_text(column: _Text, numerals: Numerals, mark: str, categorical: bool) -> tuple[Any, int]:
    """Numbers if every value is one or is missing, else text; and how many words were taken to mean missing."""
    texts, numbers = numerals.normalise(mark), numerals.numbers
    missing = column.among(MISSING)
    words = column.among(MISSING_AMONG_NUMBERS, any_case=True) & ~missing & (numbers.any() and not categorical)
    missing |= words
    count = int(np.count_nonzero(words[column.codes])) if words.any() else 0
    # Leading zeros and long runs of digits belong to codes, which a float would merge.
    if not (numbers | missing).all() or matches(texts, r"0\d+|-?\d{16,}").any():
        return _spread_text(texts, missing, column.codes), count
    values = pc.if_else(numbers, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)[column.codes]
    whole = matches(texts, r"-?\d+")[numbers].all() and not missing[column.codes].any()
    return values.astype(np.int64) if whole else values, count


def _spread_text(texts: pa.Array, missing: Bools, codes: Ints) -> Any:
    return np.where(missing, None, texts.to_numpy(zero_copy_only=False))[codes]


def read_stored(column: pa.Array) -> Any:
    if column.type in (pa.float16(), pa.float32()):
        # By its shortest spelling, a float32 7.1 widens to 7.1 and not to 7.0999999, which is below a threshold of 7.1.
        distinct, codes = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return distinct.astype(str).astype(float)[codes]
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_boolean(column.type):
        column = column.cast(pa.int64())
    return column.to_pandas().array


def _read_ids(column: Any, where: str, rows: Ints) -> Any:
    """Whole numbers where that loses nothing, otherwise text."""
    if not isinstance(column, _Text):
        if pa.types.is_floating(column.type):
            ids = column.to_numpy(zero_copy_only=False)
            rounded = np.abs(ids) >= (2**24 if column.type == pa.float32() else 1e15)
            if rounded.any():
                raise rounded_id(where, rows[rounded][0], f"{ids[rounded][0]:.0f}")
            column = pa.array([None if np.isnan(id) else f"{id:.15g}" for id in read_stored(column)], pa.string())
        try:
            column = _Text.of(column.cast(pa.string()))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise InputError(f"{where}: ids must be numbers or text, but these are {column.type}.") from None
    rounded = matches(column.distinct, ROUNDED_ID)
    if rounded.any():
        position, text = column.first(rounded)
        raise rounded_id(where, rows[position], text)
    missing = column.among(MISSING)
    if missing[column.codes].any() or not (missing | matches(column.distinct, r"(0|-?[1-9]\d{0,17})(\.0)?")).all():
        return _spread_text(column.distinct, missing, column.codes)
    digits = pc.replace_substring(pc.if_else(missing, "0", column.distinct), ".0", "")
    return digits.cast(pa.int64()).to_numpy()[column.codes]


def rounded_id(where: str, row: int, id: str) -> InputError:
    return InputError(
        f"{where}, row {row}: the id {id} was stored as a number that cannot hold all its digits, so different people "
        "may share it. Export the ids as text."
    )
