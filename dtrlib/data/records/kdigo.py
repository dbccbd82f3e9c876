"""Stages of acute kidney injury (KDIGO 2012), each from a record and the records before it.

Dialysis, which KDIGO counts as stage 3, is left out: here it is the treatment under study.
"""

from collections.abc import Callable

import numpy as np

from dtrlib.base.arrays import Floats, Ints
from dtrlib.data.records.durations import DAY, HOUR
from dtrlib.data.records.timeline import Timeline, as_decimal, time_of

LONGEST_COLLECTION = DAY
"""After a longer gap between urine records, the gap is taken as uncharted and not as time without urine."""


def creatinine_stages(creatinine: Timeline) -> Timeline:
    """The stage at each measurement, in mg/dL. The baseline is the lowest value of the past 7 days."""
    now, value = creatinine.moments, creatinine.values

    def lowest(span: int) -> Floats:
        # A sample exactly 48 hours old counts, as morning samples often are. A simultaneous one shows no rise.
        return creatinine.reduce(np.minimum, now - span - 1, now - 1)

    baseline = lowest(7 * DAY)
    injured = (value >= as_decimal(1.5 * baseline)) | (as_decimal(value - lowest(2 * DAY)) >= 0.3)
    doubled, tripled = (value >= as_decimal(times * baseline) for times in (2, 3))
    return Timeline.of(now, np.select([tripled | (injured & (value >= 4)), doubled, injured], [3.0, 2.0, 1.0], 0.0))


def urine_stages(urine: Timeline, weight_at: Callable[[Ints], Floats]) -> Timeline:
    """The stage at each charting of urine since admission, in mL. A moment with no weight yet has no stage.

    A record holds the urine made since the record before. So the output "over 6 hours" is the mean over the shortest
    stretch of at least 6 hours that runs from an earlier record to this one.
    """
    urine = urine.select(time_of(urine.moments) >= 0)
    now = np.unique(urine.moments)
    weight = weight_at(now)
    weight = np.where(weight > 0, weight, np.nan)
    # The gap from one stay to the next is longer still, so no stretch crosses stays.
    unbroken = np.cumsum(np.diff(now, prepend=now[:1]) > LONGEST_COLLECTION)

    def rate(hours: int) -> Floats:
        """mL/kg/h; NaN if too little has been charted, or if more irrigant went in than fluid came out."""
        opening = np.searchsorted(now, now - hours * HOUR, side="right") - 1
        charted = (opening >= 0) & (unbroken[opening] == unbroken)
        since = np.where(charted, now[opening], now)
        volume = as_decimal(urine.reduce(np.add, since, now))
        return as_decimal(np.where(volume >= 0, volume, np.nan) / weight / ((now - since) / HOUR))

    half_day = rate(12)
    stage = np.select([(rate(24) < 0.3) | (half_day == 0), half_day < 0.5, rate(6) < 0.5], [3.0, 2.0, 1.0], 0.0)
    return Timeline(now, stage).select(~np.isnan(weight))
