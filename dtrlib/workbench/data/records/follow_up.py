"""When each stay's treatment starts and its follow-up ends."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.validation import ENDINGS
from dtrlib.workbench.data.durations import DAY, seconds
from dtrlib.workbench.data.records.moments import NEVER, earliest, moment, stay_of, time_of
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sources import SourceData
from dtrlib.workbench.data.records.stays import StayTable
from dtrlib.workbench.data.timeline.past_the_stay import last_chance
from dtrlib.workbench.data.timeline.rounding import in_steps, reach_boundaries

_FEW = 0.01


@dataclass(frozen=True)
class FollowUp:
    """For each stay, times in seconds since admission; `NEVER` for what does not happen."""

    treated: Ints
    end: Ints
    endings: dict[str, Bools]
    """For each of event, competing and lost, whether it is what ends follow-up. None is, if the outcome is unknown."""
    doubtful: Bools
    """Whether a record of treatment or outcome was dropped."""
    with_values: Bools
    """Whether a variable has a record at the very time at which treatment starts."""
    unseen: Ints
    """The first record of an outcome that comes after the stay, and after a follow-up that ended with none."""
    until: Ints
    """The last time at which the records could hold a start."""

    @classmethod
    def of(cls, records: Records, stays: StayTable, sources: Mapping[str, SourceData], **others: list[str]) -> Self:
        """`others` may give other sources than the study's for the event and the competing event."""
        flags = {role: [name] for role, name in records.flags.items()} | others
        first: dict[str, Ints] = {}
        for role in ("treatment", *ENDINGS):
            for name in flags.get(role, ()):
                if records.stays.followed_until and any(it.only_with or it.not_with for it in records.sources[name]):
                    raise InputError(
                        f"records.sources.{name} is screened by sample, which cannot be done after the stay. Select "
                        "its records with where, or remove records.stays.followed_until."
                    )
                moments = np.append(sources[name].timeline.moments, sources[name].later)
                if role == "competing" or name in (records.competing, records.lost):
                    # A discharge from an earlier stay does not end this one. Earlier treatment and events count.
                    time = time_of(moments)
                    moments = moments[(time > 0) | (time == stays.end[stay_of(moments)])]
                first[role] = np.minimum(first.get(role, NEVER), earliest(moments, len(stays)))
        treated = first.pop("treatment")
        end = np.minimum.reduce([stays.followed, *first.values()])
        endings, undecided = {}, end < NEVER
        # At one and the same time, the event goes before the competing event, and that before the loss.
        for role, time in first.items():
            endings[role] = undecided & (time == end)
            undecided = undecided & ~endings[role]
        doubtful = np.logical_or.reduce([sources[name].doubtful for names in flags.values() for name in names])
        treated = np.where(treated <= end, treated, NEVER)
        read = {name for it in records.variables.values() if not it.at_entry for name in records.read_by(it)}
        starts, with_values = moment(np.arange(len(stays)), treated), np.zeros(len(stays), dtype=bool)
        for timeline in (sources[name].timeline for name in read - {records.treatment}):
            with_values |= timeline.upto(starts) > timeline.upto(starts - 1)
        outcome = np.minimum(first["event"], first.get("competing", NEVER))
        unseen = np.where((outcome > end) & (end >= stays.end), outcome, NEVER)
        return cls(treated, end, endings, doubtful, with_values, unseen, np.full(len(stays), NEVER))

    def past(self, among: Ints, **exits: Ints) -> Self:
        """The same, knowing after which of these `EXITS` none of the stays starts treatment."""
        until, treated = self.until.copy(), np.where(self.treated < NEVER, self.treated, np.inf)[among]
        found = last_chance(treated, self.end[among], {kind: time[among] for kind, time in exits.items()})
        until[among] = np.minimum(found, NEVER)
        return replace(self, until=until)

    def warn_of_unseen(self, records: Records, among: Bools | Ints, time_zero: Ints, horizon: int) -> None:
        if count := np.count_nonzero((self.unseen - time_zero)[among] <= horizon * seconds(records.period)):
            message = (
                f"Stays in {records.stays.file} whose outcome is recorded after their follow-up has ended, and is "
                f"ignored: {count:,}. The risks may be far off. Say until when outcomes are known in "
                f"records.stays.followed_until{', and let records.lost name no earlier time' * bool(records.lost)}."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)

    @property
    def has_outcome(self) -> Bools:
        return self.endings["event"] | self.endings.get("competing", False)

    def in_steps(self, stays: Ints, time_zero: Ints, period: int, steps: int, horizon: int) -> list[Floats]:
        """For these stays, in steps from time zero: the start, `until`, the end, and the end that counts."""
        times = np.array([self.treated[stays], self.end[stays], self.until[stays]]) - time_zero[stays]
        counted, near = times / (period // steps), times < (horizon + 1) * period
        if not (times[near] % DAY).any():
            # Whole days can only come close to the end of a month of 30.4375.
            days = [each[these] / DAY for each, these in zip(times, near, strict=True)]
            counted[near] = np.concatenate(in_steps(days, period / DAY, steps))
        treated, seen = np.where(self.treated[stays] < NEVER, counted[0], np.inf), counted[1]
        until = np.where(self.until[stays] < NEVER, counted[2], np.inf)
        return [treated, until, seen, reach_boundaries(seen, ~self.has_outcome[stays], steps, horizon)]

    def ends_unexplained(self, among: Bools, time_zero: Ints, period: int, horizon: int) -> Bools:
        """The stays that have no ending, and are not known to last until the horizon."""
        short = self.end == NEVER
        if len(stays := np.flatnonzero(among & ~short)):
            short[stays] = self.in_steps(stays, time_zero, period, 1, horizon)[-1] < horizon
        unexplained = among & short & ~np.logical_or.reduce(list(self.endings.values()))
        if unexplained.sum() > _FEW * among.sum():
            message = (
                f"Stays that end before the horizon with no outcome, and are left out: {unexplained.sum():,}. That "
                "overstates the risks. Count them as lost, by naming a source of their ends under records.lost."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)
        return unexplained
