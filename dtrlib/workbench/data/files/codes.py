"""Points at numbers such as 999, which may stand for "not done". Only the user can say that they do."""

import re
import warnings

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import AnalysisWarning
from dtrlib.cohorts.names import format_threshold

_NINES = re.compile(r"-?(9+[5-9]|88+|77+|666+|9+\.9+|999+\d)")
_SMALL = (0, 9, *range(-9, 0))
_NEIGHBOURS = 10
_SPIKE = 10


def likely_codes(counts: pd.Series) -> list[float]:
    """The usual codes that stand apart from the other values, or are far commoner than their neighbours.

    `counts` says how often each number occurs.
    """
    counts = counts[np.isfinite(counts.index.to_numpy(float))].sort_index()
    values, times = counts.index.to_numpy(float), counts.to_numpy(float)
    usual = np.isin(values, _SMALL)
    short = np.flatnonzero(values == values.round(3))
    nines = np.zeros(len(values), bool)
    nines[short] = [bool(_NINES.fullmatch(format_threshold(value))) for value in values[short]]
    # A 0 or a 9 may be an ordinary value, and then belongs to what a 999 is set against.
    rest = ~nines & (values >= 0) | ~nines & ~usual
    found = []
    for place in np.flatnonzero(nines | usual):
        others = rest & (values != values[place])
        if others.sum() < 2:
            continue
        if _stands_apart(values[place], values[others]) or (
            nines[place] and _is_spike(values[place], times[place], values[others], times[others])
        ):
            found.append(float(values[place]))
    return found


def warn_of_codes(counts: pd.Series, where: str, section: str) -> None:
    if codes := likely_codes(counts):
        message = (
            f"In {where}, {', '.join(map(format_threshold, codes))} may stand for no value, but is used as a "
            f"measurement. If it is a code, list it in {section}.missing_codes."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


def _stands_apart(code: float, others: Floats) -> bool:
    lowest, highest = others[0], others[-1]
    gap, width = max(lowest - code, code - highest), highest - lowest
    if code < 0 <= lowest:
        return len(others) > _NEIGHBOURS or gap > width
    if code in _SMALL:
        return len(others) > _NEIGHBOURS and gap > 3 * width if code == 0 else gap > width and not (others % 1).any()
    return gap > width


def _is_spike(code: float, count: float, others: Floats, counts: Floats) -> bool:
    """Only the highest nines count, since a saturation of 97 may well be the commonest."""
    if len(others) <= _NEIGHBOURS or abs(code) < 99:
        return False
    nearest = np.argsort(abs(others - code))[:_NEIGHBOURS]
    return bool(count >= _SPIKE * counts[nearest].max()) and bool(abs(code) > 100 or others[-1] < 95)


def describe_values(counts: pd.Series) -> dict[str, str]:
    """The range and the commonest values of a column, from how often each occurs."""
    numeric = len(counts) and pd.api.types.is_numeric_dtype(counts.index)
    show = "{:.6g}".format if numeric else lambda level: str(level)[:20]
    commonest = counts.sort_index().nlargest(3) if len(counts) else counts
    return {
        "range": f"{show(counts.index.min())} to {show(counts.index.max())}" if numeric else "",
        "commonest": ", ".join(f"{show(value)} ({count:,.0f})" for value, count in commonest.items()),
        "likely codes": ", ".join(map(show, likely_codes(counts))) if numeric else "",
    }
