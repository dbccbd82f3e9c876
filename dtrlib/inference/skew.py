"""A studentised bootstrap of the most influential people, which says how far the normal law falls short.

When those with the largest weights happen to escape the event, an estimate and its standard error are both too low.
One interval hardly suffers, but a search through many regimes finds just those cases.
"""

import numpy as np

from dtrlib.base.arrays import Floats, ratio

_LEAST_VARIANCE = 1 / 9
"""An estimate that rests on one person has no variance without them, and would widen every interval endlessly."""


def widening(
    errors: Floats, se: Floats, influences: Floats, normal: Floats, level: float, random: np.random.Generator
) -> float:
    """The factor on the standard errors that makes the largest error no likelier, on either side, than it should be.

    Parameters
    ----------
    errors
        Draws from the normal law, of shape (estimates, draws).
    influences, normal
        The most influential people's part of those draws is `influences @ normal`. It is swapped for a resample.
    """
    precision = ratio(1, se).astype(errors.dtype)[:, None]
    plain, influences = errors * precision, influences.astype(errors.dtype) * precision
    extra_copies = random.poisson(1, normal.shape).astype(errors.dtype) - 1
    variance = np.maximum(1 + influences**2 @ extra_copies, _LEAST_VARIANCE)
    studentised = (plain + influences @ (extra_copies - normal)) / np.sqrt(variance)

    def critical(draws: Floats) -> Floats:
        return np.quantile([draws.max(axis=0), -draws.min(axis=0)], (1 + level) / 2, axis=1)

    return max(1.0, float(ratio(critical(studentised), critical(plain)).max()))
