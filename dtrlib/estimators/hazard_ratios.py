"""Cause-specific hazard ratios: an MSM of two arms, in which one coefficient stands for the regime."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, expit
from dtrlib.base.results import OUTCOMES
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.models.logistic import Design
from dtrlib.weighting.weights import Weights


def log_hazard_ratios(model: HazardModel, weights: Weights, regimes: Sequence[str], reference: str) -> pd.DataFrame:
    design, tally, rows = _two_arms(model, weights.cohort.horizon), model.tallies(weights, by_period=False), []
    for outcome in range(model.n_outcomes):
        base = tally(weights.index(reference), outcome)
        for name in (name for name in regimes if name != reference):
            log_ratio, se = _fit(design, base, tally(weights.index(name), outcome))
            rows.append((name, reference, OUTCOMES[outcome], log_ratio, se, base[0].data.sum() / base[1].data.sum()))
    return pd.DataFrame(rows, columns=["regime", "reference", "outcome", "estimate", "se", "reference_hazard"])


def _two_arms(model: HazardModel, horizon: int) -> Design:
    """The MSM's terms in time and baseline columns, which are all that vary within one regime, and last the arm."""
    n_cells = len(model.patterns) * horizon
    shared = np.vstack([np.ones(n_cells), model.design.basis[:, :n_cells]])
    directions, sizes, _ = np.linalg.svd(shared.T, full_matrices=False)
    basis = np.tile(directions[:, sizes > 1e-9 * sizes[0]], (2, 1))
    names = [*["time or a baseline column"] * basis.shape[1], "regime"]
    return Design.of(np.column_stack([basis, np.repeat([0, 1], n_cells)]), names, "The model of a hazard ratio")


def _fit(design: Design, *arms: tuple[Any, Any]) -> tuple[float, float]:
    """The log ratio, and its sandwich error, which allows for one person standing in both arms."""
    from scipy.sparse import hstack

    if not all(0 < events.data.sum() < trials.data.sum() for events, trials in arms):
        return np.nan, np.nan
    events, trials = (hstack(pair, format="csc") for pair in zip(*arms, strict=True))
    totals: list[Floats] = [np.ones((1, each.shape[0])) @ each for each in (events, trials)]
    solution = design.fit(*totals)
    hazard = expit(solution.log_odds[0])
    scores = events @ design.basis.T - trials @ (design.basis * hazard).T
    se = design.clustered_errors(solution.log_odds[0], totals[1][0], scores)
    return float(design.to_terms[-1] @ solution.coefficients[0]), float(se[-1])
