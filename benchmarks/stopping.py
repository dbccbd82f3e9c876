"""One fit of five regimes, in a process of its own, for speed.py. It writes the CPU seconds to a file."""

import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import dtrlib as dtr
from dtrlib.workbench.data.simulated import courses

THRESHOLDS = [0, 0.25, 0.5, 0.75, 1]
RULES = {
    "starts": {},
    # The dearest kind: people follow it through many spells, and it needs all three models.
    "stops": {"stop_when": "marker < x - 0.5", "may_stop_when": "side_effect == 1", "restart": "rule"},
}


def fit(table, kind, estimator):
    regimes = dtr.regime_grid("{x}", "marker > x", x=THRESHOLDS, **RULES[kind])
    cohort = dtr.Cohort(table, **courses.ROLES, horizon=int(table["step"].max()) + 1)
    models = courses.MODELS if RULES[kind] else {"treatment_model": courses.MODELS["treatment_model"]}
    start = time.process_time()
    weights = dtr.fit_weights(cohort, regimes, **models)
    dtr.aalen_johansen(weights).to_frame()
    if estimator == "dr":
        dtr.doubly_robust(weights, courses.OUTCOME_MODEL, times=[]).to_frame()
    return time.process_time() - start


if __name__ == "__main__":
    file, kind, estimator, out = sys.argv[1:]
    warnings.simplefilter("ignore", dtr.AnalysisWarning)
    table = pd.read_pickle(file)
    fit(table[table["stay"] < 1000], kind, estimator)  # So that imports are not timed.
    Path(out).write_text(str(fit(table, kind, estimator)))
