"""The coverage of intervals with sequential trials, and how often the checks of a right model fail.

    python -m benchmarks.trials [COHORTS]

The cohorts are those of seqtarget.py, stacked here by hand.
"""

import sys

import numpy as np
import pandas as pd

import dtrlib as dtr
from benchmarks.seqtarget import ARMS, HORIZON, simulate, truth

PEOPLE = 3000


def stacked(table: pd.DataFrame) -> pd.DataFrame:
    opens = table.loc[table["eligible"] == 1, ["id", "month"]].rename(columns={"month": "trial"})
    rows = opens.merge(table.drop(columns="eligible"), on="id").query("month >= trial")
    return rows.assign(month=rows["month"] - rows["trial"])


def analyse(seed: int, true_difference: float) -> dict[str, float]:
    roles = {"id": "id", "trial": "trial", "time": "month", "treatment": "A", "event": "Y"}
    cohort = dtr.Cohort(stacked(simulate(PEOPLE, seed)), horizon=HORIZON, **roles)
    regimes = [dtr.Regime(name, bool(arm)) for arm, name in enumerate(ARMS)]
    weights = dtr.fit_weights(cohort, regimes, treatment_model="L")
    found = {"a check fails": weights.check_models().to_frame()["failed"].any()}
    for curves in (dtr.aalen_johansen(weights), dtr.doubly_robust(weights, "L", times=[])):
        gap = dtr.select(curves, regime=ARMS[1], reference=ARMS[0]).difference
        found[f"{curves.estimator}: bias"] = gap.estimate - true_difference
        found[f"{curves.estimator}: covers"] = gap.lower <= true_difference <= gap.upper
    return {name: float(value) for name, value in found.items()}


def main() -> None:
    never, at_once = truth(simulate(100_000))
    cohorts = int(sys.argv[1]) if sys.argv[1:] else 1000
    results = pd.DataFrame([analyse(seed, at_once - never) for seed in range(1, cohorts + 1)])
    print(f"The true difference is {at_once - never:.4f}")
    print(pd.DataFrame({"mean": results.mean(), "standard error": results.std() / np.sqrt(cohorts)}).round(4))


if __name__ == "__main__":
    main()
