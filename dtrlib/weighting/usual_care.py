"""The denominator of equation (6): usual care's chances of each decision and of not being lost, for all regimes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from dtrlib.base.arrays import Floats, Ints
from dtrlib.cohorts.panel import Panel
from dtrlib.weighting.fast_paths import Path
from dtrlib.weighting.propensity import Propensity


@dataclass(frozen=True, eq=False)
class UsualCare:
    panel: Panel
    switches: list[Propensity]
    loss: Propensity | None

    def chance(self, runs: Ints | slice = slice(None)) -> Floats:
        """Of a switch in each step of these runs."""
        first, *others = (each.on(each.during[runs]) for each in self.switches)
        return sum(others, first)

    @cached_property
    def as_decided(self) -> Floats:
        """On each run, the chance of the decision that was taken; 1 where no model has a say."""
        return self._as_decided()

    @cached_property
    def staying(self) -> Path:
        """Within a row, one over the chance of not having been lost."""
        panel = self.panel
        if self.loss or panel.steps == 1:
            return Path.of(panel, self._loss_factors())
        return Path(panel.came_through, np.ones(len(panel.time)))

    @cached_property
    def following(self) -> Path:
        """Within a row, one over the chance of the decisions that were taken, and of not having been lost."""
        panel, chance = self.panel, self._as_decided()
        factors, steps = panel.spread(np.divide(1, chance, out=chance)), panel.open_steps(slice(None))
        if np.min(steps) < panel.steps:
            closed = panel.spread(np.broadcast_to(steps, panel.runs.row.shape)) <= np.arange(panel.steps)
            factors[closed] = factors[closed] > 0
        if self.loss:
            factors *= self.staying.end[:, None] if panel.steps == 1 else self._loss_factors()
        return Path.of(panel, factors)

    def _as_decided(self) -> Floats:
        chance = self.chance()
        return np.subtract(1, chance, out=chance, where=~(self.panel.switches & (chance > 0)))

    def _loss_factors(self) -> Floats:
        panel, loss = self.panel, self.loss
        if not loss:
            return panel.spread((~panel.runs.lost).astype(float))
        stays = _not(loss.on(loss.during))
        factors = panel.spread(np.divide(~panel.runs.lost, stays, out=stays))
        if loss.after is not None:
            stays = _not(panel.spread(loss.on(loss.after)))
            for earlier, rows in pairwise(panel.periods):
                factors[rows, 0] /= stays[earlier][: rows.stop - rows.start, -1]
            factors[:, 1:] /= stays[:, :-1]
        return factors


def _not(chance: Floats) -> Floats:
    """In place."""
    return np.subtract(1, chance, out=chance)
