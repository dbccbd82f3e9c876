"""Two people under two regimes, like the paper's Table 1. They are never real."""

from string import ascii_uppercase

import numpy as np
import pandas as pd

from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.panel import NEVER
from dtrlib.display import code
from dtrlib.display.tables import Table, table
from dtrlib.display.words import Words, capital, number
from dtrlib.expansion.regimes import Regime
from dtrlib.weighting.weights import Weights, fit_weights
from dtrlib.workbench.studies.study import Study

_LONGEST = 4


def example_people(study: Study) -> tuple[Weights, list[object]]:
    """Weights under two regimes, and two ids: simulated people if there are some, and otherwise invented ones."""
    return (study.params.simulation and _simulated(study)) or _invented()


def example_table(clones: pd.DataFrame, weights: Weights, words: Words) -> Table:
    """Rows from `clone_table`, with the columns that the first regime looks at."""
    cohort, regime = weights.cohort, weights.regimes[0]
    rule = Expression(str(regime.start_when), cohort.names, ["time", *regime.thresholds])
    person, time, treated = (clones[cohort.roles[role]] for role in ("id", "time", "treatment"))
    letters = person.map(dict(zip(person.unique(), ascii_uppercase, strict=False)))
    flags = {"Met": clones["rule_met"], "Treated": treated, "Follows": clones["compatible"]}
    columns = {
        "Rule": clones["regime"].map(words.regime),
        capital(words.person): letters.where(time == 0, ""),
        capital(words.period): time,
        **{words.column(name): clones[name].map(code.value) for name in rule.columns},
        **{title: np.where(flag, "yes", "no") for title, flag in flags.items()},
        "Chance": clones["propensity"].map("{:.2f}".format),
        "Weight": clones["ipc_weight"].map(number),
    }
    return table(columns, text_columns=2, grouped=True)


def _simulated(study: Study) -> tuple[Weights, list[object]] | None:
    """One who starts when both regimes say to, and one who starts when only one does."""
    weights = study.weights.restricted(dict.fromkeys([study.featured[0], study.featured[-1]]))
    panel = weights.cohort.panel
    followed = sum(each.deviates == NEVER for each in weights.adherence[:-1])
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
