"""A ward on which treatment does nothing, and which breaks our assumptions mildly, as real data do.

Every gain that is named here is false. It shares no code with the simulators in the package.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import dtrlib as dtr

MODEL = "time + age + lab + sofa"
RULES = tuple(dtr.regime_grid("lab > {x}", "lab > x", x=[0, 0.5, 1, 1.5, 9]))
_HOSPITALS = 30


@dataclass(frozen=True, kw_only=True)
class Untidy:
    flaw: str | None = None
    """One of those that `simulate` knows."""
    rules_apply_when: str | None = None
    people: int = 4769
    regimes: tuple = RULES
    horizon: int = 7
    outcome_model: str = MODEL
    estimators: tuple = ("aj", "dr")
    most_cohorts: int = 200

    def weigh(self, seed):
        table = simulate(self.flaw, self.people, self.horizon, np.random.default_rng(seed))
        cohort = dtr.Cohort(
            table,
            id="id",
            time="day",
            treatment="treated",
            event="died",
            competing="left" if "left" in table else None,
            horizon=self.horizon,
            cluster="hospital" if "hospital" in table else None,
            rules_apply_when=self.rules_apply_when,
        )
        return dtr.fit_weights(cohort, self.regimes, treatment_model=MODEL)

    def true_curve(self, regime, cache):
        return cache(_truth)(self.flaw, self.horizon)


def _truth(flaw, horizon, people=5000, cohorts=400):
    tables = (simulate(flaw, people, horizon, np.random.default_rng([seed, 1])) for seed in range(cohorts))
    return sum(np.bincount(table["day"], table["died"]) for table in tables).cumsum() / people / cohorts


def simulate(flaw, people, days, random):
    """A row for each person and day.

    comfort     Some, mostly the sick, move to comfort care. They are seldom started, and soon die.
    sickest     The chance of a start rises with the score, until it collapses for the sickest few.
    discharge   Deaths are followed past discharge, after which nobody can start.
    curved      Starts and deaths both bend with the score and with age, which the formulas take as straight.
    hospitals   Each of 30, of unequal size, has its own habit of starting and its own mortality.
    instrument  A column that no model has drives the start, and nothing else.
    """
    age, lab, sofa, habit = random.standard_normal((4, people))
    sizes, of_starts, of_deaths = random.standard_normal((3, _HOSPITALS)) * (flaw == "hospitals")
    hospital = random.choice(_HOSPITALS, people, p=np.exp(0.7 * sizes) / np.exp(0.7 * sizes).sum())
    treated, comfort, home = np.zeros((3, people), dtype=bool)
    present, rows = np.ones(people, dtype=bool), []
    for day in range(days):
        draws = random.random((4, people))
        comfort |= (flaw == "comfort") & (draws[0] < expit(-4.3 + 0.6 * sofa + 0.3 * age))
        bend = (flaw == "curved") * (0.15 * (sofa**2 - 1) + 0.15 * age * sofa)
        start = -2.2 - 0.05 * day - 0.1 * age + 0.9 * lab + 0.4 * sofa + 0.4 * of_starts[hospital] - bend
        start += 0.6 * habit * (flaw == "instrument") - 3 * comfort - 3 * (sofa > 1.9) * (flaw == "sickest")
        treated = treated | (~home & (draws[1] < expit(start)))

        death = -3.9 + 0.3 * age + 0.3 * lab + 0.7 * sofa + 0.3 * of_deaths[hospital] + bend
        death += 2.8 * comfort + 1.2 * (sofa > 1.9) * (flaw == "sickest") - 1.2 * home
        left = ~home & (draws[2] < expit(-2 - 0.5 * sofa - 1.5 * comfort))
        ends = left & (flaw != "discharge")
        died = ~ends & (draws[3] < expit(death))

        columns = {"age": age, "lab": lab, "sofa": sofa, "treated": treated, "died": died}
        columns |= {"home": home} if flaw == "discharge" else {"left": left}
        columns |= {"comfort": {"comfort": comfort}, "hospitals": {"hospital": hospital}}.get(flaw, {"habit": habit})
        rows.append(
            pd.DataFrame({"id": np.arange(people), "day": day, **{k: 1 * v for k, v in columns.items()}})[present]
        )
        present, home = present & ~ends & ~died, home | left
        noise = random.standard_normal((2, people))
        lab, sofa = 0.7 * lab + 0.1 * sofa + 0.65 * noise[0], 0.85 * sofa + 0.5 * noise[1]
    return pd.concat(rows, ignore_index=True)
