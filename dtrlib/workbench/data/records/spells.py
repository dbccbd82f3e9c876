"""Several stays, or spells of enrolment, under one person's id."""

import warnings

import pandas as pd

from dtrlib.base.arrays import Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.cohorts.names import free_name
from dtrlib.workbench.data.records.merging import Merging
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.stays import StayTable


def tell_spells_apart(
    table: pd.DataFrame, roles: dict[str, str], records: Records, stays: StayTable, included: Ints, cluster: str | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Where the person's id is the `cluster`, the numbered ids make way for it."""
    person = records.stays.id
    if not records.stays.numbered:
        return table, roles
    owners = stays.keys[person]
    if not records.stays.merge and records.stays.end:
        # Parts that merely touch are apart, so the shortest overlap is a second.
        overlap = Merging.of(owners, stays.start, stays.end, -1).continues
        if overlap.any():
            message = (
                f"Stays in {records.stays.file} that begin before another of their {person} has ended: "
                f"{overlap.sum():,}. That time counts twice, and the end of one may end the other. Join them with "
                f"records.stays.merge: {{same: {person}, within: 1d}}."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=3)
    if not cluster and (again := owners.iloc[included].duplicated().sum()):
        message = (
            f"Stays in the study that are not the first of their {person}: {again:,}. They count as other people in "
            f"errors and folds. Set `cluster: {person}`, or keep the first with `records.one_stay_per: {person}`."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    if cluster != person:
        return table, roles
    name = free_name("stay", table.columns)
    return table.rename(columns={person: name}), roles | {"id": name}
