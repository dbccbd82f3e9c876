"""The stays as a timeline, and those of them that a study follows."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError, suggest
from dtrlib.cohorts.validation import ENDINGS
from dtrlib.workbench.data.durations import as_duration, seconds
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.records.audit import Audit
from dtrlib.workbench.data.records.moments import NEVER, moment, stay_of, time_of
from dtrlib.workbench.data.records.query import under
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sources import SourceData
from dtrlib.workbench.data.records.spans import Lasting
from dtrlib.workbench.data.records.stays import NAME, StayTable
from dtrlib.workbench.data.records.variables import History
from dtrlib.workbench.data.timeline.cutting import Steps
from dtrlib.workbench.data.timeline.eligibility import TREATED_BEFORE, Flow, apply_exclusions, find_time_zero
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.follow_up import FollowUp
from dtrlib.workbench.data.timeline.people import Pace, Timeline, earliest
from dtrlib.workbench.data.timeline.steps import SHARED
from dtrlib.workbench.data.timeline.trials import in_trials

_FEW, _MANY = 0.01, 0.1


@dataclass(frozen=True)
class Stays:
    """All that was read. Times are seconds since admission."""

    records: Records
    history: History
    sources: Mapping[str, SourceData]
    audit: Audit
    stops: bool = False
    trials: int | None = None

    def follow(self, horizon: int, endings: Endings | None, *, lose: bool) -> tuple[Steps, pd.DataFrame]:
        """The eligible stays' steps, and the flow. With `lose`, one that ends early with no outcome is lost."""
        records, stays, definitions = self.records, self.history.stays, self.history.definitions
        timeline = in_trials(self._timeline(), self.trials, records.columns)
        flow, owner = Flow("stays", timeline), timeline.owner

        def set_aside(step: str, these: Bools, problem: str, complaint: str) -> None:
            """Exclude stays whose records are at fault, which the params must allow."""
            if len(ids := stays.ids[np.unique(owner[these & flow.remaining])]):
                example = f"{records.stays.file}, {records.stays.id} {ids.min()}: {complaint}"
                self.audit.note(NAME, problem, len(ids), example)
            flow.exclude(step, these)

        def undecided(label: str, these: Bools) -> None:
            text = definitions.exclusions[label].expression.text
            complaint = f"a value that '{text}' needs is missing at time zero, and its variable has no otherwise."
            set_aside(f"Not known: {label}", these, "unknown_exclusion", complaint)

        def steps_of(timeline: Timeline, among: Bools) -> Steps:
            by_id = np.argsort(stays.ids.argsort().argsort()[owner], kind="stable")
            return Steps.of(timeline, FollowUp.of(timeline, by_id[among[by_id]], zero), horizon)

        flow.exclude("Began after the end of the study", stays.study_end[owner] < 0)
        flow.exclude("Unusable record of the stay", ~stays.usable[owner])
        flow.exclude("Merged with the stay that it continues", stays.merging.continues[owner])
        with under("entry"):
            zero, _ = find_time_zero(timeline, definitions.entry, flow)
        timeline = self._from_time_zero(timeline, zero)
        if records.on_treatment_at_entry:
            timeline = replace(timeline, on_at_entry=timeline.episodes.reach(zero))
        with under("exclude"):
            apply_exclusions(timeline, definitions.exclusions, zero, flow, undecided)
        if records.values_at_start == "after":  # The value that let them in came after the start.
            flow.exclude(TREATED_BEFORE, (timeline.treated == zero) & (zero > 0) & np.logical_not(timeline.on_at_entry))
        if column := records.one_stay_per:
            step = f"Not the first eligible stay of its {column}"
            flow.exclude(
                step,
                _repeats(stays, column, np.isin(np.arange(len(stays)), owner[flow.remaining]))[owner],
                always_shown=True,
            )
        complaint = "a record of its treatment or outcome was dropped."
        set_aside("Unusable record of treatment or outcome", self._doubtful()[owner], "unknown_outcome", complaint)

        if flow.remaining.any():
            steps, unknown = steps_of(timeline, flow.remaining), np.zeros(len(timeline), bool)
            self._warn_of_unseen(steps, list(timeline.endings.keys() - {"lost"}))
            lose &= records.bad_records.unknown_outcome == "refuse"
            unknown[steps.follow_up.person] = steps.unexplained & ~(lose & (steps.follow_up.end < np.inf))
            unknown &= ~stays.reach_study_end[owner]
            _warn_of_unknown(*(len(np.unique(owner[it & flow.remaining])) for it in (unknown, flow.remaining)))
            set_aside("Outcome not known", unknown, "unknown_outcome", self._no_outcome)
        self.audit.refuse_any()
        table = flow.to_frame()
        if endings:
            timeline = self._for_secondary(timeline, endings, zero)
            assert timeline.secondary
            names = [name for each in timeline.secondary for name in each]
            steps = steps_of(timeline, flow.remaining & ~self._doubtful(*(it.removeprefix("_") for it in names))[owner])
            self._warn_of_unseen(steps, names)
        elif unknown.any():
            steps = steps_of(timeline, flow.remaining)
        if not records.values_at_start:
            self._warn_of_values_at_start(steps)
        return steps, table

    def _timeline(self) -> Timeline:
        records, stays, period = self.records, self.history.stays, seconds(self.records.period)
        first = {role: self._first(name) for role, name in records.flags.items()}
        treated, given = first.pop("treatment"), self.sources[records.treatment].timeline
        return Timeline(
            Pace(
                period,
                (records.step and period // seconds(records.step)) or None,
                "records.step",
                partial(_spell, period),
                1,
            ),
            self.history,
            given.spans.episodes() if isinstance(given, Lasting) else Episodes.of_starts(treated),
            first,
            followed=_as_times(stays.followed),
            left=_as_times(stays.end),
            values_first=records.values_at_start == "before",
            stops=self.stops,
        )

    def _from_time_zero(self, timeline: Timeline, zero: Floats) -> Timeline:
        """With the endings that count from time zero: outcomes that recur, and too long without a record."""
        records, owner, endings = self.records, timeline.owner, dict(timeline.endings)
        for role in endings:
            endings[role] = self._counted(records.flags[role], owner, zero)
        for name, longest in records.lost_without.items():
            seen, gap = self.sources[name].timeline.moments, seconds(longest)
            last = seen[np.diff(seen, append=seen[-1:] + NEVER) > gap]
            soon = _next(seen, owner, zero) <= zero + gap
            endings["lost"] = np.minimum(
                endings.get("lost", np.inf), np.where(soon, _next(last, owner, zero), zero) + gap
            )
        return replace(timeline, endings=endings)

    def _counted(self, name: str, owner: Ints, zero: Floats) -> Floats:
        """When a source's first record comes that counts as an ending."""
        source, recurring = self.sources[name], any(part.recurs for part in self.records.sources[name])
        if not recurring:
            return self._first(name)[owner]
        return _next(np.sort(np.append(source.timeline.moments, source.later)), owner, zero)

    def _for_secondary(self, timeline: Timeline, endings: Endings, zero: Floats) -> Timeline:
        records, times = self.records, dict(timeline.endings)
        study = {name: role for role, name in records.flags.items()}

        def find(name: str) -> str:
            if name not in records.sources:
                raise InputError(f"'{name}' is not one of records.sources.{suggest(name, records.sources)}")
            if name == records.treatment or any(part.value or not part.time for part in records.sources[name]):
                raise InputError(
                    f"records.sources.{name} cannot be an outcome. Add a source with a time and no value, and select "
                    "its records with where."
                )
            times.setdefault(key := study.get(name, f"_{name}"), self._counted(name, timeline.owner, zero))
            return key

        return replace(timeline, secondary=endings.resolve({role: role for role in times}, find), endings=times)

    def _first(self, name: str) -> Floats:
        records, stays, source = self.records, self.history.stays, self.sources[name]
        if records.stays.followed_until and any(it.only_with or it.not_with for it in records.sources[name]):
            raise InputError(
                f"records.sources.{name} is screened by sample, which cannot be done after the stay. Select its "
                "records with where, or remove records.stays.followed_until."
            )
        if name != records.treatment and any(part.recurs for part in records.sources[name]):
            return np.full(len(stays), np.inf)  # Nothing counts until time zero is known.
        leaves = name in (records.competing, records.lost)
        # Leaving one part of a merged stay for the next ends nothing.
        moments = np.append(
            (stays.merging.outside_gaps(source.timeline) if leaves else source.timeline).moments, source.later
        )
        stay, time = stay_of(moments), time_of(moments)
        # A discharge from an earlier stay does not end this one. Earlier treatment and events count.
        own = (time > 0) | (time == stays.end[stay]) | (not leaves)
        if name == records.competing and stays.lasts_months:
            self._warn_of_ignored(name, moments[own])
        return earliest(stay[own], time[own].astype(float), len(stays))

    def _warn_of_ignored(self, name: str, counted: Ints) -> None:
        """In a registry, a competing event such as a transplant is seldom undone by a new spell of enrolment."""
        stays = self.history.stays
        ignored = np.setdiff1d(self.sources[name].timeline.moments, np.append(counted, stays.merging.gaps.moments))
        if count := len(np.unique(stay_of(ignored))):
            message = (
                f"Spells in {self.records.stays.file} with a record of '{name}' before they begin or in a bridged gap: "
                f"{count:,}. Such a record ends nothing, so these people stay at risk. If the competing event cannot "
                "be undone, exclude those who had it before time zero, and bridge only shorter gaps."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)

    def _doubtful(self, *others: str) -> Bools:
        """The stays that had a record of treatment or outcome dropped."""
        names = [*self.records.flags.values(), *(name for name in others if name in self.sources)]
        return self.history.stays.merging.in_any_part(np.any([self.sources[it].doubtful for it in names], axis=0))

    @property
    def _no_outcome(self) -> str:
        outcomes = " or ".join(f"'{name}'" for role, name in self.records.flags.items() if role in ENDINGS)
        return (
            f"it has no record of {outcomes}, and is not known to last until the horizon. If follow-up ended there, "
            "name a source of that time under records.lost, or set data.incomplete to 'lost'. If outcomes are known "
            "after the stay, give records.stays.followed_until."
        )

    def _warn_of_unseen(self, steps: Steps, outcomes: list[str]) -> None:
        records, follow_up = self.records, steps.follow_up
        stay, time = steps.timeline.owner[follow_up.person], steps.timeline.first_of(outcomes)[follow_up.person]
        outcome, left = time - follow_up.zero, self.history.stays.end[stay] - follow_up.zero
        unseen = (
            (left <= follow_up.end) & (follow_up.end < outcome) & (outcome <= steps.horizon * seconds(records.period))
        )
        stay, time = stay[unseen], time[unseen]
        if count := len(np.unique(stay[~self._in_later_spell(stay, time, outcomes)])):
            message = (
                f"Stays in {records.stays.file} whose outcome is recorded after their follow-up has ended, and is "
                f"ignored: {count:,}. The risks may be far off. Say until when outcomes are known in "
                f"records.stays.followed_until{', and let records.lost name no earlier time' * bool(records.lost)}."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)

    def _in_later_spell(self, stay: Ints, time: Floats, outcomes: list[str]) -> Bools:
        """Whether each outcome came while its person was enrolled again, so that no longer follow-up is called for."""
        records, stays, found = self.records, self.history.stays, np.zeros(len(stay), bool)
        if not stays.lasts_months:
            return found
        parts = (it for name in outcomes for it in records.sources[records.flags.get(name, name.removeprefix("_"))])
        for key in {it.matches or it.key or records.stays.id for it in parts}:
            person = pd.factorize(stays.keys[key])[0]
            spells = pd.DataFrame({"person": person, "opens": stays.start, "closes": stays.start + stays.covered})
            own = {"person": person[stay], "left": stays.start[stay] + stays.end[stay], "at": stays.start[stay] + time}
            pairs = pd.DataFrame(own).reset_index().merge(spells[stays.usable & (person >= 0)], on="person")
            found[pairs.query("left <= opens <= at <= closes")["index"]] = True
        return found

    def _warn_of_values_at_start(self, steps: Steps) -> None:
        records, follow_up = self.records, steps.follow_up
        person, time = follow_up.episodes.switches
        inside = (time > 0) & (time < steps.horizon * seconds(records.period))
        now = moment(steps.timeline.owner[follow_up.person[person[inside]]], (follow_up.zero[person] + time)[inside])
        read = {name for it in records.variables.values() if not it.at_entry for name in records.read_by(it)}
        series = [self.sources[name].timeline for name in read - {records.treatment}]
        tied = np.count_nonzero(np.any([it.upto(now) > it.upto(now - 1) for it in series], axis=0))
        if tied >= max(SHARED, _MANY * len(now)):
            message = (
                f"Starts{' and stops' * self.stops} of treatment that have a value of the very same time or date: "
                f"{tied:,}. Those values are taken to come after the {'switch' if self.stops else 'start'}. If they "
                "prompted it, the risks are biased: set records.values_at_start to 'before'. Otherwise set it to "
                "'after'."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)


def _next(moments: Ints, stay: Ints, time: Floats) -> Floats:
    """For each stay and time, the first of these sorted moments that comes later."""
    found = np.append(moments, moment(-1, 0))[np.searchsorted(moments, moment(stay, time), side="right")]
    return np.where(stay_of(found) == stay, time_of(found), np.inf)


def _as_times(times: Ints) -> Floats:
    return np.where(times < NEVER, times, np.inf)


def _spell(period: int, steps: int) -> str:
    return as_duration(period // max(count for count in range(1, steps + 1) if not period % count))


def _warn_of_unknown(unknown: int, stays: int) -> None:
    if unknown > _FEW * stays:
        message = (
            f"Stays that end before the horizon with no outcome, and are left out: {unknown:,}. That "
            "overstates the risks. Count them as lost, by naming a source of their ends under records.lost."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)


def _repeats(stays: StayTable, column: str, eligible: Bools) -> Bools:
    """The eligible stays that follow another one with the same value in the column."""
    ranks = {f"rank_{place}": rank for place, rank in enumerate([*stays.order, stays.start])}
    table = pd.DataFrame({"owner": stays.keys[column], **ranks, "id": stays.ids})[eligible]
    if (unowned := table["owner"].isna()).any():
        raise InputError(f"records.one_stay_per: stay {table['id'][unowned].min()} has no {column}. Fill it in.")
    table = table.sort_values([*ranks, "id"])
    later = table["owner"].duplicated()
    unranked = table.duplicated(["owner", *ranks], keep=False) & ~later
    unranked |= table["owner"].duplicated(keep=False) & table[list(ranks)].isna().any(axis=1)
    if unranked.any():
        message = (
            f"For some values of {column}, the stays do not show which came first, so the choice of one is arbitrary. "
            "Add to records.stays.order, or keep every stay and set `cluster`."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return later.reindex(range(len(stays)), fill_value=False).to_numpy(bool)
