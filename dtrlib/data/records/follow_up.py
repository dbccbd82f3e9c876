"""When each stay's treatment starts and its follow-up ends, and the periods in between."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Ints
from dtrlib.data.records.schema import Records
from dtrlib.data.records.sources import SourceData
from dtrlib.data.records.stays import StayTable
from dtrlib.data.records.timeline import NEVER, earliest, moment, stay_of, time_of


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


@dataclass(frozen=True)
class Periods:
    """The rows of the table."""

    stay: Ints
    period: Ints
    known_until: Ints
    """The last moment whose records the row's covariates may use."""
    flags: dict[str, Bools]

    @classmethod
    def of(cls, follow_up: FollowUp, included: Ints, time_zero: Ints, length: int, horizon: int) -> Self:
        """Period k of a stay opens at `time_zero + k * length`.

        Treatment at that very moment starts in period k, and an outcome at that very moment closes period k - 1.
        A loss at that moment falls in period k, since the stay was seen to the end of the period before.
        """
        last_second = follow_up.end - 1 + follow_up.endings.get("lost", 0)
        final = (last_second - time_zero) // length
        counts = np.minimum(final[included] + 1, horizon)
        stay = np.repeat(included, counts)
        period = np.arange(len(stay)) - np.repeat(np.cumsum(counts) - counts, counts)
        opens, treated, is_final = time_zero[stay] + period * length, follow_up.treated[stay], period == final[stay]
        flags = {"treatment": np.where(is_final, treated < NEVER, treated < opens + length)}
        flags |= {role: is_final & ends[stay] for role, ends in follow_up.endings.items()}
        # A record as old as the treatment may be its effect, and so cannot have informed the decision.
        return cls(stay, period, moment(stay, opens - (treated == opens)), flags)
