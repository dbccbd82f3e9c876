"""Two people under two regimes, like the paper's Table 1. They are never real."""

import numpy as np
import pandas as pd

from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.panel import NEVER
from dtrlib.expansion.expressions import Expression
from dtrlib.expansion.regimes import Regime
from dtrlib.studies.study import Study
from dtrlib.weighting.clones import clone_table
from dtrlib.weighting.weights import Weights, fit_weights

_LONGEST = 4


def example_clones(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cloned rows, and the columns that their rules look at: simulated people if there are some, else invented."""
    weights, people = (study.params.simulation and _simulated(study)) or _invented()
    cohort, regime = weights.cohort, weights.regimes[0]
    clones = clone_table(weights, people=people)
    rule = Expression(str(regime.start_when), cohort.columns, ["time", *regime.thresholds])
    letters = dict(zip(clones[cohort.roles["id"]].unique(), "AB", strict=True))
    named = {
        "person": clones[cohort.roles["id"]].map(letters),
        "time": clones[cohort.roles["time"]],
        "treated": clones[cohort.roles["treatment"]],
    }
    return clones.assign(**named), clones[list(rule.columns)]


def _simulated(study: Study) -> tuple[Weights, list[object]] | None:
    """One who starts when both regimes say to, and one who starts when only one does."""
    weights = study.weights.restricted(dict.fromkeys([study.featured[0], study.featured[-1]]))
    panel = weights.cohort.panel
    followed = (weights.adherence.deviates[:-1] == NEVER).sum(axis=0)
    short = (panel.start > 0) & (panel.start < NEVER) & (panel.time[panel.last_row] < _LONGEST)
    both, one = np.flatnonzero(short & (followed == 2)), np.flatnonzero(short & (followed == 1))
    return (weights, list(weights.cohort.ids[[both[0], one[0]]])) if len(both) and len(one) else None


def _invented() -> tuple[Weights, list[object]]:
    courses = {"A": ["mild", "mild", "severe", "moderate"], "B": ["mild", "moderate", "moderate"]}
    starts = {"A": 2, "B": 1}
    rows = [
        (person, time, condition, time >= starts[person], time == len(course) - 1)
        for person, course in courses.items()
        for time, condition in enumerate(course)
    ]
    # Others, seen once each, who bring the chances of starting to 1 in 10, 1 in 4 and 1 in 2.
    for condition, started, waited in (("mild", 3, 24), ("moderate", 4, 15), ("severe", 9, 10)):
        rows += [(f"{condition} {index}", 0, condition, index < started, True) for index in range(started + waited)]
    table = pd.DataFrame(rows, columns=["person", "period", "Condition", "started", "ended"])
    cohort = Cohort(table, id="person", time="period", treatment="started", event="ended", horizon=_LONGEST)
    regimes = [Regime("Start if severe", "Condition == 'severe'"), Regime("Start unless mild", "Condition != 'mild'")]
    return fit_weights(cohort, regimes, treatment_model="Condition"), list(courses)
