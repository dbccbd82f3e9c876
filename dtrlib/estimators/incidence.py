"""From hazards to cumulative incidence, equation (3), and the choice of the best regime."""

import numpy as np

from dtrlib.base.arrays import Bools, Floats, ratio
from dtrlib.cohorts.panel import COMPETING, EVENT, NEITHER

MAX_UNKNOWN_MASS = 0.02
TIE = 1e-12


def hazard_counts(counts: Floats) -> tuple[Floats, Floats]:
    """The numerators and denominators of equations (8) and (9), each of shape (outcome, ...)."""
    neither, event, competing = counts[..., NEITHER], counts[..., EVENT], counts[..., COMPETING]
    return np.array([event, competing]), np.array([neither + event, neither + event + competing])


def cumulative_incidence(hazards: Floats, unknown: Bools) -> tuple[Floats, Floats]:
    """The curves, of shape (..., outcome, time), and the mass whose fate is unknown by each time.

    Both arguments have shape (outcome, ..., time). A curve stays flat where its hazard is `unknown`.
    """
    event, competing = np.where(unknown, 0, hazards)
    free = np.ones_like(event)
    free[..., 1:] = np.cumprod((1 - event) * (1 - competing), axis=-1)[..., :-1]
    curves = np.stack([free * (1 - competing) * event, free * competing], axis=-2).cumsum(axis=-1)
    exposed = free * np.where(unknown[1], 1, unknown[0] * (1 - competing))
    return curves, np.maximum.accumulate(exposed, axis=-1)


def withhold(curves: Floats, unknown_mass: Floats) -> Floats:
    """Blank the curves once too much is unknown, so that a regime whose people run out cannot win by staying flat."""
    return np.where(unknown_mass[..., None, :] > MAX_UNKNOWN_MASS + TIE, np.nan, curves)


def empirical_incidence(counts: Floats) -> tuple[Floats, Floats]:
    """Equation (10), from weighted counts of shape (..., time, outcome)."""
    events, at_risk = hazard_counts(counts)
    curves, unknown_mass = cumulative_incidence(ratio(events, at_risk), at_risk == 0)
    return withhold(curves, unknown_mass), unknown_mass


def lowest(risks: Floats) -> int | None:
    """The index of the lowest risk, ties going to the first, or None when all are missing."""
    if np.isnan(risks).all():
        return None
    return int(np.argmax(risks <= np.nanmin(risks) + TIE))
