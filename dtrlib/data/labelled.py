"""Reads Stata, SAS and SPSS files, and decides between codes and their labels."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat

from dtrlib.data.cells import MISSING_AMONG_NUMBERS
from dtrlib.data.grid import Grid
from dtrlib.errors import InputError
from dtrlib.names import plain


def read_labelled(path: Path, kind: str, encoding: str | None, value_labels: bool, keep_codes: Collection[str]) -> Grid:
    """Read with pyreadstat's reader for `kind`. Values that the file declares missing come back missing."""
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    try:
        frame, about = getattr(pyreadstat, f"read_{kind}")(str(path), **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path.name} cannot be read as a {path.suffix} file ({error}). Save it again, or set data.encoding if "
            "its text is at fault."
        ) from None

    columns, notes = [], []
    for name, values in frame.items():
        if about.readstat_variable_types[name] == "float" and pd.api.types.is_float_dtype(values):
            values = values.astype(np.float32)  # Its stored width, from which 7.1 can be had again.
        labels = about.variable_value_labels.get(name)
        if labels and value_labels and plain(name) not in keep_codes and pd.api.types.is_numeric_dtype(values):
            values, note = _apply_labels(values, labels)
            notes += [f"Column '{name}' {note}"] if note else []
        columns.append(pa.array(values, from_pandas=True))
    return Grid(list(frame.columns), columns, np.arange(1, len(frame) + 1), tuple(notes))


def _apply_labels(codes: pd.Series, labels: dict[Any, str]) -> tuple[pd.Series, str | None]:
    present = set(codes.dropna().unique().tolist())
    if present <= {0, 1} and set(labels) != {1, 2}:
        return codes, None  # A flag, whatever its two values are called.
    if present <= set(labels):
        note = "was read as its value labels, because every code has one. data.value_labels: false keeps the codes."
        return codes.map(labels), note
    unknown = codes.isin([code for code, label in labels.items() if plain(label) in MISSING_AMONG_NUMBERS])
    if unknown.any():
        return codes.mask(unknown), f"has a code labelled as missing. Values read as missing: {unknown.sum():,}."
    return codes, "has labels for only some of its values, so it was read as numbers." if present & set(
        labels
    ) else None
