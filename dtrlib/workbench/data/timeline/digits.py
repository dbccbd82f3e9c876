"""Tells dates that were written as numbers, such as 20200131, from numbers that count time."""

import numpy as np

from dtrlib.base.arrays import Bools, Floats


def look_like_dates(numbers: Floats) -> bool:
    """Whether they are a year, a month and a day in some order, perhaps with a time of day."""
    values = np.unique(np.floor(numbers[np.isfinite(numbers)][:1000]))
    if not len(values := values[values > 0]):
        return False
    for date in (values // clock for clock in (1, 1e2, 1e4, 1e6)):
        first, second, year = date // 1e6, date // 1e4 % 100, date % 1e4
        year_first = _is_year(date // 1e4) & _is_day(date // 100 % 100, date % 100)
        year_last = _is_year(year) & (_is_day(first, second) | _is_day(second, first))
        if np.mean(year_first | year_last) > (0.5 if date[-1] == values[-1] else 0.9):
            return True
    # Six digits fit by chance far more often, and Excel's days of five digits do so for years on end.
    first, second, third = values // 1e4, values // 100 % 100, values % 100
    orders = [_is_day(second, third) & (first < 100)]
    if np.median(values) >= 1e5 or np.ptp(first) > 3:
        orders += [_is_day(first, second), _is_day(second, first)]
    enough = len(values) >= (3 if values[-1] >= 1e5 else 10) and values[-1] >= 1e4
    return enough and any(fits.mean() > 0.9 for fits in orders)


def _is_year(year: Floats) -> Bools:
    return (year >= 1900) & (year < 2250)


def _is_day(month: Floats, day: Floats) -> Bools:
    return (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
