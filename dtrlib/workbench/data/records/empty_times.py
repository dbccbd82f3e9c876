"""Decides whether an empty time means that something never happened, or that its time is unknown."""

import warnings
from collections import Counter

import numpy as np

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.workbench.data.records.audit import Audit
from dtrlib.workbench.data.records.scan import Rows
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.source_schema import Source


class EmptyTimes:
    """A table with a row for every stay leaves the time empty for the untreated. In a list of orders it is a gap.

    Which of the two a source is shows only when all of it has been read.
    """

    def __init__(self, name: str, spec: Source, records: Records, counts: Counter[str]) -> None:
        self._name, self._spec, self._counts = name, spec, counts
        self._applies = bool(spec.time) and (spec.empty_time == "never" or not (spec.empty_time or spec.value))
        # A filter such as `operated == 1` says that it did happen.
        self._filtered = spec.where not in (None, records.stays.where) or spec.like not in ({}, records.stays.like)
        self._may_drop = records.bad_records.unreadable_time == "drop"
        self._rows = self._empty = np.zeros(1, np.int64)
        self._example = ""

    def set_aside(self, rows: Rows, owner: Ints, owners: int) -> Bools:
        """The rows that have an owner and no time."""
        if not self._applies:
            return np.zeros(len(rows), bool)
        owned = (owner >= 0) & ~rows.given("garbled")
        empty = owned & ~rows.given("time_text")
        self._rows = self._rows + np.bincount(owner[owned], minlength=owners)
        self._empty = self._empty + np.bincount(owner[empty], minlength=owners)
        if not self._example and empty.any():
            self._example = rows.example(empty, "for '{key}', column {column} is empty.", column=self._spec.time)
        return empty

    def settle(self, owner_of_stay: Ints, audit: Audit) -> Bools:
        """The stays that have a record whose time is unknown."""
        count, key = int(self._empty.sum()), f"records.sources.{self._name}"
        if not count or self._spec.empty_time or (not self._filtered and (self._rows == 1).all()):
            self._counts[f"{key}: column '{self._spec.time}' has empty times, read as never"] += count
            return np.zeros(len(owner_of_stay), bool)
        advice = f"If an empty time means that it never happened, set {key}.empty_time: never."
        if not self._may_drop:
            raise InputError(
                f"{self._example} Records of '{self._name}' with no time: {count:,}. {advice} If it did happen, fill "
                "in the time."
            )
        message = f"Records of '{self._name}' with an empty time were dropped as bad. {advice}"
        warnings.warn(message, AnalysisWarning, stacklevel=2)
        audit.note(self._name, "unreadable_time", count, f"{self._example} {advice}")
        return (self._empty > 0)[owner_of_stay] & (owner_of_stay >= 0)
