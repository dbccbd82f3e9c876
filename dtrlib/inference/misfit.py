"""Judges a misfit of the weights' models by what it does to the answer."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dtrlib.base import rubin
from dtrlib.base.arrays import Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.progress import progress
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.doubly_robust import DoublyRobust, OutcomeModel
from dtrlib.inference.choosing import Interval
from dtrlib.models.formulas import Formula
from dtrlib.weighting.checks import ModelChecks, groups
from dtrlib.weighting.weights import Weights

MATTERS = 0.5
"""In standard errors."""
_MOST_ROWS = 20_000_000
"""On more, each test would take minutes to weigh, so one that fails keeps its flag."""


def weigh(checks: ModelChecks, curves: Curves, names: tuple[str, str], difference: Interval) -> ModelChecks:
    """Add the groups of each failed test to the outcome model, and see how far the contrast of two regimes moves.

    Adding them to the weights' model would not do: a column that predicts only the start moves those by noise.
    """
    table = checks.to_frame()
    if not len(failed := table[table["failed"]]) or len(curves.weights.cohort.panel.time) > _MOST_ROWS:
        return checks
    weights, pair = curves.population.restricted(names), list(map(curves.weights.index, names))
    se = float(curves.against(names[1]).differences(curves.level)["se"][pair[0], 0, -2, 0])
    formula = curves.model.formula if isinstance(curves, DoublyRobust) else weights.terms
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning), progress("Checks", len(failed)) as advance:
        if np.isnan(plain := _try(weights, names, formula, None)).any():
            formula, plain = "1", _try(weights, names, "1", None)
        adjusted = Formula(formula, weights.cohort.names, ["time"]).columns
        for check in failed.itertuples():
            # An outcome model that holds the column already has mended what Aalen-Johansen still suffers from.
            mended = curves.estimator != "dr" and (check.kind == "calibration" or check.by in adjusted)
            moves = _try(weights, names, formula, (check.model, check.by, check.kind))
            moves -= curves.estimate[pair, 0, -1] if mended else plain
            move, limits = moves[0] - moves[1], np.array([difference.lower, difference.upper])
            with np.errstate(divide="ignore", invalid="ignore"):
                shift, of_risks = move / se, moves / curves.se[pair, 0, -1]
            # Loss biases both risks alike, which their contrast would hide.
            risk_shift = of_risks[np.abs(of_risks).argmax()] if check.model == "loss" else 0
            harmless = max(abs(shift), abs(risk_shift)) <= MATTERS and (np.sign(limits + move) == np.sign(limits)).all()
            table.loc[check.Index, ["shift", "move", "flagged"]] = shift, move, not harmless
            advance(1)
    return replace(checks, checks=table)


def _try(weights: Weights, names: tuple[str, str], formula: str, check: tuple[str, str, str] | None) -> Floats:
    """A check that cannot be weighed has no shift, and keeps its flag."""
    with suppress(InputError):
        return _risks(weights, formula, check)[list(map(weights.index, names))]
    return np.full(2, np.nan)


@over_imputations(rubin.mean)
def _risks(weights: Weights, formula: str, check: tuple[str, str, str] | None) -> Floats:
    model = OutcomeModel.of(weights.cohort, formula, []).headline()
    if check:
        name, by, kind = check
        model = model.with_groups(groups(weights.cohort, getattr(weights, name), by, kind))
    return model.values(weights)[:, 0, -2]
