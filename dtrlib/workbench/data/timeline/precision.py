"""Orders what happened to a person on one date, where some of it has no time of day."""

import warnings

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning
from dtrlib.workbench.data.timeline.steps import SHARED

START, OUTCOME, ENDING, LIMIT = range(4)
"""A start of treatment; a secondary outcome; what ends the study's follow-up; the end of a stay or of what is known."""

WHOLE_DAYS = "Starts and endings with only a date, counted in whole days from the date of an entry that has a time"
MOVED = "Starts and endings with only a date, put at the time of a start or an ending on that date"


def settle(person: Ints, kind: Ints, day: Floats, time: Floats, date_only: Bools) -> Floats:
    """The times since entry, after those with only a date have been moved to fit the others of their date."""
    if date_only.all() or not date_only.any():
        return time
    date, starts = pd.Series(person).groupby([person, np.nan_to_num(day)]).ngroup().to_numpy(), kind == START

    def each(group: Ints, how: str, times: Floats, among: Bools) -> Floats:
        return pd.Series(np.where(among, times, np.nan)).groupby(group).transform(how).to_numpy()

    # What came before entry belongs to an earlier stay, and a later dose is no start.
    timed = ~date_only & (time >= 0) & (~starts | (time == each(person, "min", time, starts)))
    known, last = each(date, "min", time, timed & (kind >= ENDING)), each(date, "max", time, timed)
    started = each(date, "max", time, timed & starts)
    if (unordered := np.count_nonzero(date_only & (kind == ENDING) & np.isnan(known) & ~np.isnan(started))) >= SHARED:
        message = (
            f"People whose follow-up ends at an unknown time on the date of their start: {unordered:,}. Their start "
            "came first, but nobody knows who else would have started had they lived through that day. The risks may "
            "be biased by a share of those endings. Export the endings with their times of day."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    unknown = np.fmax(time, np.where(kind == OUTCOME, started, last))
    ending = np.where(np.isnan(known), unknown, np.where(kind == LIMIT, last, known))
    time = np.where(date_only & ~starts, ending, time)
    return np.where(date_only & starts, np.fmin(time, each(date, "min", time, ~starts & (time >= 0))), time)
