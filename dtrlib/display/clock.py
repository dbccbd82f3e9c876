"""The unit in which time is shown. The analysis itself counts periods."""

import math
import re
from typing import NamedTuple, Self

_DAYS = {"year": 365.25, "month": 30.4375, "week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
_LENGTH = re.compile(rf"(?:(\d+(?:\.\d+)?)[- ])?({'|'.join(_DAYS)})s?(?: period)?")


class Clock(NamedTuple):
    """A period lasts `scale` of this unit."""

    unit: str
    units: str
    scale: float = 1

    @classmethod
    def of(cls, period: str, periods: str, days: float | None) -> Self:
        """A period's own unit: that of its label, or else that of its length in `days`."""
        found = _LENGTH.fullmatch(period) or (days and _LENGTH.fullmatch(period_of(days)))
        return cls(found[2], f"{found[2]}s", float(found[1] or 1)) if found else cls(period, periods)

    def shown(self, units: str | None, horizon: int, days: float | None) -> "Clock":
        """In the `units` that were asked for. Otherwise hours that come to three or more whole days are days."""
        if self.unit not in _DAYS:
            return self
        length = self.scale * _DAYS[self.unit]
        if not units and self.unit in ("minute", "hour") and self.scale != 1 and _whole(horizon * length):
            units = "days" if round(horizon * length) >= 3 else None
        if not units or units == self.units:
            return self
        # Twelve periods that are called months make a year, although each has 30 days.
        length = length if units in ("months", "years") else days or length
        return Clock(units[:-1], units, length / _DAYS[units[:-1]])

    def is_whole(self, periods: float) -> bool:
        return _whole(periods * self.scale)

    def say(self, periods: float) -> str:
        amount = f"{periods * self.scale:,.2f}".rstrip("0").rstrip(".")
        return f"{amount} {self.unit if amount == '1' else self.units}"


def period_of(days: float) -> str:
    """Such as 'day' or '6-hour period'."""
    unit = next((unit for unit, length in _DAYS.items() if _whole(days / length)), "day")
    count = round(days / _DAYS[unit], 4)
    return unit if count == 1 else f"{count:g}-{unit} period"


def _whole(amount: float) -> bool:
    return math.isclose(amount, round(amount))
