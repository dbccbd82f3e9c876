"""From hazards to cumulative incidence, equation (3)."""

import numpy as np

from dtrlib.base.arrays import Bools, Floats, ratio
from dtrlib.cohorts.panel import COMPETING, EVENT, NEITHER
from dtrlib.estimators.estimate import TIE

MAX_UNKNOWN_MASS = 0.02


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


def incidence_by_step(counts: Floats) -> tuple[Floats, Floats]:
    """Equation (10) and the unknown mass, from weighted counts of shape (..., step, outcome)."""
    events, at_risk = hazard_counts(counts)
    curves, unknown_mass = cumulative_incidence(ratio(events, at_risk), at_risk == 0)
    return withhold(curves, unknown_mass), unknown_mass


def empirical_incidence(counts: Floats, steps: int) -> tuple[Floats, Floats]:
    """The same at the end of each period."""
    curves, unknown_mass = incidence_by_step(counts)
    return curves[..., steps - 1 :: steps], unknown_mass[..., steps - 1 :: steps]


def by_period(curves: Floats, steps: int) -> Floats:
    """Curves by step as results give them: the value at the end of each period, and last the restricted mean.

    That is the periods lost to the outcome. An outcome falls at the end of its step, so the last step loses none.
    """
    lost = np.where(np.isnan(curves[..., -1:]), np.nan, curves[..., :-1].sum(axis=-1, keepdims=True) / steps)
    return np.concatenate([curves[..., steps - 1 :: steps], lost], axis=-1)


def still_to_come(values: Floats) -> Floats:
    """At each step, the sum of the values from that step up to the last but one, as in the restricted mean."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1] - values[..., -1:]
