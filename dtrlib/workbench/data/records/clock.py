"""Hands the columns of times that a query selected to the study's clock."""

from collections.abc import Mapping

import numpy as np

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.durations import SECONDS_IN
from dtrlib.workbench.data.records.scan import Rows
from dtrlib.workbench.data.timeline.clock import NO_ZONE, Cells, Clock, TimeColumn, Times
from dtrlib.workbench.data.timeline.digits import look_like_dates

__all__ = ["NO_ZONE", "Clock", "read_columns"]


def read_columns(rows: Rows, columns: Mapping[str, TimeColumn], clock: Clock, *, first: bool = False) -> list[Times]:
    """`columns` are by their names in the query, and share a format. Offsets are seconds since admission."""
    cells = [_cells(rows, output, column) for output, column in columns.items()]
    if not cells or not (unit := SECONDS_IN.get(cells[0].column.format)):
        return clock.read_first(cells) if first and cells else list(map(clock.read, cells))
    offsets = list(map(rows.numbers, columns))
    for each, numbers in zip(cells, offsets, strict=True):
        if look_like_dates(numbers):
            raise InputError(
                f"{each.cite(numbers == np.nanmax(numbers))}, which looks like a date, but its time_format says "
                f"{each.column.format} from admission. Give a time_format such as '%Y%m%d' or '%d%m%y', and the dates "
                "of admission in records.stays.start."
            )
    return [Times.plain(np.round(numbers * unit)) for numbers in offsets]


def _cells(rows: Rows, output: str, column: TimeColumn) -> Cells:
    texts, complaint = rows.table[f"{output}_text"].combine_chunks(), f"column {{column}} holds '{{{output}_text}}'"
    return Cells(column, texts, lambda among: rows.example(among, complaint, column=column.name))
