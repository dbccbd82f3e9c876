"""The cells of a file of records, batch by batch, as tidy text and as numbers.

Every format becomes text, so that one set of rules decides what is a number or a time, and no reader guesses a type.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.names import format_threshold, plain
from dtrlib.workbench.data.files.cells import ROUNDED_ID, is_text, rounded_id, tidy_all
from dtrlib.workbench.data.files.decimals import Numerals, RunningNumerals, as_typed, matches
from dtrlib.workbench.data.records.files import Advance, Block, File
from dtrlib.workbench.data.timeline.clock import TimeColumn

BATCH_ROWS = 2**20
"""Enough rows to dwarf the cost of planning a query, and few enough to bound memory."""


@dataclass(frozen=True)
class Cells:
    """A column of a batch."""

    text: pa.Array
    numbers: pa.Array | None = None
    """Null for what is no number, and NaN where the decimal mark is in doubt."""


@dataclass(frozen=True)
class Batch:
    file: File
    rows: Ints
    columns: dict[str, Cells]
    doubts: dict[str, str]
    """For each column of numbers, what to say of one whose decimal mark is in doubt."""


def batches(file: File, names: list[str], numeric: Collection[str], advance: Advance) -> Iterator[Batch]:
    """The columns in `names`. Those in `numeric` come as numbers too."""
    readers: dict[str, RunningNumerals] = {}
    for stored, rows in _pooled(file.blocks(names, advance)):
        columns = {}
        for name, column in zip(names, stored, strict=True):
            where = f"{file.name}, column '{name}'"
            text, numbers = _as_text(column, where), None
            if name in numeric and not is_text(column.type) and not pa.types.is_temporal(column.type):
                numbers = text.cast(pa.float64())
                numbers = pc.if_else(pc.is_nan(numbers), None, numbers)
            elif name in numeric:
                numbers = readers.setdefault(name, RunningNumerals(where, file.options, file.marks)).read(text)
            columns[name] = Cells(text, numbers)
        yield Batch(file, rows, columns, {name: reader.doubt for name, reader in readers.items()})


def _pooled(blocks: Iterator[Block]) -> Iterator[Block]:
    pool: list[Block] = []

    def emptied() -> Block:
        columns, rows = zip(*pool, strict=True)
        pool.clear()
        return [pa.concat_arrays(parts) for parts in zip(*columns, strict=True)], np.concatenate(rows)

    for columns, rows in blocks:
        if len(rows):
            pool.append(([it.dictionary_decode() if pa.types.is_dictionary(it.type) else it for it in columns], rows))
        if sum(len(rows) for _, rows in pool) >= BATCH_ROWS:
            yield emptied()
    if pool:
        yield emptied()


def _as_text(column: pa.Array, where: str) -> pa.Array:
    if pa.types.is_duration(column.type):
        raise InputError(f"{where} holds durations, which hide their unit. Give offsets as plain numbers.")
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    if pa.types.is_timestamp(column.type) and column.type.tz:
        return _with_offsets(column)
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(f"{where} holds {column.type}, but must hold numbers, text or times.") from None
    if pa.types.is_float64(column.type):
        # Ids become floats wherever one is missing, and must not then be written as 1.2e+10.
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
        return pc.if_else(whole, column.cast(pa.int64(), safe=False).cast(pa.string()), text)
    return _tidied(text) if is_text(column.type) else text


def _with_offsets(column: pa.Array) -> pa.Array:
    """Local times, so that a midnight stays one. Arrow would need a database of zones, which it lacks on Windows."""
    utc = column.cast(pa.timestamp(column.type.unit))
    whole = utc.cast(pa.timestamp("s"), safe=False).cast(pa.int64()).fill_null(0).to_numpy().clip(-9e9, 9e9)
    local = pd.to_datetime(whole.astype(np.int64), unit="s", utc=True).tz_convert(column.type.tz).tz_localize(None)
    place, minutes = pd.factorize((local.as_unit("s").asi8 - whole.astype(np.int64)) // 60)
    offsets = pa.array([f"{'-' if it < 0 else '+'}{abs(it) // 60:02}:{abs(it) % 60:02}" for it in minutes], pa.string())
    shifted = pc.add(utc, pa.array(60 * minutes[place], pa.duration("s")))
    return pc.binary_join_element_wise(shifted.cast(pa.string()), offsets.take(place), "")


def _tidied(text: pa.Array) -> pa.Array:
    """Most columns are plain ASCII with single spaces, which their bytes show at little cost."""
    raw = np.frombuffer(text.buffers()[2] or b"", np.int8)
    spaces = raw == ord(" ")
    if raw.min(initial=ord(" ")) >= ord(" ") and not (spaces[1:] & spaces[:-1]).any():
        return pc.ascii_trim_whitespace(text) if spaces.any() else text
    encoded = text.dictionary_encode()
    return tidy_all(encoded.dictionary).take(encoded.indices)


def as_ids(texts: pa.Array, batch: Batch, column: str) -> pa.Array:
    """R writes the id 100000 as 1e+05 in one file and in full in the next."""
    if ord("+") not in np.frombuffer(texts.buffers()[2] or b"", np.int8):
        return texts
    filled = texts.fill_null("")
    if (rounded := matches(filled, ROUNDED_ID)).any():
        place = int(rounded.argmax())
        raise rounded_id(f"{batch.file.name}, column '{column}'", batch.rows[place], texts[place].as_py())
    short = matches(filled, r"\d(\.\d+)?[eE]\+\d\d")
    in_full = [f"{Decimal(text).normalize():f}" for text in filled.filter(short).to_pylist()]
    return pc.replace_with_mask(texts, short, pa.array(in_full, pa.string()))


@dataclass(frozen=True)
class Replacements:
    """What the params say that some cells of a column stand for."""

    missing_codes: Collection[float | str] = ()
    recode: Mapping[str, str] = field(default_factory=dict)
    dates: TimeColumn | None = None
    """How the column is read, if it holds dates."""

    def apply(self, cells: Cells, counts: Counter[str], column: str) -> Cells:
        encoded = cells.text.fill_null("").dictionary_encode()
        distinct, places = encoded.dictionary, encoded.indices.to_numpy()
        spelled = pc.utf8_lower(distinct)
        # A date stands for any time on that day.
        days = pc.replace_substring_regex(spelled, r"^(\d+[-/.]\w+[-/.]\d+)[ t].*", r"\1")
        plainly = pc.replace_substring_regex(spelled, r"^(-?\d+)[.,]0+$", r"\1")

        def holding(old: float | str) -> Bools:
            text = plain(format_threshold(old)).replace("−", "-")
            found = pc.or_(pc.equal(spelled, text), pc.equal(days, text))
            if cells.numbers is None:
                return pc.or_(found, pc.equal(plainly, text)).to_numpy(zero_copy_only=False)[places]
            equal = pc.equal(cells.numbers, pa.scalar(_number(text), pa.float64())).fill_null(False)
            return found.to_numpy(zero_copy_only=False)[places] | equal.to_numpy(zero_copy_only=False)

        text, numbers = cells.text, cells.numbers
        changes = [(code, "", "codes that were read as missing") for code in self.missing_codes]
        changes += [(old, new, "values that recode replaced") for old, new in self.recode.items()]
        dated = self.dates.are_coded(distinct, self.missing_codes) if self.dates and self.missing_codes else []
        for place, (old, new, what) in enumerate(changes):
            found = holding(old) | (dated[place][places] if place < len(dated) else False)
            counts[f"{column} has {what}"] += int(found.sum())
            text = pc.if_else(found, new, text)
            if numbers is not None:
                numbers = pc.if_else(found, pa.scalar(_number(new), pa.float64()), numbers)
        return Cells(text, numbers)


def _number(typed: str) -> float | None:
    """The number that text in the params stands for."""
    text = pa.array([as_typed(typed.strip())])
    numerals = Numerals(text)
    return float(numerals.normalise(".")[0].as_py()) if numerals.numbers[0] and not numerals.ambiguous[0] else None
