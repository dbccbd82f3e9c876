"""Guesses what a folder's tables and their columns are, from the first rows of each."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from dtrlib.base.errors import InputError
from dtrlib.cohorts.columns import as_numbers
from dtrlib.workbench.command.guess import Guess, life_event, sounds_like
from dtrlib.workbench.data.files.grid import Options
from dtrlib.workbench.data.files.read import kind_of
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.tables.dates import as_days, holds_dates

_SAMPLE_ROWS = 20_000

_MOST_BYTES_READ_WHOLE = 50_000_000
_TABLE = re.compile(r"(?i)[^.~].*\.((csv|tsv|txt)(\.gz)?|parquet|xlsx?|dta|sav|sas7bdat|xpt)")
_CODE = re.compile(r"(?i)code|icd|atc|ndc|loinc|item_?id|concept_id|(test|lab|drug)_?name|^test$")
_VALUE = re.compile(r"(?i)val|result|amount|dose")
_START = re.compile(r"(?i)start|begin|enrol|admi|entry|regist|index|from|^in_?(time|date)")
_END = re.compile(r"(?i)(?<![a-z])end|stop|left|exit|disch|disenrol|until|last|^out_?(time|date)")


@dataclass(frozen=True, eq=False)
class Sample:
    """The first rows of a file, as text, and its columns by kind."""

    file: str
    rows: pd.DataFrame
    ids: list[str]
    dates: list[str]
    codes: list[str]
    numbers: list[str]

    @property
    def value(self) -> str | None:
        return next(filter(_VALUE.search, self.numbers), None)

    @property
    def start(self) -> Guess:
        dates = [name for name in self.dates if life_event(name) not in ("birth", "death") and not _END.search(name)]
        return self._fullest(dates, _START)

    @property
    def end(self) -> Guess:
        return self._fullest([name for name in self.dates if life_event(name) not in ("birth", "death")], _END)

    def is_iso(self, column: str) -> bool:
        return bool(np.isfinite(as_days(self.rows[column].dropna().head(1000))).mean() > 0.5)

    def _fullest(self, dates: list[str], pattern: re.Pattern[str]) -> Guess:
        named = sorted(filter(pattern.search, dates), key=lambda name: -self.rows[name].count())
        return Guess(tuple(named[:1]), "its name") if named else Guess(tuple(dates))


def sample_folder(root: Path) -> tuple[list[Sample], dict[str, str]]:
    """The tables at any depth, and why each of the others was left out."""
    samples, skipped = [], {}
    for path in sorted(root.rglob("*")):
        if path.is_file() and _TABLE.fullmatch(path.name):
            name = path.relative_to(root).as_posix()
            try:
                if kind_of(path, Options()) in ("text", "parquet") or path.stat().st_size < _MOST_BYTES_READ_WHOLE:
                    samples.append(_classify(name, _first_rows(root, name)))
                else:
                    skipped[name] = "it is large, and its format cannot be sampled"
            except InputError:
                # The message may quote a cell.
                skipped[name] = "it could not be read as a table with a header and rows"
    return samples, skipped


def find_people(samples: list[Sample]) -> list[tuple[Sample, str]]:
    """Tables with a column that never repeats and that others share, and that column. The likeliest come first."""
    ranks = {}
    for sample in samples:
        for name in sample.rows.columns.difference(sample.dates, sort=False):
            shared = sum(name in other.rows for other in samples if other is not sample)
            if (shared or name in sample.ids) and sample.rows[name].nunique() == len(sample.rows):
                spans = bool(sample.start.column) + bool(sample.end.column)
                ranks[sample, name] = (shared > 0, not _CODE.search(name), spans, shared, name in sample.ids)
    return sorted(
        (found for found in ranks if ranks[found][0] or len(samples) == 1), key=ranks.__getitem__, reverse=True
    )


def _first_rows(root: Path, name: str) -> pd.DataFrame:
    file = Folder(root, {}).find(name, Options())[0]
    header = [column for column in dict.fromkeys(file.header) if column]
    columns, _ = next(file.blocks(header, lambda _: None), ([], None))
    # Without a header, someone's values would be written out as the names of columns.
    if not columns or not len(columns[0]) or any(re.fullmatch(r"[\d\W]+(T[\d\W]+Z?)?", it) for it in header):
        raise InputError(f"{name} has no header or no rows.")
    flat = {it: column for it, column in zip(header, columns, strict=True) if not pa.types.is_nested(column.type)}
    rows = pd.DataFrame({it: column[:_SAMPLE_ROWS].to_pandas() for it, column in flat.items()}).astype("string")
    return rows.replace(["", "NA", "NULL"], pd.NA).dropna(axis=1, how="all")


def _classify(file: str, rows: pd.DataFrame) -> Sample:
    ids, dates, codes, numbers = kinds = tuple[list[str], ...]([] for _ in range(4))
    for name in rows.columns:
        if _CODE.search(name) and not re.search("(?i)date|time|version", name):
            codes.insert(0, name)
        elif (sounds_like("id", name) or name.lower().endswith("id")) and not re.search("(?i)date|time", name):
            ids.append(name)
        elif holds_dates(rows[name]):
            dates.append(name)
        else:
            (numbers if np.isfinite(as_numbers(rows[name].dropna())).mean() > 0.95 else codes).append(name)
    return Sample(file, rows, *kinds)
