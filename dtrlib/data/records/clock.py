"""Times that no rule may drop or use, because the ones that can be read may be read wrongly."""

import numpy as np

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import InputError
from dtrlib.data.records.scan import Rows


class Clock:
    """Reads the columns of times of one study, and holds them to one convention for time zones."""

    def __init__(self) -> None:
        self._examples: dict[bool, str] = {}

    def read(self, rows: Rows, name: str, column: str, *, dated: bool) -> Floats:
        """The seconds that `Query.select_time` selected; NaN where they are unreadable."""
        holds = f"column {{column}} holds '{{{name}_text}}'"
        if (swapped := rows.true(f"{name}_swapped")).any():
            raise InputError(
                rows.example(swapped, holds, column=column) + ", which does not fit its time_format. The order of "
                "day and month is never guessed: state it, as in time_format: '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'."
            )
        seconds, zoned = rows.numbers(name), rows.true(f"{name}_zoned")
        for kind in (False, True) if dated else ():
            if kind not in self._examples and (found := ~np.isnan(seconds) & (zoned == kind)).any():
                self._examples[kind] = rows.example(found, holds, column=column)
        if len(self._examples) == 2:
            raise InputError(
                f"Some times name their time zone ({self._examples[True]}) and others do not "
                f"({self._examples[False]}). Export all of them in the same way."
            )
        return seconds
