"""Treatment that goes on and off. A spell is a stretch of steps with the same treatment in the step before."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dtrlib.base.arrays import Bools, Ints

FIRST, ON, OFF, ON_AGAIN = range(4)
"""The kinds of spell: before the first start, up to the first stop, and off or on after that."""
SWITCHES = {"treatment": (FIRST,), "stop": (ON, ON_AGAIN), "restart": (OFF,)}
"""The model of each switch, and the kinds of spell that it ends."""
COUNTERS = ("periods_on", "periods_off")
"""Names for rules and formulas: the unbroken periods on, or off, just before this one."""


@dataclass(frozen=True, eq=False)
class Spells:
    """Each has a value for every run of a panel."""

    on: Bools
    switches: Bools
    """The treatment differs from the step before, which ends the spell."""
    kind: Ints
    number: Ints
    """Of the spell, among all people's."""
    periods: Ints
    """Since the period of the switch that began the spell, or since time zero."""
    fresh: Bools
    """That switch was earlier in this period."""

    @classmethod
    def of(cls, person: Ints, period: Ints, on: Bools, on_at_entry: Bools) -> Self:
        """Each person's runs are in order of time."""
        order = np.argsort(person, kind="stable")
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        person, period, entered_on = person[order], period[order], on_at_entry[person[order]]
        first = np.diff(person, prepend=-1) != 0
        switches = on[order] != np.where(first, entered_on, np.roll(on[order], 1))
        begins = first | np.roll(switches, 1)
        number = (np.cumsum(begins) - 1).astype(np.int32)
        periods = (period - np.where(first, 0, np.roll(period, 1))[begins][number]).astype(np.int16)
        earlier = number - number[first][person]
        kind = earlier + entered_on
        kind = np.where(kind < OFF, kind, OFF + kind % 2).astype(np.int8)
        return cls(on, *(each[back] for each in (switches, kind, number, periods, (earlier > 0) & (periods == 0))))

    @property
    def on_before(self) -> Bools:
        return self.on != self.switches

    def of_kind(self, kinds: tuple[int, ...]) -> Bools:
        return np.isin(np.arange(4), kinds).take(self.kind)

    def counter(self, name: str) -> Ints:
        """One of `COUNTERS`."""
        return self.periods * (self.on_before == (name == "periods_on"))
