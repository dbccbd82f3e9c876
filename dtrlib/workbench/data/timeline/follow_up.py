"""How follow-up ends, for the study's outcome or a secondary one. This is where ties between endings are settled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.validation import ENDINGS
from dtrlib.workbench.data.timeline.past_the_stay import last_chance
from dtrlib.workbench.data.timeline.people import NOISE, Timeline


def settle(timeline: Timeline, *, secondary: bool = False) -> tuple[Floats, dict[str, Bools]]:
    """When everyone's follow-up ends, and for each of `ENDINGS` whether that is what ends it.

    At equal times the event comes before the competing event, and both before a loss.
    """
    names = {role: [role] * (role in timeline.endings) for role in ENDINGS}
    if secondary and timeline.secondary:
        names["event"], names["competing"] = timeline.secondary
    times = {role: timeline.first_of(each) for role, each in names.items()}
    end = np.minimum.reduce([timeline.followed, *times.values()])
    endings, undecided = {}, end < np.inf
    for role, time in times.items():
        endings[role] = undecided & (time <= end + NOISE * timeline.pace.period)
        undecided &= ~endings[role]
    return end, endings


@dataclass(frozen=True)
class FollowUp:
    """The people of a study, with times from their time zero."""

    person: Ints
    """Their numbers in the timeline."""
    zero: Floats
    treated: Floats
    end: Floats
    until: Floats
    """The last time at which the data could hold a start."""
    endings: dict[str, Bools]
    """None holds where follow-up just stops."""

    @classmethod
    def of(cls, timeline: Timeline, included: Ints, zero: Floats) -> Self:
        """`included` are the people who are eligible, and `zero` is everyone's time zero."""
        end, endings = settle(timeline)
        exits = {"stay": np.broadcast_to(timeline.left, len(timeline))}
        if timeline.secondary:
            exits |= {f"own_{role}": np.where(endings[role], end, np.inf) for role in ("event", "competing")}
            study_end, ended = end, endings["event"] | endings["competing"]
            end, endings = settle(timeline, secondary=True)
            # Someone with no end on record is known only as far as the study followed them.
            end = np.where(end < np.inf, end, study_end)
            endings["lost"] = ~endings["event"] & ~endings["competing"]
            # What is dated at time zero was there already, unless it is how the study's own follow-up ended then.
            had_it = (end <= zero + NOISE * timeline.pace.period) & ~endings["lost"] & ~(ended & (study_end == end))
            included = included[(~had_it & (end >= zero))[included]]
            if not len(included):
                raise InputError("Everyone has had it by time zero. Name its later occurrences alone.")
        treated, end, zero = timeline.treated[included], end[included], zero[included]
        until = last_chance(treated, end, {kind: time[included] for kind, time in exits.items()})
        times = np.maximum([np.where(treated <= end, treated, np.inf), end, until] - zero, 0)
        return cls(included, zero, times[0], times[1], times[2], {role: it[included] for role, it in endings.items()})

    @property
    def has_outcome(self) -> Bools:
        return self.endings["event"] | self.endings["competing"]
