"""Sequential trials beside pySEQTarget, on one simulated table whose true risks are known.

    python -m venv /tmp/seq && /tmp/seq/bin/pip install pySEQTarget
    python benchmarks/seqtarget.py /tmp/seq/bin/python

The argument is a Python that has pySEQTarget. It runs this file too, so each side imports its own packages.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

PEOPLE, TRIALS, HORIZON = 10_000, 6, 12
ARMS = ("never", "at once")


def simulate(people: int, seed: int = 0) -> pd.DataFrame:
    """Treatment halves the odds of the event, and once started goes on. `L` drives both, and treatment leaves it be."""
    random, months = np.random.default_rng(seed), []
    level, treated, alive = random.normal(size=people), np.zeros(people, bool), np.ones(people, bool)
    for month in range(TRIALS + HORIZON - 1):
        eligible = ~treated & (month < TRIALS)
        treated = treated | (random.random(people) < 1 / (1 + np.exp(2.7 - 0.5 * level)))
        event = random.random(people) < hazard(level, treated)
        rows = {"id": np.arange(people), "month": month, "L": level, "eligible": eligible * 1, "A": treated * 1}
        months.append(pd.DataFrame(rows | {"Y": event * 1})[alive])
        alive, level = alive & ~event, drift(level, random)
    return pd.concat(months).sort_values(["id", "month"])


def hazard(level: np.ndarray, treated: np.ndarray | int) -> np.ndarray:
    return np.asarray(1 / (1 + np.exp(4.2 - 0.7 * level + np.log(2) * treated)))


def drift(level: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return np.asarray(0.9 * level + random.normal(0, 0.44, len(level)))


def truth(table: pd.DataFrame) -> list[float]:
    random, level = np.random.default_rng(1), np.tile(table["L"][table["eligible"] == 1], 20)
    free = np.ones((2, len(level)))
    for _ in range(HORIZON):
        free *= [1 - hazard(level, arm) for arm in (0, 1)]
        level = drift(level, random)
    return list(1 - free.mean(axis=1))


def ours(file: Path) -> dict[str, object]:
    import dtrlib as dtr

    params = {
        "data": {"path": file.name, "id": "id", "time": "month", "treatment": "A", "event": "Y"},
        "horizon": HORIZON,
        "trials": TRIALS,
        "regimes": [{"name": name, "start_when": bool(arm)} for arm, name in enumerate(ARMS)],
        "weights": {"treatment_model": "L"},
        "estimators": ["aj"],
    }
    file.with_suffix(".yml").write_text(json.dumps(params))
    study = dtr.open_study(file.with_suffix(".yml"))
    curves = study.curves["aj"]
    risks, errors = (values[:2, 0, -1].tolist() for values in (curves.estimate, curves.se))
    return {"person-trials": int((study.cohort.panel.time == 0).sum()), "risks": risks, "standard errors": errors}


def theirs(file: Path) -> dict[str, object]:
    import polars as pl
    import statsmodels.formula.api as smf
    from pySEQTarget import SEQopts, SEQuential

    def expanded(method: str, **options: object) -> SEQuential:
        settings = SEQopts(followup_max=HORIZON - 1, km_curves=True, **options)
        model = SEQuential(pl.read_csv(file), "id", "month", "eligible", "A", "Y", ["L"], [], method, settings)
        model.expand()
        return model

    found: dict[str, object] = {}
    for label, before in (("weights fitted before expansion, its default", True), ("weights fitted after", False)):
        model = expanded("censoring", weighted=True, weight_preexpansion=before)
        model.fit()
        model.survival()
        curve = model.km_data.to_pandas().query("estimate == 'risk'")
        found[label] = curve[curve["followup"] == curve["followup"].max()].sort_values("A")["pred"].tolist()

    # Its stacked rows under our estimator: what then differs is the expansion alone.
    rows = expanded("ITT").DT.to_pandas()[["id", "trial", "followup"]]
    rows = rows.assign(month=rows["trial"] + rows["followup"]).merge(pd.read_csv(file)).sort_values(list(rows))
    trial = rows.groupby(["id", "trial"]).ngroup()
    deciding = rows["A"].groupby(trial).shift(fill_value=0) == 0
    start = smf.logit("A ~ L", rows[deciding]).fit(disp=0).predict(rows).where(deciding, 1)
    risks = []
    for arm in (0, 1):
        weight = ((rows["A"] == arm) / (start if arm else 1 - start)).fillna(0).groupby(trial).cumprod()
        events, at_risk = (it.groupby(rows["followup"]).sum() for it in (weight * rows["Y"], weight))
        risks.append(1 - (1 - events / at_risk).prod())
    return found | {"person-trials": trial.nunique(), "its rows, our estimator": risks}


def main() -> None:
    if sys.argv[1].endswith(".csv"):
        print("pySEQTarget", json.dumps(theirs(Path(sys.argv[1])), indent=1))
        return
    with tempfile.TemporaryDirectory() as folder:
        file, table = Path(folder) / "table.csv", simulate(PEOPLE)
        table.to_csv(file, index=False)
        subprocess.run([sys.argv[1], __file__, file], check=True)
        print(f"Truth for {ARMS}", json.dumps(truth(table)), "\ndtrlib", json.dumps(ours(file), indent=1))


if __name__ == "__main__":
    main()
