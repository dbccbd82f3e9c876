"""Keeps what is true of one person, or of very few, out of the results that are sent around."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dtrlib.weighting.weights import Weights

_COUNTS = ("people", "compatible", "events", "competing", "due", "started", "rows_capped")
_NAMES = ("term", "covariate")


@dataclass(frozen=True)
class Disclosure:
    min_count: int
    rare_levels: tuple[str, ...]
    """The levels of the models' factors that too few people have to be named."""

    @classmethod
    def of(cls, weights: Weights, min_count: int, baseline: list[str]) -> Self:
        cohort = weights.cohort
        rare: list[str] = []
        modelled = [name for model in (weights.treatment, weights.loss) if model for name in model.covariates]
        for column in dict.fromkeys([*modelled, *baseline]):
            if isinstance(values := cohort.values(column), pd.Categorical):
                people = pd.Series(cohort.panel.person).groupby(values, observed=True).nunique()
                rare += map(str, people.index[people < cls(min_count, ()).fewest_described])
        return cls(min_count, tuple(dict.fromkeys(rare)))

    @property
    def fewest_described(self) -> int:
        """A summary of fewer people than this would be close to their rows."""
        return max(5, self.min_count)

    def without_rare_levels(self, text: str) -> str:
        """Terms such as 'ward[T.Prison wing]' keep their place, but not the name."""
        for number, level in enumerate(self.rare_levels, start=1):
            text = re.sub(rf"(\[|\[T\.| = ){re.escape(level)}(?=\]|$)", rf"\1rare level {number}", text)
        return text

    def note(self, text: str) -> str:
        """A note on the data gives its count after a colon."""
        return re.sub(r"(?<=: )\d+(?=\.)", lambda it: f"<{self.min_count}" if self._small(int(it[0])) else it[0], text)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Blank each small count, and the summaries of that few people."""
        table = table.copy()
        for column in table.columns.intersection(_NAMES):
            table[column] = table[column].map(self.without_rare_levels)
        if "test" in table and (few := table["people"] < max(2, self.min_count)).any():
            # A fold of one person gives their outcome, and its label may be their id.
            table.loc[few, ["train", "test"]] = np.nan
            table["fold"] = pd.factorize(table["fold"])[0] + 1
        if self.min_count < 2:
            return table
        summaries = {
            "compatible": table.filter(regex="weight|effective").columns,
            "due": table.filter(like="chance").columns,
        }
        for column in table.columns.intersection(_COUNTS):
            table[column] = table[column].astype("Int64")
            table.loc[table[column].between(1, self.min_count - 1), [column, *summaries.get(column, [])]] = None
        return table

    def _small(self, count: int) -> bool:
        return 0 < count < self.min_count
