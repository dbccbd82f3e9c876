"""The risks under "always" and "never" in pygformula's basicdata.csv, beside lmtp's. It prints a table of
docs/validation.md, and needs Rscript with that package.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import dtrlib as dtr

REGIMES = dtr.Regime("always", True, stop_when=False, restart="rule"), dtr.Regime("never", False)
COVARIATES = "L1 + L2 + L3"


def cells(risks, errors):
    return [f"{risk:.3f} ({se:.3f})" for risk, se in zip(risks, errors, strict=True)]


def ours(table, horizon):
    cohort = dtr.Cohort(table, id="id", time="t0", treatment="A", event="Y", competing="D", horizon=horizon)
    model = f"time + {COVARIATES}"
    weights = dtr.fit_weights(cohort, REGIMES, treatment_model=model, stop_model=model)
    for curves in (dtr.doubly_robust(weights, COVARIATES, times=[]), dtr.aalen_johansen(weights)):
        yield curves.estimator, horizon, *cells(curves.estimate[:2, 0, -1], curves.se[:2, 0, -1])
    treated = table[table["t0"] < horizon].groupby("id")["A"].agg(["sum", "size"]).query("size == @horizon")["sum"]
    yield "people who follow it in the last period", horizon, (treated == horizon).sum(), (treated == 0).sum()


def theirs(file):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "lmtp.csv"
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), file, out], check=True)
        for case, rows in pd.read_csv(out).groupby(["estimator", "horizon"]):
            yield *case, *cells(rows["estimate"], rows["se"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    file = parser.parse_args().file
    warnings.simplefilter("ignore", dtr.AnalysisWarning)
    table = pd.read_csv(file).fillna({"Y": 0})  # It is empty beside a competing event.
    print("| estimator | periods | always | never |\n|---|---|---|---|")
    for row in (*ours(table, 3), *ours(table, 7), *theirs(file)):
        print(f"| {' | '.join(map(str, row))} |")


if __name__ == "__main__":
    main()
