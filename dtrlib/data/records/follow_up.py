"""When each stay's treatment starts and its follow-up ends."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Ints
from dtrlib.data.records.schema import Records
from dtrlib.data.records.sources import SourceData
from dtrlib.data.records.stays import StayTable
from dtrlib.data.records.timeline import NEVER, earliest, stay_of, time_of


@dataclass(frozen=True)
class FollowUp:
    """For each stay, times in seconds since admission; `NEVER` for what does not happen."""

    treated: Ints
    end: Ints
    endings: dict[str, Bools]
    """For each of event, competing and lost, whether it is what ends follow-up. None is, if the outcome is unknown."""
    doubtful: Bools
    """Whether a record of treatment or outcome was dropped."""

    @classmethod
    def of(cls, records: Records, stays: StayTable, sources: Mapping[str, SourceData]) -> Self:
        first = {}
        for role, name in records.flags.items():
            moments = sources[name].timeline.moments
            if role in ("competing", "lost"):
                # A patient's discharge from an earlier stay does not end this one. Earlier treatment and events count.
                time = time_of(moments)
                moments = moments[(time > 0) | (time == stays.end[stay_of(moments)])]
            first[role] = earliest(moments, len(stays))
        treated = first.pop("treatment")
        end = np.minimum.reduce([stays.end, *first.values()])
        endings, undecided = {}, end < NEVER
        # At one and the same time, the event goes before the competing event, and that before the loss.
        for role, time in first.items():
            endings[role] = undecided & (time == end)
            undecided = undecided & ~endings[role]
        doubtful = np.logical_or.reduce([sources[name].doubtful for name in records.flags.values()])
        return cls(np.where(treated <= end, treated, NEVER), end, endings, doubtful)

    def is_known(self, until: Ints) -> Bools:
        """Whether each stay has an outcome, or is known to have gone on past the given time."""
        return np.logical_or.reduce([*self.endings.values(), (self.end > until) & (self.end < NEVER)])
