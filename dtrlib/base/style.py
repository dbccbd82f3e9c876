"""How the results of a cohort are to be shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

FEWEST_DESCRIBED = 5
"""A summary of fewer people than this would be close to their rows."""


@dataclass(frozen=True)
class Style:
    """A study gives one to its cohort, so that every chart and table keeps its words and its privacy."""

    labels: Mapping[str, Any] = field(default_factory=dict)
    min_count: int = 0
    """Counts of people from 1 to one less than this are hidden."""
    fewest_named: int = 0
    """A level that fewer people have is not named."""
    simulated: bool = False
    period_days: float | None = None
    """The length of a period, where it is known."""
