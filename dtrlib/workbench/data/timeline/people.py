"""What every reader gives: values, episodes of treatment and endings, timed from each person's first moment.

People are numbered from 0. What never happens has the time infinity.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.workbench.data.timeline.episodes import Episodes

Moments = Iterator[tuple[Ints, Floats]]
"""Batches of people and times, so that the moments of large records are never all in memory."""

NOISE = 1e-9
"""The share of a period within which two times are the same."""


class Values(Protocol):
    """What is known about people as time goes by."""

    def at(self, person: Ints, time: Floats) -> Callable[[str], Any]:
        """From a column's name to what is known of it at these moments."""

    def changes(self, names: Iterable[str] | None = None) -> Moments:
        """When these columns, or any, can change."""

    def arrivals(self) -> Moments:
        """When a new value came in time to prompt a start of treatment at that very moment."""


@dataclass(frozen=True)
class Pace:
    """The two clocks, in the unit of a timeline's times."""

    period: float
    steps: int | None
    """How many make a period, unless that is left to the data."""
    key: str
    """The key of the params that sets the step."""
    spell: Callable[[int], str]
    """What to give that key for at most so many steps."""
    seconds: int | None = None
    """In the unit, where that is known."""


class Trials(NamedTuple):
    """For each of a timeline's people, where those are person-trials."""

    owner: Ints
    number: Ints
    opens: Floats


@dataclass(frozen=True)
class Timeline:
    """A study's people, before anyone is chosen or any time is cut."""

    pace: Pace
    values: Values
    episodes: Episodes
    endings: dict[str, Floats]
    """When each first happens: `event`, `competing` and `lost` as far as the study has them, and any others."""
    followed: Floats
    """Until when endings are known."""
    left: Floats | float = np.inf
    """The end of the stay, after which the data may hold no start."""
    secondary: tuple[list[str], list[str]] | None = None
    """For a secondary outcome, the `endings` that are its event, and those that compete with it."""
    values_first: bool = True
    """Whether a value with the very time of a switch came before it."""
    stops: bool = False
    """Whether treatment goes on and off. Otherwise only its first start counts."""
    on_at_entry: Bools | bool = False
    """Who is on treatment already at time zero, once that has been found."""
    trials: Trials | None = None

    @property
    def owner(self) -> Ints:
        """Each one's number among the reader's people."""
        return self.trials.owner if self.trials else np.arange(len(self))

    @property
    def counted_as(self) -> str:
        """What a note calls those whom it counts."""
        return "Person-trials" if self.trials else "People"

    def __len__(self) -> int:
        return len(self.followed)

    @property
    def treated(self) -> Floats:
        return earliest(self.episodes.person, self.episodes.start, len(self))

    def first_of(self, names: Iterable[str]) -> Floats:
        return np.minimum.reduce([np.full(len(self), np.inf), *(self.endings[name] for name in names)])


def earliest(person: Ints, time: Floats, people: int) -> Floats:
    first = np.full(people, np.inf)
    np.minimum.at(first, person, time)
    return first
