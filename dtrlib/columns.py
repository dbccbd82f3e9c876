"""Decides whether a column holds flags, numbers or categories."""

import numpy as np
import pandas as pd

from dtrlib.arrays import Floats
from dtrlib.names import plain

FLAG_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}


def as_numbers(values: pd.Series) -> Floats:
    """Numbers, with NaN for whatever is missing or is not a number."""
    if values.dtype == np.float32:
        # Widening would turn 7.1 into 7.0999999, which is below a threshold of 7.1.
        values = values.astype(str)
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    return _decode(values, {"true": 1.0, "false": 0.0})


def as_flags(values: pd.Series) -> Floats:
    """0 and 1 from their usual spellings, with NaN for anything else."""
    numbers = as_numbers(values) if pd.api.types.is_numeric_dtype(values) else _decode(values, FLAG_WORDS)
    return np.where((numbers == 0) | (numbers == 1), numbers, np.nan)


def as_categories(values: pd.Series) -> pd.Categorical:
    """Categories, in which spellings that differ only in case or spacing are one level."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories
    else:
        levels = sorted(values.dropna().unique(), key=plain)
    labels: dict[str, str] = {}
    merged = {level: labels.setdefault(plain(_label(level)), _label(level)) for level in levels}
    return pd.Categorical(values.astype(object).map(merged), categories=[name for name in labels.values() if name])


def interpret(values: pd.Series) -> Floats | pd.Categorical:
    """Numbers if any value is one, flags if all are, otherwise categories.

    Text among numbers comes back as NaN, so that `<7.0` can be refused and never turns its column into a factor.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        return as_categories(values)
    numbers = as_numbers(values)
    if pd.api.types.is_numeric_dtype(values):
        return numbers
    flags = as_flags(values)
    readable = np.isfinite(flags).sum()
    # A lone "F" is a sex, and a lone "N" may be anything.
    if readable == values.notna().sum() and not (values.nunique() == 1 and len(plain(values.dropna().iloc[0])) == 1):
        return flags
    return numbers if np.isfinite(numbers).any() else as_categories(values)


def _decode(values: pd.Series, words: dict[str, float]) -> Floats:
    codes, distinct = pd.factorize(values)
    decoded = [words.get(text, _number(text)) for text in map(plain, distinct)]
    return np.array([*decoded, np.nan])[codes]


def _number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _label(level: object) -> str:
    whole = isinstance(level, float) and level.is_integer()
    return f"{level:.0f}" if whole else " ".join(str(level).split())
