"""Reads Stata, SAS and SPSS files, and decides between codes and their labels."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat

from dtrlib.base.errors import InputError
from dtrlib.cohorts.names import plain
from dtrlib.workbench.data.files.grid import Grid, Options

# Not "none", which is the zero of many a scale.
_UNKNOWN = {"missing", "unknown", "not known", "not recorded", "not measured", "not available", "na", "n/a"}


def read_labelled(path: Path, kind: str, options: Options, keep_codes: Collection[str]) -> Grid:
    """Read with pyreadstat's reader for `kind`. Values that the file declares missing come back missing."""
    arguments = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
    try:
        frame, about = getattr(pyreadstat, f"read_{kind}")(str(path), **arguments)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path.name} cannot be read as a {path.suffix} file ({error}). Save it again, or set "
            f"{options.section}.encoding if its text is at fault."
        ) from None

    columns, notes = [], []
    for name, values in frame.items():
        if about.readstat_variable_types[name] == "float" and pd.api.types.is_float_dtype(values):
            values = values.astype(np.float32)  # Its stored width, from which 7.1 can be had again.
        width = about.variable_storage_width.get(name, 8)
        if kind in ("sas7bdat", "xport") and 3 <= width < 8 and pd.api.types.is_float_dtype(values):
            values = _undo_truncation(values, width)
        labels = about.variable_value_labels.get(name)
        if labels and pd.api.types.is_numeric_dtype(values) and plain(name) not in keep_codes:
            values, remarks = _apply_labels(values, labels, options)
            notes += [f"Column '{name}' {remark}" for remark in remarks]
        columns.append(pa.array(values, from_pandas=True))
    return Grid(list(frame.columns), columns, np.arange(1, len(frame) + 1), tuple(notes))


def _undo_truncation(values: pd.Series, width: int) -> pd.Series:
    """SAS cuts a number to its LENGTH in bytes, which turns 7.1 into 7.099998, below a threshold of 7.1."""
    bits = 8 * width - 12
    digits = int((bits - 1) * np.log10(2))
    short = values.map({value: float(f"{value:.{digits}g}") for value in values.dropna().unique()})
    lost = (short.abs() - values.abs()) / values.abs()
    return values.mask((lost > 0) & (lost < 2.0**-bits) & (values % 1 != 0), short)


def _apply_labels(codes: pd.Series, labels: dict[Any, str], options: Options) -> tuple[pd.Series, list[str]]:
    notes = []
    unknown = [code for code, label in labels.items() if plain(label) in _UNKNOWN]
    if count := codes.isin(unknown).sum():
        codes = codes.mask(codes.isin(unknown))
        notes.append(f"has codes that are labelled as missing or unknown, read as missing: {count:,}.")
    present, labelled = set(codes.dropna().unique().tolist()), set(labels) - set(unknown)
    is_flag = present <= {0, 1} and labelled <= {0, 1}
    if not options.value_labels or is_flag or present.isdisjoint(labelled):
        return codes, notes
    if present <= labelled:
        notes.append(f"was read as its value labels. {options.section}.value_labels: false keeps the codes.")
        return codes.map(labels), notes
    advice = f"List any that stand for missing under {options.section}.missing_codes."
    return codes, [*notes, f"has labels for only some of its values, so it was read as numbers. {advice}"]
