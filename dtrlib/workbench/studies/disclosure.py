"""Keeps what is true of one person, or of very few, out of the results that are sent around."""

import re
from dataclasses import dataclass

import pandas as pd

from dtrlib.base.style import FEWEST_DESCRIBED
from dtrlib.display.frames import without_small_counts


@dataclass(frozen=True)
class Disclosure:
    """Hides small counts. Rare levels need nothing here: `cohorts.levels` never lets them into a name."""

    min_count: int

    @property
    def fewest_described(self) -> int:
        return max(FEWEST_DESCRIBED, self.min_count)

    def note(self, text: str) -> str:
        """A note on the data gives its count after a colon."""
        return re.sub(r"(?<=: )\d+(,\d{3})*(?=\.(?!\d))", lambda count: self._shown(count[0]), text)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        return without_small_counts(table, self.min_count)

    def _shown(self, count: str) -> str:
        return f"<{self.min_count}" if 0 < int(count.replace(",", "")) < self.min_count else count
