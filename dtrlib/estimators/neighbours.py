"""Finds the groups that are so like another that subtraction would describe the few people between them."""

import numpy as np

from dtrlib.base.arrays import Bools, Floats


def too_close(groups: Bools, calls: Floats, fewest: int, *, described: int) -> Bools:
    """Which groups to withhold, so that any two of the rest are the same people or differ by `fewest`.

    Parameters
    ----------
    groups
        Of shape (group, person). Of two that are too close, the earlier is kept.
    calls
        Of shape (group, count): further counts, which may tell apart two groups of the same people.
    described
        So many of the first are kept in any case.
    """
    sizes, packed = groups.sum(axis=1), np.packbits(groups, axis=1)
    # A group that is too small is hidden for that, and stands in no other's way.
    kept, close = (sizes >= fewest) & (np.arange(len(groups)) < described), np.zeros(len(groups), dtype=bool)
    for index in described + np.flatnonzero(sizes[described:] >= fewest):
        others = np.flatnonzero(kept & (np.abs(sizes - sizes[index]) < fewest))
        apart = np.bitwise_count(packed[others] ^ packed[index]).sum(axis=1)
        gaps = np.append(apart, np.abs(calls[others[apart == 0]] - calls[index]))
        close[index] = ((gaps > 0) & (gaps < fewest)).any()
        kept[index] = not close[index]
    return close
