"""Which stays enter the study and when, with the counts for a flow diagram."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.durations import seconds
from dtrlib.workbench.data.records.audit import Audit
from dtrlib.workbench.data.records.follow_up import FollowUp
from dtrlib.workbench.data.records.moments import moment
from dtrlib.workbench.data.records.query import under
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.stays import NAME, StayTable
from dtrlib.workbench.data.records.variables import History, Snapshot


@dataclass(frozen=True)
class Eligible:
    included: Ints
    """The positions of the stays in the study, in the order of their ids."""
    time_zero: Ints
    """Seconds since admission, for every stay."""
    flow: pd.DataFrame


class _Flow:
    """The stays that remain. Each is counted at the first step that removes it."""

    def __init__(self, records: Records, stays: StayTable, audit: Audit) -> None:
        self._spec, self._ids, self._audit = records.stays, stays.ids, audit
        self.remaining = np.ones(len(stays), bool)
        self.steps = [("All stays", 0, len(stays))]

    def exclude(self, step: str, these: Bools, *, always_shown: bool = True) -> None:
        excluded = int((these & self.remaining).sum())
        self.remaining = self.remaining & ~these
        if excluded or always_shown:
            self.steps.append((step, excluded, int(self.remaining.sum())))

    def set_aside(self, step: str, these: Bools, problem: str, complaint: str) -> None:
        """Exclude stays whose records are at fault, which the params must allow."""
        if len(ids := self._ids[these & self.remaining]):
            self._audit.note(NAME, problem, len(ids), f"{self._spec.file}, {self._spec.id} {ids.min()}: {complaint}")
        self.exclude(step, these, always_shown=False)


def select(records: Records, history: History, follow_up: FollowUp, horizon: int, audit: Audit) -> Eligible:
    stays, definitions = history.stays, history.definitions
    flow = _Flow(records, stays, audit)
    flow.exclude("Unusable record of the stay", ~stays.usable, always_shown=False)
    flow.exclude("Merged with the stay that it continues", stays.merging.continues, always_shown=False)
    end = np.minimum(follow_up.end, stays.end)
    flow.exclude("Follow-up ended at or before admission", end <= 0, always_shown=False)

    time_zero: Ints = np.zeros(len(stays), np.int64)
    if definitions.entry:
        with under("entry"):
            time_zero = history.first_time(definitions.entry)
        flow.exclude("Did not meet the entry condition during follow-up", time_zero >= end)

    at_entry = Snapshot(history, moment(np.arange(len(stays)), time_zero))
    for label, condition in definitions.exclusions.items():
        with under(f"exclude.{label}"):
            applies = at_entry.holds(condition)
        flow.exclude(label, applies == 1)
        complaint = f"a value that '{condition.text}' needs is missing at time zero, and its variable has no otherwise."
        flow.set_aside(f"Not known: {label}", np.isnan(applies), "unknown_exclusion", complaint)
    flow.exclude("Treated at or before time zero", follow_up.treated <= time_zero)
    if column := records.one_stay_per:
        flow.exclude(f"Not the first eligible stay of its {column}", _repeats(stays, column, flow.remaining))

    complaint = "a record of its treatment or outcome was dropped."
    flow.set_aside("Unusable record of treatment or outcome", follow_up.doubtful, "unknown_outcome", complaint)
    outcomes = " or ".join(f"'{records.flags[role]}'" for role in follow_up.endings)
    complaint = (
        f"it has no record of {outcomes}, and is not known to last until the horizon. If follow-up ended there, name "
        "a source of that time under records.lost. If outcomes are known after the stay, give "
        "records.stays.followed_until."
    )
    follow_up.warn_of_unseen(records, flow.remaining, time_zero, horizon)
    unknown = follow_up.ends_unexplained(flow.remaining, time_zero, seconds(records.period), horizon)
    flow.set_aside("Outcome not known", unknown, "unknown_outcome", complaint)

    audit.refuse_any()
    if not flow.remaining.any():
        losses = "; ".join(f"{step}: {excluded:,}" for step, excluded, _ in flow.steps if excluded)
        raise InputError(f"None of the {len(stays):,} stays enters the study. {losses}. Check entry and exclude.")
    by_id = stays.ids.argsort()
    return Eligible(
        by_id[flow.remaining[by_id]], time_zero, pd.DataFrame(flow.steps, columns=["step", "excluded", "remaining"])
    )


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
