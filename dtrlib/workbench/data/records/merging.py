"""Makes one stay of those that adjoin, so that a move between units is no discharge."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.workbench.data.records.moments import NEVER, Series, moment, stay_of, time_of


@dataclass(frozen=True)
class Merging:
    head: Ints
    """For each stay, the one that it is part of: itself, unless it continues another."""
    gaps: Series
    """When a part ends that is not the last, on the clock of its head, with the seconds until the next starts."""

    @classmethod
    def none(cls, stays: int) -> Self:
        return cls(np.arange(stays), Series.empty())

    @classmethod
    def of(cls, same: pd.Series, start: Floats, end: Ints, within: int) -> Self:
        """`end` counts from each stay's `start`, and is negative for an unusable stay."""
        parts = pd.DataFrame({"same": same, "start": start, "end": start + end})[end >= 0].dropna()
        parts = parts.sort_values(["same", "start", "end"])
        reached = parts.groupby("same")["end"].cummax().groupby(parts["same"]).shift()
        continues = parts["start"] - reached <= within
        head = np.arange(len(start))
        head[parts.index] = parts.index.to_series().mask(continues).ffill()

        whole = parts.groupby(head[parts.index])
        inner = parts["end"] < whole["end"].transform("max")
        owner = head[parts.index[inner]]
        resumed = whole["start"].shift(-1).fillna(parts["end"])
        lengths = (resumed - parts["end"]).clip(lower=0)[inner].to_numpy()
        return cls(head, Series.of(moment(owner, parts["end"][inner] - start[owner]), lengths))

    @property
    def continues(self) -> Bools:
        return self.head != np.arange(len(self.head))

    def ends(self, start: Floats, end: Ints) -> Ints:
        """The ends of the merged stays."""
        merged, part = end.copy(), np.flatnonzero(self.continues)
        head = self.head[part]
        np.maximum.at(merged, head, (start[part] - start[head]).astype(np.int64) + end[part])
        return merged

    def last(self, end: Floats) -> Ints:
        """For a head, its part with the latest end. For any other stay, itself."""
        last, order = np.arange(len(end)), np.argsort(end, kind="stable")
        last[self.head[order]] = order
        return last

    def in_any_part(self, found: Bools) -> Bools:
        return np.bincount(self.head[found], minlength=len(found)) > 0

    def outside_gaps(self, records: Series) -> Series:
        """The records but those from the end of one part to the start of the next."""
        closing = Series(self.gaps.moments, time_of(self.gaps.moments) + self.gaps.values)
        now = records.moments
        return records.select(~(time_of(now) <= closing.last(moment(stay_of(now), -NEVER), now)))
