"""Sequential trials: a timeline with a copy of each person for every period in which a trial could open for them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.base.machine import available_memory, require_memory
from dtrlib.base.packed import Packed
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.follow_up import settle
from dtrlib.workbench.data.timeline.people import NOISE, Moments, Timeline, Trials, Values

TRIAL = "trial"
"""The baseline column that numbers a person's trials by the period in which each opens."""
_BYTES_A_COPY = 400


def in_trials(timeline: Timeline, trials: int | None, columns: Iterable[str]) -> Timeline:
    """`columns` are the study's own."""
    if not trials:
        return timeline
    if TRIAL in map(str.casefold, columns):
        raise InputError(f"`trials` makes a column '{TRIAL}', and the study has one of that name. Rename yours.")
    pace, end = timeline.pace, np.minimum(settle(timeline)[0], timeline.left)
    opens: Floats = np.arange(trials, dtype=float) * float(pace.period)
    times = np.append(end, timeline.episodes.start) * (pace.seconds or 0)
    if pace.seconds and not pace.period * pace.seconds < DAY and not (times[np.isfinite(times)].round() % DAY).any():
        opens = np.ceil((opens * pace.seconds / DAY).round(6)) * DAY / pace.seconds  # Dates open a month on a date.
    counts = np.searchsorted(opens, end - NOISE * pace.period).clip(min=1)
    fits = max(available_memory() // (_BYTES_A_COPY * len(timeline)), 1)
    require_memory(_BYTES_A_COPY * counts.sum(), f"With trials: {fits:,} the search for eligible people would fit.")

    owner, number = spread(counts)
    episodes = timeline.episodes
    own = np.bincount(episodes.person, minlength=len(timeline))
    copy, nth = spread(own[owner])
    source = (np.cumsum(own) - own)[owner[copy]] + nth
    return replace(
        timeline,
        values=_Copied(timeline.values, owner, counts),
        episodes=Episodes(copy, episodes.start[source], episodes.stop[source]),
        endings={name: time[owner] for name, time in timeline.endings.items()},
        followed=timeline.followed[owner],
        left=np.broadcast_to(timeline.left, len(timeline))[owner],
        trials=Trials(owner, number, opens[number]),
    )


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """So many places for each: whose each is, and which of theirs."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def compact(table: pd.DataFrame, id_column: str) -> pd.DataFrame:
    """The same values, in columns that are cheap to repeat in each trial."""
    smaller = {id_column: narrow_ids(pd.Index(table[id_column]))}
    for name, column in table.drop(columns=id_column).items():
        if column.dtype == np.float64:
            smaller[str(name)] = Packed.of(column.to_numpy()).as_column()
        elif column.dtype == np.int64:
            smaller[str(name)] = whole_numbers(column)
    return table.assign(**smaller)


def whole_numbers(values: Any, *, narrow: bool = True) -> Ints:
    """If `narrow`, in the smallest signed type that leaves room to add one."""
    return np.asarray(
        values, np.min_scalar_type(min(int(values.min()), -2 - int(values.max()))) if narrow else np.int64
    )


def narrow_ids(ids: pd.Index) -> Any:
    """In a form that is cheap to repeat."""
    return whole_numbers(ids) if ids.dtype.kind == "i" else ids if ids.dtype.kind in "uf" else pd.Categorical(ids)


@dataclass(frozen=True)
class _Copied:
    values: Values
    owner: Ints
    counts: Ints

    def at(self, person: Ints, time: Floats) -> Callable[[str], Any]:
        return self.values.at(self.owner[person], time)

    def changes(self, names: Iterable[str] | None = None) -> Moments:
        return self._for_each_copy(self.values.changes(names))

    def arrivals(self) -> Moments:
        return self._for_each_copy(self.values.arrivals())

    def _for_each_copy(self, moments: Moments) -> Moments:
        first = np.cumsum(self.counts) - self.counts
        for person, time in moments:
            for number in range(self.counts.max()):
                kept = self.counts[person] > number
                person, time = person[kept], time[kept]
                yield first[person] + number, time
