"""Follows the stays of a study for a secondary outcome, from the same time zero."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dtrlib.base.errors import InputError, suggest
from dtrlib.cohorts.names import free_name
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.records.eligibility import Eligible
from dtrlib.workbench.data.records.follow_up import FollowUp
from dtrlib.workbench.data.records.moments import NEVER
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sources import SourceData
from dtrlib.workbench.data.records.stays import StayTable


def redefine(
    records: Records,
    endings: Endings,
    stays: StayTable,
    sources: Mapping[str, SourceData],
    eligible: Eligible,
    horizon: int,
) -> tuple[Records, FollowUp, Eligible]:
    """The records with the names of the new flags, the new follow-up, and the stays that are at risk at time zero."""

    def find(name: str) -> str:
        if name not in records.sources:
            raise InputError(f"'{name}' is not one of records.sources.{suggest(name, records.sources)}")
        if name == records.treatment or any(part.value or not part.time for part in records.sources[name]):
            raise InputError(
                f"records.sources.{name} cannot be an outcome. Add a source with a time and no value, and select its "
                "records with where."
            )
        return name

    event, competing = endings.resolve(records.flags, find)
    follow_up = FollowUp.of(records, stays, sources, event=event, competing=competing)
    # A stay with no end of its own is known only as far as the study followed it.
    study = FollowUp.of(records, stays, sources)
    end = np.where(follow_up.end < NEVER, follow_up.end, study.end)
    follow_up = replace(follow_up, end=end, endings=follow_up.endings | {"lost": ~follow_up.has_outcome})

    at_risk = (end > eligible.time_zero) & ~follow_up.doubtful
    included = eligible.included[at_risk[eligible.included]]
    if not len(included):
        raise InputError("Every stay has had it by time zero. Give it a source of later records.")
    follow_up.warn_of_unseen(records, included, eligible.time_zero, horizon)
    own = {f"own_{role}": np.where(it, study.end, NEVER) for role, it in study.endings.items() if role != "lost"}
    follow_up = follow_up.past(included, stay=stays.end, **own)
    taken = [*records.roles.values(), *records.variables]
    columns = {role: free_name(role, taken) for role in follow_up.endings}
    return records.model_copy(update={"competing": None} | columns), follow_up, replace(eligible, included=included)
