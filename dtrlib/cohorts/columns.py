"""Decides whether a column holds flags, numbers or categories."""

import re
import unicodedata

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.packed import unpacked
from dtrlib.cohorts.names import plain

FLAG_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}

_NUMBER_FIRST = re.compile(r"[-+<>=≤≥~$€£(\s]*[.,]?\d")
_MOST_NUMBERED_LEVELS = 10


def as_numbers(values: pd.Series) -> Floats:
    """Numbers, with NaN for whatever is missing or is not a number."""
    values = unpacked(values)
    if values.dtype == np.float32:
        # Widening would turn 7.1 into 7.0999999, which is below a threshold of 7.1.
        values = values.astype(str)
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    return _decode(values, {"true": 1.0, "false": 0.0})


def as_flags(values: pd.Series) -> Floats:
    """0 and 1 from their usual spellings, with NaN for anything else."""
    values = unpacked(values)
    numbers = as_numbers(values) if pd.api.types.is_numeric_dtype(values) else _decode(values, FLAG_WORDS)
    return np.where((numbers == 0) | (numbers == 1), numbers, np.nan)


def as_categories(values: pd.Series) -> pd.Categorical:
    """Categories, in which spellings that differ only in case, spacing, width or a final stop are one level."""
    values = unpacked(values)
    codes, distinct = pd.factorize(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = list(distinct.sort_values())
    else:
        levels = sorted(distinct, key=plain)
    labels: dict[str, str] = {}
    merged = {level: labels.setdefault(_level_key(_label(level)), _label(level)) for level in levels}
    named = pd.Index([name for name in labels.values() if name])
    return pd.Categorical.from_codes(np.append(named.get_indexer([merged[it] for it in distinct]), -1)[codes], named)


def interpret(values: pd.Series) -> Floats | pd.Categorical:
    """Numbers if any value is one, flags if all are, otherwise categories.

    Text among numbers comes back as NaN, so that `<7.0` can be refused and never turns its column into a factor.
    So does a column in which every number has a unit, such as `66 kg`.
    """
    values = unpacked(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return as_categories(values)
    if pd.api.types.is_numeric_dtype(values):
        return as_numbers(values)
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return _interpret_text(pd.Series(distinct))[codes]


def _interpret_text(values: pd.Series) -> Floats | pd.Categorical:
    numbers, flags = as_numbers(values), as_flags(values)
    words = set(map(plain, values.dropna().unique()))
    if np.isfinite(flags).sum() == values.notna().sum() and not _are_initials(words):
        return flags
    # A few such values are levels, like the stages 1a to 3b.
    numbered = sum(bool(_NUMBER_FIRST.match(word)) for word in words)
    if np.isfinite(numbers).any() or numbered > max(_MOST_NUMBERED_LEVELS, len(words) / 2):
        return numbers
    return as_categories(values)


def _are_initials(words: set[str]) -> bool:
    """Whether letters stand for something other than yes and no: a lone F for a sex, N and F for never and former."""
    letters = words & {"y", "n", "t", "f"}
    return bool(letters) and (len(words) == 1 or bool(letters & {"y", "n"} and letters & {"t", "f"}))


def _decode(values: pd.Series, words: dict[str, float]) -> Floats:
    codes, distinct = pd.factorize(values)
    decoded = [words.get(text, _number(text)) for text in map(plain, distinct)]
    return np.array([*decoded, np.nan])[codes]


def _number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _level_key(label: str) -> str:
    return plain(unicodedata.normalize("NFKC", label)).removesuffix(".")


def _label(level: object) -> str:
    whole = isinstance(level, float) and level.is_integer()
    return f"{level:.0f}" if whole else " ".join(str(level).split())
