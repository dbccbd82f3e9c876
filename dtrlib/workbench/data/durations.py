"""Lengths of time as a params file writes them, such as `90min`, `12h` or `7d`."""

import re
from fractions import Fraction

HOUR = 3600
DAY = 24 * HOUR
YEAR = 36_525 * DAY // 100
LONGEST = 100 * YEAR

SECONDS_IN = {"days": DAY, "hours": HOUR, "minutes": 60, "seconds": 1}
_SHORT = {"d": DAY, "h": HOUR, "min": 60, "s": 1}


def seconds(duration: str) -> int:
    """The whole number of seconds in a duration."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(d|h|min|s)", duration)
    if not found:
        raise ValueError(f"'{duration}' is not a length of time. Write a number and d, h, min or s, such as 12h.")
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
    amount = duration.rstrip("dhmins ")
    size = _SHORT[duration.removeprefix(amount).strip()]
    unit = next(name for name, length in SECONDS_IN.items() if length == size)
    return f"{amount} {unit.removesuffix('s') if amount == '1' else unit}"
