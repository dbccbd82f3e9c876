"""Table 1: what was measured at time zero, and how much was not."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.display import code
from dtrlib.display.frames import few_repeat, fewest_people
from dtrlib.display.tables import Table, table
from dtrlib.display.words import MISSING, Words, capital, with_interval

_MOST_LEVELS, _MOST_DECIMALS = 8, 6
_MEASURED, _UNMEASURED = "measured", "missing"


def baseline(values: pd.DataFrame, started: Any, words: Words, individual: Ints | None = None) -> Table:
    """With sequential trials, `individual` says whose each is."""
    groups = {"All": np.ones_like(started), capital(words.started): started, "Did not": ~started}
    rows = [(capital(words.people), f"{len(started):,}", *words.parts([started.sum(), (~started).sum()]))]
    note = "Median (quartiles) of the measured values, or count (share of the column). What was filled in is missing."
    if words.individuals and individual is not None:
        rows.append((capital(words.individuals[1]), *_people(individual, started, words.min_count)))
        note += f" The other rows describe {words.people}, and one {words.individuals[0]} may be in several columns."
    # With one part withheld, the other would give it away by subtraction from the whole.
    if min(started.sum(), (~started).sum()) < words.fewest_described:
        groups, rows = {"All": groups["All"]}, [row[:2] for row in rows]
    if len(started) >= words.fewest_described:
        for name, column in values.items():
            rows += _describe(words.column(name), [column[people] for people in groups.values()], words)
    return table(dict(zip(["At time zero", *groups], zip(*rows, strict=True), strict=True)), note=note)


def _people(individual: Ints, started: Bools, min_count: int) -> list[str]:
    """In all, with a trial in which treatment started, and with one in which it did not."""
    trials = np.bincount(individual)
    most, starts = int(trials.max()), np.bincount(individual[started], minlength=len(trials))
    some, other = starts > 0, starts < trials
    # The three counts give, by subtraction, the people who are in one group alone and those in both.
    parts = (some & ~other).sum(), (other & ~some).sum(), (some & other).sum()
    hidden = any(0 < part < fewest_people(min_count, most) for part in parts)
    groups = (started.sum(), some.sum()), ((~started).sum(), other.sum())
    hidden |= any(few_repeat(*group, min_count, most) for group in groups)
    return [f"{len(trials):,}", *("hidden" if hidden else f"{people:,}" for _, people in groups)]


def writer(values: pd.Series, *, finer: int = 0) -> Callable[[float], str]:
    """Writes a summary of these values with two figures of their spread, and no more decimals than they have.

    A code that is held as a number has a wide spread, and so does not show. A mean may be `finer` than its values.
    """
    known = values.dropna().to_numpy(float)
    spreads = [*(np.ptp(np.quantile(known, [tail, 1 - tail])) for tail in (0.25, 0.05, 0)), abs(known[0]), 1]
    size = int(np.floor(np.log10(next(each for each in spreads if each > 0))))
    own = next((it for it in range(_MOST_DECIMALS) if np.allclose(known, known.round(it), 0, 1e-9)), _MOST_DECIMALS)
    decimals = min(1 - size if size < 2 else 2 - size, own) + finer
    # A year has no comma.
    style = f"z{',' * bool(np.abs(known).max() >= 10_000)}.{max(decimals, 0)}f"
    return lambda value: format(round(value, decimals), style).replace("-", "−")


def _describe(label: str, groups: list[pd.Series], words: Words) -> Iterator[tuple[str, ...]]:
    everyone, fewest = groups[0], words.fewest_described
    if everyone.dtype != "category" and everyone.nunique() > 4:
        # The quartiles of a handful of values are those values.
        write = writer(everyone)
        yield (
            label,
            *(
                with_interval(write, *group.quantile([0.5, 0.25, 0.75])) if group.count() >= 2 * fewest else MISSING
                for group in groups
            ),
        )
        known, missing = [int(group.count()) for group in groups], [int(group.isna().sum()) for group in groups]
        counts = {_MEASURED: known, _UNMEASURED: missing} if missing[0] else {}
    else:
        frequencies = everyone.value_counts(sort=False)
        # A level that few people have may itself identify them.
        levels = sorted(frequencies[frequencies >= fewest].nlargest(_MOST_LEVELS).index)
        counts = {_level(level): [int((group == level).sum()) for group in groups] for level in levels}
        counts["other"] = [int((~group.isin(levels) & group.notna()).sum()) for group in groups]
        counts[_UNMEASURED] = [int(group.isna().sum()) for group in groups]
        counts = {level: each for level, each in counts.items() if each[0]}
    columns = [words.shares([each[index] for each in counts.values()]) for index in range(len(groups))]
    for level, cells in zip(counts, zip(*columns, strict=True), strict=True):
        if any(not cell[0].isdigit() for cell in cells[1:]):
            cells = (cells[0], *("hidden" if cell[0].isdigit() else cell for cell in cells[1:]))
        is_flag = [it for it in counts if it != _UNMEASURED] == ["0", "1"]
        if is_flag and level == "1":
            yield label, *cells
        elif level != ("0" if is_flag else _MEASURED):
            yield f"{label}: {level}", *cells


def _level(level: Any) -> str:
    return (
        f"{level:.0f}" if isinstance(level, float) and 1000 <= level < 10_000 and not level % 1 else code.value(level)
    )
