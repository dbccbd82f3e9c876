"""How follow-up ends, for the study's outcome or a secondary one. This is where ties between endings are settled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.cohorts.validation import ENDINGS
from dtrlib.workbench.data.timeline.episodes import Episodes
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
    episodes: Episodes
    """By place among these people. One that is running at entry starts at minus infinity."""
    end: Floats
    until: Floats
    """The last time at which the data could hold a start."""
    endings: dict[str, Bools]
    """None holds where follow-up just stops."""

    @classmethod
    def of(cls, timeline: Timeline, included: Ints, zero: Floats) -> Self:
        """`included` are the people who are eligible, and `zero` is everyone's time zero."""
        end, endings = settle(timeline)
        study_end = end
        exits = {"stay": np.broadcast_to(timeline.left, len(timeline))}
        if timeline.secondary:
            exits |= {f"own_{role}": np.where(endings[role], end, np.inf) for role in ("event", "competing")}
            ended = endings["event"] | endings["competing"]
            end, endings = settle(timeline, secondary=True)
            # Someone with no end on record is known only as far as the study followed them.
            end = np.where(end < np.inf, end, study_end)
            endings["lost"] = ~endings["event"] & ~endings["competing"]
            # What is dated at time zero was there already, unless it is how the study's own follow-up ended then.
            had_it = (end <= zero + NOISE * timeline.pace.period) & ~endings["lost"] & ~(ended & (study_end == end))
            included = included[(~had_it & (end >= zero))[included]]
            if not len(included):
                raise InputError("Everyone has had it by time zero. Name its later occurrences alone.")
        treated = np.where(timeline.on_at_entry, zero, timeline.treated)[included]
        end, zero = end[included], zero[included]
        until = last_chance(treated, end, {kind: time[included] for kind, time in exits.items()}, timeline.counted_as)
        if timeline.stops:
            leaves = exits["stay"][included], study_end[included]
            episodes = _followed(timeline, included, zero, np.minimum(end, until), leaves)
        else:
            episodes = Episodes.of_starts(np.maximum(np.where(treated <= end, treated, np.inf) - zero, 0))
        end, until = np.maximum([end, until] - zero, 0)
        return cls(included, zero, episodes, end, until, {role: it[included] for role, it in endings.items()})

    @property
    def has_outcome(self) -> Bools:
        return self.endings["event"] | self.endings["competing"]


def _followed(timeline: Timeline, included: Ints, zero: Floats, end: Floats, leaves: tuple[Floats, ...]) -> Episodes:
    """The episodes from `zero` to `end`. A treatment that ends because the person dies or `leaves` is not stopped."""
    place, noise = np.full(len(timeline), -1), NOISE * timeline.pace.period
    place[included] = np.arange(len(included))
    own = timeline.episodes[place[timeline.episodes.person] >= 0]
    person = place[own.person]
    cut_short = own.stop >= end[person] - noise
    for time in leaves:
        cut_short |= np.isclose(own.stop, time[person], rtol=0, atol=noise)
    kept = (own.start <= end[person]) & (own.stop >= zero[person] - noise)
    start, stop = np.maximum([own.start, np.where(cut_short, np.inf, own.stop)] - zero[person], 0)
    # Whoever is on at entry has an episode up to time zero, even if their first row says that they stop at once.
    on = np.flatnonzero(np.broadcast_to(timeline.on_at_entry, len(timeline))[included])
    start[np.isin(person, on) & (start <= noise)] = 0
    before = np.full(len(on), -np.inf), np.where(end[on] > zero[on], 0, np.inf)
    return Episodes.of(np.append(person[kept], on), *map(np.append, (start[kept], stop[kept]), before))
