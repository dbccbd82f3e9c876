"""How far the clocks of a time zone are ahead of UTC."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.workbench.data.durations import DAY

EARLIEST, LATEST = np.array(["1500", "2900"], "datetime64[s]").astype(float)
_EPOCH = datetime(1970, 1, 1)


def ahead_of_local(local: Floats, zone: str, fold: int = 0) -> Floats:
    """In seconds, at these local times. Around a change of the clocks, `fold` 0 is before it."""
    return _by_day(local, lambda moment: ZoneInfo(zone).utcoffset(moment.replace(fold=fold)))


def ahead_of_utc(utc: Floats, zone: str) -> Floats:
    return _by_day(utc, lambda moment: moment.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).utcoffset())


def ahead_by_name(name: str, local: Floats, zone: str | None) -> Floats | float:
    """NaN for an abbreviation that `zone` does not use: BST is Britain's and Bangladesh's."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return 0
    if "/" in name and name in available_timezones():
        return ahead_of_local(local, name)
    if not zone:
        return np.nan
    months = _moments(np.add.outer(np.unique(local // (30 * DAY)), np.arange(-6, 7, 3)).ravel() * 30 * DAY)
    meant = {
        it.utcoffset() for month in months if (it := month.replace(tzinfo=ZoneInfo(zone))).tzname() == name.upper()
    }
    if len(meant) > 1:  # Moscow's MSK has been both three and four hours ahead.
        return ahead_of_local(local, zone)
    return np.array([*meant, None], "timedelta64[s]")[0] / np.timedelta64(1, "s")


def zone_of_midnights(utc: Floats) -> str | None:
    """A zone whose midnights these all are. Only a change of the clocks tells that from a fixed hour of the day."""
    if len(hours := np.unique(utc % DAY)) != 2 or hours[1] - hours[0] not in (3600, DAY - 3600):
        return None
    utc = np.unique(utc)
    for zone in sorted(available_timezones(), key=lambda name: (not name.startswith("Europe/"), name)):
        if not any(((some + ahead_of_utc(some, zone)) % DAY).any() for some in (utc[:1], utc[::50], utc)):
            return zone
    return None


def _moments(times: Floats) -> list[datetime]:
    return [_EPOCH + timedelta(seconds=time) for time in np.clip(times, EARLIEST, LATEST).tolist()]


def _by_day(times: Floats, offset: Callable[[datetime], timedelta | None]) -> Floats:
    def look_up(times: Floats) -> Floats:
        return np.array(list(map(offset, _moments(times))), "timedelta64[s]").astype(float)

    # Only on a day of change need each time be looked up.
    day, days = pd.factorize(times // DAY * DAY)
    opening = look_up(days)
    offsets, changing = opening[day], (opening != look_up(days + DAY))[day]
    offsets[changing] = look_up(times[changing])
    return offsets
