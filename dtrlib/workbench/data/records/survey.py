"""Watches the records of a source go by for codes that pose as values, and for times that belong to no stay."""

import warnings

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning
from dtrlib.workbench.data.durations import DAY
from dtrlib.workbench.data.files.codes import describe_values, warn_of_codes


class Survey:
    def __init__(self, source: str, time: str | None, value: str | None) -> None:
        self._source, self._time, self._value = source, time, value
        self._counts = pd.Series(dtype=float)
        self._earliest, self._latest, self._far = np.inf, -np.inf, 0

    def add(self, values: Floats, since_admission: Floats, far: Bools) -> None:
        if self._value:
            self._counts = self._counts.add(pd.Series(values).value_counts(sort=False), fill_value=0)
        self._earliest = since_admission.min(initial=self._earliest)
        self._latest = since_admission.max(initial=self._latest)
        self._far += int(far.sum())

    def warn(self) -> None:
        key = f"records.sources.{self._source}"
        warn_of_codes(self._counts, f"the source '{self._source}'", key)
        if self._far:
            message = (
                f"In the source '{self._source}', column '{self._time}' has times far outside their stays. `dtr check` "
                f"shows their range. Correct them, or list a date that stands for none in {key}.missing_codes."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=2)

    def summary(self) -> dict[str, str]:
        timed = self._time and self._earliest <= self._latest
        days = f"{self._earliest / DAY:,.1f} to {self._latest / DAY:,.1f}" if timed else ""
        return {"source": self._source, "days from admission": days, **describe_values(self._counts)}
