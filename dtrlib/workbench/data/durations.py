"""Lengths of time as a params file writes them, such as `90min`, `12h`, `7d`, `6mo` or `1y`."""

import re
from fractions import Fraction

HOUR = 3600
DAY = 24 * HOUR
YEAR = 36_525 * DAY // 100
MONTH = YEAR // 12
LONGEST = 100 * YEAR

SECONDS_IN = {"days": DAY, "hours": HOUR, "minutes": 60, "seconds": 1}
LONG_UNITS = {"days": DAY, "months": MONTH, "years": YEAR}
_SHORT = {"d": DAY, "y": YEAR, "mo": MONTH, "h": HOUR, "min": 60, "s": 1}
LENGTH = re.compile(rf"(\d+(?:\.\d+)?) ?({'|'.join(_SHORT)})")


def seconds(duration: str) -> int:
    """The whole number of seconds in a duration."""
    found = LENGTH.fullmatch(duration)
    if not found:
        raise ValueError(
            f"'{duration}' is not a length of time. Write a number and y, mo, d, h, min or s, such as 12h."
        )
    length = Fraction(found[1]) * _SHORT[found[2]]
    if length.denominator != 1 or not 0 < length <= LONGEST:
        raise ValueError(f"'{duration}' must be a whole number of seconds, above zero and at most 100 years.")
    return int(length)


def as_duration(length: int) -> str:
    """Seconds as a params file would write them."""
    unit, size = next((unit, size) for unit, size in _SHORT.items() if length % size == 0)
    return f"{length // size}{unit}"


def in_words(duration: str) -> str:
    """A duration for a sentence, in the unit it was written in: "12 hours"."""
    amount = duration.rstrip("ymodhins ")
    size = _SHORT[duration.removeprefix(amount).strip()]
    unit = next(name for name, length in (SECONDS_IN | LONG_UNITS).items() if length == size)
    return f"{amount} {unit.removesuffix('s') if amount == '1' else unit}"
