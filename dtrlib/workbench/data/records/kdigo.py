"""Stages of acute kidney injury (KDIGO 2012), each from a record and the records before it.

Dialysis, which KDIGO counts as stage 3, is left out: here it is the treatment under study.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints
from dtrlib.workbench.data.durations import DAY, HOUR
from dtrlib.workbench.data.records.moments import Series, as_decimal, stay_of, time_of
from dtrlib.workbench.data.records.variable_schema import RECENT

LONGEST_COLLECTION = DAY
"""After a longer gap between urine records, the gap is taken as uncharted and not as time without urine."""


def creatinine_stages(creatinine: Series, usual: Floats | None = None) -> Series:
    """The stage at each measurement, in mg/dL. The baseline is the lowest of the past 7 days and the stay's `usual`."""
    now, value = creatinine.moments, creatinine.values

    def lowest(span: int) -> Floats:
        # A sample exactly 48 hours old counts, as morning samples often are. A simultaneous one shows no rise.
        return creatinine.reduce(np.minimum, now - span - 1, now - 1)

    baseline = lowest(RECENT) if usual is None else np.fmin(lowest(RECENT), usual[stay_of(now)])
    injured = (value >= as_decimal(1.5 * baseline)) | (as_decimal(value - lowest(2 * DAY)) >= 0.3)
    doubled, tripled = (value >= as_decimal(times * baseline) for times in (2, 3))
    return Series.of(now, np.select([tripled | (injured & (value >= 4)), doubled, injured], [3.0, 2.0, 1.0], 0.0))


def earlier_creatinine(creatinine: Series, span: int, stays: int) -> Floats:
    """Each stay's median from `span` seconds before admission until a week before, when the illness may have begun."""
    time = time_of(creatinine.moments)
    earlier = creatinine.select((time >= -span) & (time < -RECENT))
    return pd.Series(earlier.values).groupby(stay_of(earlier.moments)).median().reindex(range(stays)).to_numpy()


def estimated_creatinine(age: Floats, female: Floats) -> Floats:
    """The creatinine at which the CKD-EPI equation of 2021 gives an adult 75 mL/min/1.73 m2."""
    knot = 0.9 - 0.2 * female
    return np.where(age >= 18, knot * (142 * 0.9938**age * 1.012**female / 75) ** (1 / 1.2), np.nan)


def urine_stages(urine: Series, weight_at: Callable[[Ints], Floats]) -> Series:
    """The stage at each charting of urine since admission, in mL. A moment with no weight yet has no stage."""
    flows = [hourly_urine(urine, hours) for hours in (6, 12, 24)]
    now = flows[0].moments
    weight = weight_at(now)
    weight = np.where(weight > 0, weight, np.nan)
    six, twelve, day = (as_decimal(flow.values / weight) for flow in flows)
    stage = np.select([(day < 0.3) | (twelve == 0), twelve < 0.5, six < 0.5], [3.0, 2.0, 1.0], 0.0)
    return Series(now, stage).select(~np.isnan(weight))


def hourly_urine(urine: Series, hours: int) -> Series:
    """mL/h at each charting since admission; NaN if too little is charted, or more irrigant went in than came out.

    A record holds the urine made since the record before. So the output "over 6 hours" is the mean over the shortest
    stretch of at least 6 hours that runs from an earlier record to this one.
    """
    urine = urine.select(time_of(urine.moments) >= 0)
    now = np.unique(urine.moments)
    # The gap from one stay to the next is longer still, so no stretch crosses stays.
    unbroken = np.cumsum(np.diff(now, prepend=now[:1]) > LONGEST_COLLECTION)
    opening = np.searchsorted(now, now - hours * HOUR, side="right") - 1
    charted = (opening >= 0) & (unbroken[opening] == unbroken)
    since = np.where(charted, now[opening], now)
    volume = as_decimal(urine.reduce(np.add, since, now))
    return Series(now, np.where(volume >= 0, volume, np.nan) / ((now - since) / HOUR))
