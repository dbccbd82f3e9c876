"""How much unmeasured confounding would explain a result away, beside how much each measured covariate removes."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dtrlib.base import rubin
from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.progress import progress
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.estimators import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.doubly_robust import DoublyRobust, OutcomeModel
from dtrlib.models.chances import PooledLogistic
from dtrlib.models.formulas import Formula
from dtrlib.weighting.propensity import Propensity, fit_loss_model, fit_treatment_model
from dtrlib.weighting.weights import Weights


def e_value(risk_ratio: Floats) -> Floats:
    """VanderWeele and Ding's: the risk ratio with both treatment and outcome that could account for this one."""
    with np.errstate(divide="ignore"):
        size = np.maximum(risk_ratio, 1 / risk_ratio)
    return size + np.sqrt(size * (size - 1))


def leave_out_each(curves: Curves, names: tuple[str, str], unused: Sequence[str]) -> pd.DataFrame:
    """One regime against another, with each covariate of the switches' models left out of every model in turn,
    and then each unused column put in."""
    weights = curves.population.restricted(names)
    # With steps, the doubly robust estimator would take minutes over a long formula.
    formula = (
        curves.model.formula if isinstance(curves, DoublyRobust) and weights.cohort.steps_per_period == 1 else None
    )
    derived = weights.cohort.roles["time"], *weights.cohort.indicators.values()
    used = dict.fromkeys(name for model in weights.models if model is not weights.loss for name in model.covariates)
    columns = [name for name in used if name not in derived and name in weights.cohort.columns]
    changes = [("", ""), *((name, "") for name in columns), *(("", name) for name in unused)]
    estimates = np.full((len(changes), 2), np.nan)
    # What a deliberately wrong model warns of says nothing about the study, and one that fails leaves its row empty.
    with (
        warnings.catch_warnings(action="ignore", category=AnalysisWarning),
        progress("Leaving out", len(estimates)) as advance,
    ):
        for row, (left_out, added) in zip(estimates, changes, strict=True):
            with suppress(InputError):
                row[:] = _refitted_risks(weights, left_out, added, formula)[list(map(weights.index, names))]
            advance(1)
    ratios = ratio(estimates[:, 0], estimates[:, 1], empty=np.nan)
    table = {
        "regime": names[0],
        "estimator": "dr" if formula else "aj",
        "left_out": [name for name, _ in changes],
        **({"added": [name for _, name in changes]} if unused else {}),
        "difference": estimates[:, 0] - estimates[:, 1],
        "ratio": ratios,
        "e_value": e_value(ratio(ratios, ratios[0], empty=np.nan)),
    }
    return pd.DataFrame(table)


@over_imputations(rubin.mean)
def _refitted_risks(weights: Weights, left_out: str, added: str, outcome_model: str | None) -> Floats:
    """At the horizon: doubly robust if there is an outcome model, and otherwise Aalen-Johansen's."""
    cohort = weights.cohort

    def changed(text: str) -> str:
        text = Formula(text, cohort.names, ["time"]).without(left_out) if left_out else text
        return f"{text} + `{added}`" if added else text

    def refit(old: Propensity) -> Propensity | None:
        if isinstance(old.model, PooledLogistic) and not added and left_out not in old.covariates:
            return old
        if old is weights.loss:
            new = fit_loss_model(cohort, changed(old.formula), None, 0)
        else:
            new = fit_treatment_model(cohort, changed(old.formula), None, 0, old.name)
        # Aalen-Johansen needs only the chances, and the rest is large.
        return new if outcome_model else new and replace(new, model=None)

    # The loss model takes the most memory, so it goes first.
    refitted = weights.with_models({each.name: refit(each) for each in reversed(weights.models)})
    if outcome_model:
        return OutcomeModel.of(cohort, changed(outcome_model), []).headline().values(refitted)[:, 0, -2]
    return aalen_johansen.estimate(refitted)[:, 0, -2]
