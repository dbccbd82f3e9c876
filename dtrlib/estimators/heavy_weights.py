"""The variance that the jackknife misses when the most heavily weighted people happen to escape the event.

An estimate and its standard error are then both too low, and a search through many regimes finds just those cases.
The cure is the larger of two variances: the jackknife's, and one that gives these people the outcomes of others like
them. Its excess over the jackknife's is called the shortfall.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dtrlib.base.arrays import Floats, ratio
from dtrlib.cohorts.panel import EVENT
from dtrlib.weighting.weights import Weights

_FEWEST = 3
"""The heaviest people are taken until they include this many with the event, and this many without."""
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class HeavyWeights:
    """With no outcome model, the people of greatest weight share their squared errors, as in Kish's formula."""

    weights: Weights
    usual: Floats
    """Usual care's weight on each row."""

    @classmethod
    def of(cls, weights: Weights) -> Self:
        return cls(weights, weights.of(len(weights.regimes)))

    def shortfall(self, regime: int) -> Callable[[int, Floats], float]:
        """A function of a time and of the influences on the regime's difference from usual care at that time."""
        cohort, panel = self.weights.cohort, self.weights.cohort.panel
        weight = self.weights.of(regime)
        ended = panel.ending[(weight[panel.ending] > 0) & (panel.outcome[panel.ending] == EVENT)]
        weight -= self.usual
        so_far = panel.accumulate(np.maximum, np.abs(weight, out=weight))
        in_the_end = so_far[panel.last_row]

        def at(time: int, influences: Floats) -> float:
            rows, peak, event = panel.periods[time - 1], np.zeros(len(influences)), np.zeros(len(influences), bool)
            np.maximum.at(peak, cohort.unit, np.append(so_far[rows], in_the_end[rows.stop - rows.start :]))
            event[cohort.unit[panel.person[ended[ended < rows.stop]]]] = True
            lightest = min(_least_of_the_heaviest(peak[group]) for group in (event, ~event))
            heavy = np.flatnonzero(peak > max(lightest - _ROUNDING, _ROUNDING))
            squares, sizes = influences[heavy] ** 2, peak[heavy] ** 2
            return max(float(ratio(sizes.sum() * (squares / sizes).sum(), len(heavy)) - squares.sum()), 0)

        return at


def _least_of_the_heaviest(peaks: Floats) -> float:
    return float(np.partition(peaks, -_FEWEST)[-_FEWEST] if len(peaks) > _FEWEST else peaks.min(initial=np.inf))


def expected_less_seen(weight: Floats, response: Floats, fitted: Floats) -> Floats:
    """With an outcome model: the sum of the weighted squared errors that it expects, less those that were seen.

    A response R from 0 to 1 with mean Q has the variance E[Q (1 - Q) - R (1 - R)], which an event hardly moves.
    """
    return np.vecdot((2 * fitted - 1) * (response - fitted), weight**2)
