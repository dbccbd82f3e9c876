"""The headline contrast within subgroups, one variable at a time, and whether it differs between them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.results import Result
from dtrlib.cohorts.strata import subgroups_by
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.display.words import Words
from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.doubly_robust import DoublyRobust, doubly_robust

_COLUMNS = "variable level people regime reference estimator measure estimate lower upper risk reference_risk"


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Result):
    """Made by `Selection.subgroups`."""

    rows: pd.DataFrame
    overall: pd.DataFrame
    """The contrast in everyone."""
    words: Words

    _inner = "overall rows words"

    def to_frame(self) -> pd.DataFrame:
        """The risk difference and ratio in each level. `p_interaction` tests that a variable's levels share one."""
        return self.rows.copy()

    def describe(self) -> Finding:
        return display.subgroups.finding(self.rows, self.words)

    def table(self) -> Table:
        return display.subgroups.contrasts(self.rows, self.words)

    def plot(self) -> "display.charts.Chart":
        """A forest plot of the differences."""
        return display.subgroups.forest(self.rows, self.overall, self.words)


def by_subgroup(curves: Curves, names: tuple[str, str], variables: Sequence[str], seed: int) -> pd.DataFrame:
    """The first of two regimes against the second. The models are those of the whole cohort."""
    weights, rows = curves.population.restricted(names), []
    pair, horizon = list(map(weights.index, names)), weights.cohort.horizon

    def within(people: Bools) -> Curves:
        own = weights.within(people)
        if not isinstance(curves, DoublyRobust):
            return aalen_johansen(own, level=curves.level)
        model = curves.model
        return doubly_robust(own, model.formula, learner=model.learner, times=[], seed=seed, level=curves.level)

    for variable in variables:
        levels = _large_enough(variable, subgroups_by(weights.cohort, variable), curves.words().fewest_described)
        each = [within(people) for people in levels.values()]
        if not each:
            continue
        risks = np.array([it.estimate[pair, 0, -1] for it in each])
        errors = np.array([[it.require_jackknife().errors(at).at(horizon)[0] for at in pair] for it in each])
        with np.errstate(divide="ignore", invalid="ignore"):
            scales = {"difference": (risks, errors), "ratio": (np.log(risks), errors / risks[..., None])}
            tests = {
                name: _alike(it[:, 0] - it[:, 1], on[:, 0] - on[:, 1], weights.clusters)
                for name, (it, on) in scales.items()
            }
        for (level, people), own, both in zip(levels.items(), each, risks, strict=True):
            pairs, thin = own.against(names[1]), not own.support.thin.keys().isdisjoint(names)
            for measure, found in (("difference", pairs.differences(own.level)), ("ratio", pairs.ratios(own.level))):
                interval = [found[name][pair[0], 0, -2, 0] for name in ("estimate", "lower", "upper")]
                keys = variable, level, int(people.sum()), *names, own.estimator, measure
                rows.append((*keys, *interval, *both, tests[measure], thin))
    return pd.DataFrame(rows, columns=[*_COLUMNS.split(), "p_interaction", "thin_support"])


def _large_enough(variable: str, levels: dict[str, Bools], fewest: int) -> dict[str, Bools]:
    """Those who are left out could be described by subtraction, so they too must be enough."""
    by_size = sorted(levels, key=lambda level: levels[level].sum())
    hidden = [level for level in by_size if levels[level].sum() < fewest]
    if 0 < sum(levels[level].sum() for level in hidden) < fewest:
        hidden = by_size[: len(hidden) + 1]
    hidden = hidden if len(levels) - len(hidden) > 1 else by_size
    if hidden:
        message = f"Subgroups by '{variable}' that are not shown, as a level has under {fewest} people: {len(hidden)}."
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    return {level: people for level, people in levels.items() if level not in hidden}


def _alike(estimates: Floats, influences: Floats, clusters: float) -> float:
    """Wald's p-value for all being equal. Levels share clusters and outcome models, so their covariance counts."""
    from scipy.special import chdtrc, fdtrc

    if not (np.isfinite(estimates).all() and np.isfinite(influences).all() and influences.any(axis=1).all()):
        return np.nan
    gaps, moves = estimates[1:] - estimates[0], influences[1:] - influences[0]
    statistic, freedom = gaps @ np.linalg.pinv(moves @ moves.T, hermitian=True) @ gaps, len(gaps)
    if np.isinf(clusters):
        return float(chdtrc(freedom, statistic))
    left = clusters - freedom  # Hotelling's, since a covariance from few clusters is itself uncertain.
    return float(fdtrc(freedom, left, statistic * left / (freedom * clusters)))
