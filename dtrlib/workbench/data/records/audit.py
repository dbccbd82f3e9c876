"""The account of bad records: each is refused, or dropped and counted, as the params say."""

from collections import Counter

import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.records.schema import BadRecords

NO_VALUE = "no_value"
"""An empty cell is no measurement, and wide tables are full of them. It needs no rule, but it is counted."""
_ADVICE = {
    "unknown_outcome": "Dropping them, with records.bad_records.unknown_outcome: drop, selects on the future and "
    "biases the risks unless they are very few."
}


class Audit:
    """Counts bad records by source and problem, and keeps the first of each as an example for the refusal."""

    def __init__(self, rules: BadRecords) -> None:
        self._rules = {NO_VALUE: "drop", **rules.model_dump()}
        self._counts: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}

    def note(self, source: str, problem: str, count: int, example: str) -> None:
        self._counts[source, problem] += count
        self._examples.setdefault((source, problem), example)

    def set_aside(self, source: str, reason: str, count: int) -> None:
        """Count sound records that the params ask to leave out."""
        if count:
            self._rules[reason] = "drop"
            self._counts[source, reason] += count

    def problems_of(self, source: str) -> list[str]:
        return [problem for name, problem in self._examples if name == source]

    def example_from(self, source: str) -> str | None:
        """A bad record of this source, if one was noted."""
        found = (it for (name, problem), it in self._examples.items() if name == source and problem != NO_VALUE)
        return next(found, None)

    def refuse_any(self) -> None:
        """Raise for everything noted so far that the params do not allow to be dropped."""
        refusals = [
            f"{self._examples[source, problem]} Records of '{source}' with this problem: {count:,}. "
            + _ADVICE.get(problem, f"Correct that, or drop and count them with records.bad_records.{problem}: drop.")
            for (source, problem), count in self._counts.items()
            if self._rules[problem] == "refuse"
        ]
        if refusals:
            raise InputError(*refusals)

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (source, problem.replace("_", " "), self._rules[problem], count)
            for (source, problem), count in sorted(self._counts.items())
        ]
        return pd.DataFrame(rows, columns=["source", "problem", "rule", "records"]).astype({"records": "int64"})
