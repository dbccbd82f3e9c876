"""Puts times on the boundaries that they miss only through rounding, such as a month of 0.083333 years."""

from collections.abc import Sequence

import numpy as np

from dtrlib.base.arrays import Bools, Floats
from dtrlib.workbench.data.timeline.steps import SHARED, default_steps

_DECIMALS = 9
"""Enough to tell times apart, and few enough for 0.3 / 0.1 to fall on a boundary."""
_SLIGHT = 1e-3
"""The share of a period by which a time may be moved without further evidence."""
_CHANCE = 0.01
_JUST_SHORT = 0.015
"""A year of 360 days is within this share of one of 365.25."""
_MOST_STEPS = 36


def choose_steps(times: Sequence[Floats], period: float, horizon: int) -> int:
    """The default number of steps to a period. `times` holds an array for each kind of time."""
    times = [np.unique(each[each < (horizon + 0.5) * period]) for each in times]
    every = np.concatenate(times)
    decimals = _decimals(every)
    resolution = np.gcd.reduce((every * 10**decimals).round().astype(np.int64), initial=0) / 10**decimals
    ticks = period / (resolution or period)
    sample = [each[:: len(each) // 1000 + 1] for each in times]
    for steps in range(1, int(min(ticks + _SLIGHT, _MOST_STEPS)) + 1):
        if all(not (np.concatenate(in_steps(some, period, steps)) % 1).any() for some in (sample, times)):
            return steps
    return default_steps(period, min(resolution or period, period))


def in_steps(times: Sequence[Floats], period: float, steps: int) -> list[Floats]:
    """Each kind of time counted in steps. A time within rounding of a boundary becomes a whole number.

    A slight error is always forgiven. A large one, as when months are given in whole days, is forgiven only where
    nearly all the times of one kind are that near to a boundary, and so were meant to be on it.
    """
    distinct, place = np.unique(np.concatenate(times), return_inverse=True)
    places = np.split(place, np.cumsum([len(each) for each in times])[:-1])
    kinds = [np.isin(np.arange(len(distinct)), each) & (distinct > 0) for each in places]
    decimals, periods = _decimals(distinct), distinct / period
    # Times with many decimals may have been cut to six digits, and a rounded period drifts with each repeat.
    digit, drift = 10.0**-decimals / period, periods * (1e-5 * (decimals > 3) + _error(period))

    counted = periods * steps
    for parts in dict.fromkeys((steps, 1)):
        miss = np.abs(periods - (periods * parts).round() / parts)
        near = miss < np.minimum(digit * 0.99 + drift, min(_SLIGHT, 0.05 / parts))
        for slack in (digit * 0.51 + drift, digit * 0.99 + drift):
            if any(_agree((miss < slack)[kind], near[kind], 2 * parts * slack[kind]) for kind in kinds):
                near = miss < slack
                break
        counted = np.where(near, (periods * parts).round() * (steps // parts), counted)
    counted = np.maximum.accumulate(counted.round(_DECIMALS))
    return [counted[each] for each in places]


def reach_boundaries(end: Floats, censored: Bools, steps: int, horizon: int) -> Floats:
    """Let follow-up that many share, and that ends just short of a period's end, reach it. Times count steps.

    A study that follows people for 365 days has followed them for twelve months of 30.4375.
    """
    times, counts = np.unique(end[censored], return_counts=True)
    period = np.ceil(times / steps)
    short = period * steps - times
    in_period = np.unique(period, return_inverse=True)[1]
    planned = (2 * counts > np.bincount(in_period, counts)[in_period]) | (times == end.max())
    near = (short < _JUST_SHORT * times) & (short < steps / 4) & (period <= horizon)
    reaches = censored & np.isin(end, times[(counts >= SHARED) & planned & near])
    return np.where(reaches, np.ceil(end / steps) * steps, end)


def _agree(within: Bools, already: Bools, chance: Floats) -> bool:
    """Whether too many times are within reach of a boundary for chance, and it takes that reach to get them there."""
    if not len(within) or within.mean() < 0.9 or already.mean() >= 0.9 or chance.max() > 0.5:
        return False
    return bool(np.log(chance[within]).sum() < np.log(_CHANCE))


def _decimals(values: Floats) -> int:
    """To how many decimals the values were written."""
    fits = (places for places in range(_DECIMALS) if np.allclose(values, values.round(places), rtol=1e-13, atol=1e-11))
    return next(fits, _DECIMALS)


def _error(period: float) -> float:
    """The share by which a period such as 0.0833 or 30.44 may be off. One such as 0.1 or 30.4375 is exact."""
    unit = 10.0 ** -_decimals(np.array([period]))
    return 0 if period < 100 * unit or period * 1024 % 1 == 0 else unit / 2 / period
