"""Pooling simulated hospitals, against known truth. It prints the table of docs/validation.md.

A bank of 20 independent hospitals is analysed once, and then cut into disjoint groups of each size.
Each bank is saved as it is done, so a run that was stopped carries on. Delete the folder after changing the code.
"""

import argparse
import json
import warnings
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Memory
from simulation.scores import _estimate
from simulation.settings import GRID, Daily
from validation import saved

import dtrlib as dtr
from dtrlib.base.parallel import single_threaded
from dtrlib.base.results import OBSERVED
from dtrlib.inference import sites
from dtrlib.workbench.hospitals.export import allowances_of, require_size, risks_of, well_followed
from dtrlib.workbench.hospitals.pooled import Pooled
from dtrlib.workbench.hospitals.pooling import risk_table
from dtrlib.workbench.hospitals.schema import FEWEST, Export, Outcome, Question

HORIZON, BANK, PEOPLE = 7, 20, (500, 4000)
HABITS = (-1.0, 0.0, 1.0)
"""What a hospital takes from the log-odds of starting."""
GROUPS = {1: 10, 3: 6, 8: 2, 20: 1}
"""By the number of hospitals in a group, the groups that a bank gives."""
GRID_EVERY = 8
"""The grid is slow, so it has one bank for this many of the five rules'."""
_EFFECT, _NULL = Daily(horizon=HORIZON), Daily(horizon=HORIZON, scenario=dtr.Scenario(effect=0))
SETTINGS = {
    "5 rules": _EFFECT,
    "5 rules, null": _NULL,
    "120 rules": replace(_EFFECT, regimes=GRID),
    "120 rules, null": replace(_NULL, regimes=GRID),
}


def with_habit(setting, habit):
    return replace(setting, scenario=replace(setting.scenario, reluctance=habit))


def truths(setting, cache):
    """By habit, the risk under each rule and usual care. These rules leave nothing to habit. The grid has no truth."""
    if setting.regimes == GRID:
        return None
    rules = [setting.true_curve(regime, cache)[-1] for regime in setting.regimes]
    own = {habit: with_habit(setting, habit * setting.scenario.effect + 0.0) for habit in HABITS}
    return {habit: np.array([*rules, each.true_curve(None, cache)[-1]]) for habit, each in own.items()}


def hospital(setting, seed):
    """The part of its export that the doubly robust risks at the horizon need, or None if it would be refused."""
    try:
        weights = setting.weigh(seed)
        require_size(cohort := weights.cohort, FEWEST)
        curves = _estimate("dr", setting, weights)
    except dtr.InputError:
        return None
    shown = well_followed(weights, FEWEST)
    question = Question.model_construct(
        regimes={name: {} for name in weights.names[:-1]},
        horizon=HORIZON,
        outcome=Outcome.model_construct(best="lowest"),
    )
    return Export.model_construct(
        people=cohort.n_people,
        clusters=None,
        question=question,
        lead="dr",
        confidence_level=0.95,
        allowances={"dr": allowances_of(curves, shown)},
        risks=list(risks_of(curves, {"event": [HORIZON]}, shown)),
    )


def score(group, truth):
    """`group` holds each hospital's export and habit. The truth is that of all its people."""
    pooled = Pooled({str(place): export for place, (export, _) in enumerate(group)})
    _, _, gain, _ = pooled.choose(OBSERVED)
    scores = {"gain found": gain.upper < 0}
    if truth:
        key = "dr", "event", HORIZON
        estimate = sites.pool(pooled.estimates[key], pooled.sizes)
        true = np.average([truth[habit] for _, habit in group], axis=0, weights=pooled.sizes)
        true = true[[group[0][0].names.index(name) for name in estimate.names]]
        for measure, table, value in (
            ("risk", risk_table(key, estimate, pooled.level)[:-1], true[:-1]),
            ("difference", estimate.differences(pooled.level), true[:-1] - true[-1]),
        ):
            scores[f"{measure} bias"] = np.mean(table["estimate"] - value)
            scores[f"{measure} covered"] = np.mean((table["lower"] <= value) & (value <= table["upper"]))
            scores[f"{measure} too low"] = np.mean(table["upper"] < value)
    return scores


def one_bank(name, truth, bank):
    random, hospitals = np.random.default_rng([zlib.crc32(name.encode()), bank]), []
    for _ in range(BANK):
        habit, people = float(random.choice(HABITS)), round(np.exp(random.uniform(*np.log(PEOPLE))))
        setting = replace(with_habit(SETTINGS[name], habit), people=people)
        hospitals.append((hospital(setting, int(random.integers(2**32))), habit))
    scores = {}
    for size, count in GROUPS.items():
        for place in range(count):
            if group := [each for each in hospitals[place * size : (place + 1) * size] if each[0]]:
                scores[f"{size} {place}"] = score(group, truth) | {"refused": 1 - len(group) / size}
    return json.dumps({"cohort": bank, "scores": scores}, default=float)


def summarise(folder):
    """In percent, with the Monte Carlo error. Groups of one size share no hospital."""
    rows = [
        {"setting": name, "hospitals": int(group.split()[0]), "figure": figure, "value": 100.0 * value}
        for name in SETTINGS
        for bank in saved(folder, name).values()
        for group, scores in bank.items()
        for figure, value in scores.items()
    ]
    values = pd.DataFrame(rows).groupby(["setting", "hospitals", "figure"])["value"]
    return values.agg(groups="count", value="mean", error="sem").reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--banks", type=int, default=1000)
    parser.add_argument("--folder", type=Path, default=Path("results/hospitals"))
    options = parser.parse_args()

    options.folder.mkdir(parents=True, exist_ok=True)
    cache, done = Memory(options.folder / "truth", verbose=0).cache, {it: saved(options.folder, it) for it in SETTINGS}
    truth = {name: truths(setting, cache) for name, setting in SETTINGS.items()}
    with single_threaded(), warnings.catch_warnings(action="ignore", category=dtr.AnalysisWarning):
        for bank in range(options.banks):
            for name in SETTINGS:
                if bank not in done[name] and (truth[name] or bank % GRID_EVERY == 0):
                    line = one_bank(name, truth[name], bank)
                    with (options.folder / f"{name}.jsonl").open("a") as file:
                        file.write(f"\n{line}")
    summary = summarise(options.folder)
    summary.to_csv(options.folder / "summary.csv", index=False)
    print(summary.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
