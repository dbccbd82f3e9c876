"""A simulation study against known truth. It prints the tables of docs/validation.md.

    python benchmarks/validation.py [--cohorts 1000] [--dr-cohorts 200] [--only NAME]...

Each cohort has the paper's size, and is analysed through the public interface.
"""

import argparse
import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import dtrlib as dtr
from dtrlib.base.parallel import replicate
from dtrlib.data.simulated.daily import LOSS_MODEL, ROLES, TREATMENT_MODEL, USUAL_CASE, Scenario
from dtrlib.studies.inputs import make_regimes
from dtrlib.studies.params_file import load_params

PEOPLE, HORIZON = 4769, 30
TRUTH_PEOPLE = 4_000_000
RESAMPLES = 200
ESTIMATORS = {"aj": "Aalen-Johansen", "direct": "direct", "msm": "MSM", "dr": "doubly robust"}

PARAMS = Path(__file__).resolve().parent.parent / "params"
FIVE, GRID = (make_regimes(load_params(PARAMS / name)) for name in ("aki.yml", "aki_grid.yml"))
NAMED_IN_ADVANCE = "pH < 7.1"
# Rules that differ far more from each other than those of GRID, so that the winner owes more to luck.
WIDE_GRID = dtr.regime_grid(
    "pH < {x}, K > {y}, SOFA > {z}",
    "ph < x or potassium > y or sofa > z or oliguria_stage == 3",
    x=[7.0, 7.1, 7.15, 7.2, 7.25, 7.3],
    y=[5, 5.25, 5.5, 6, 6.5],
    z=[10, 12, 14, 24],
)


@dataclass(frozen=True)
class Setting:
    scenario: Scenario = USUAL_CASE
    regimes: tuple = tuple(FIVE)
    treatment_model: str = TREATMENT_MODEL
    loss_model: str | None = None
    bootstrap: bool = False

    @property
    def small(self):
        return len(self.regimes) == len(FIVE)


NULL = Scenario(effect=0)
SETTINGS = {
    "usual": Setting(bootstrap=True),
    "null": Setting(NULL),
    "poor overlap": Setting(Scenario(reluctance=2)),
    "informative loss": Setting(Scenario(loss=0.04), loss_model=LOSS_MODEL),
    "loss, wrong model": Setting(Scenario(loss=0.04), loss_model="time"),
    "wrong treatment model": Setting(treatment_model="time + age"),
    "usual, 120 regimes": Setting(regimes=tuple(GRID)),
    "null, 120 regimes": Setting(NULL, tuple(GRID)),
    "null, 120 unlike regimes": Setting(NULL, tuple(WIDE_GRID)),
}


@cache
def _true_curves(scenario, small):
    """By regime and time. With no effect every regime has usual care's curve, so that alone is simulated."""
    regimes = [] if scenario.effect == 0 else FIVE if small else GRID
    people = TRUTH_PEOPLE if small or not regimes else TRUTH_PEOPLE // 4
    truth = dtr.true_risks(regimes, people=people, days=HORIZON, scenario=scenario).query("outcome == 'event'")
    return truth.pivot(index="regime", columns="time", values="estimate")


def true_curves(setting):
    truth = _true_curves(replace(setting.scenario, loss=0), setting.small or setting.scenario.effect == 0)
    names = [*(regime.name for regime in setting.regimes), "observed"]
    return truth.loc[[name if name in truth.index else "observed" for name in names]].set_axis(names)


def weigh(setting, random):
    table = dtr.simulate_aki(PEOPLE, days=HORIZON, seed=int(random.integers(2**32)), scenario=setting.scenario)
    cohort = dtr.Cohort(table, **ROLES, lost="lost" if "lost" in table else None, horizon=HORIZON)
    return dtr.fit_weights(
        cohort, setting.regimes, treatment_model=setting.treatment_model, loss_model=setting.loss_model
    )


def score(label, rows, truth):
    """Each regime's error at the horizon, and whether its interval holds the truth."""
    rows = rows[(rows["time"] == HORIZON) & (rows["outcome"] == "event") & (rows["regime"] != "observed")]
    true = truth[rows["regime"]].to_numpy()
    verdicts = pd.DataFrame({"covered": (rows["lower"] <= true) & (true <= rows["upper"]), "low": rows["upper"] < true})
    verdicts = verdicts.astype(float).where(rows["lower"].notna())
    return verdicts.assign(estimator=label, regime=rows["regime"], error=rows["estimate"] - true, se=rows["se"])


def score_with_difference(label, curves, truth):
    gaps = dtr.contrasts(curves, times=[HORIZON]).query("measure == 'difference'")
    return [
        score(label, curves.to_frame(), truth),
        score(f"{label}, minus usual care", gaps, truth - truth["observed"]),
    ]


def weighted_cohort(setting, curves_of_truth, random):
    warnings.simplefilter("ignore", dtr.AnalysisWarning)
    truth, weights = curves_of_truth[HORIZON], weigh(setting, random)
    aj, scores = dtr.aalen_johansen(weights), []
    if setting.small:
        msm = dtr.fit_msm(weights)
        scores = score_with_difference(ESTIMATORS["aj"], aj, truth)
        scores += [score(ESTIMATORS[each.estimator], each.to_frame(), truth) for each in (dtr.direct(weights), msm)]
        if setting.bootstrap:
            resampled = dtr.bootstrap(aj, msm, replicates=RESAMPLES, seed=int(random.integers(2**32)), jobs=1)
            for each in (aj, msm):
                rows = resampled.intervals(each)
                rows = rows.assign(**{name: rows[f"boot_{name}"] for name in ("se", "lower", "upper")})
                scores.append(score(f"{ESTIMATORS[each.estimator]}, bootstrap", rows, truth))
    return scores, after_choosing(aj, curves_of_truth) if aj.best else None


def after_choosing(aj, curves_of_truth):
    truth, chosen = curves_of_truth[HORIZON], dtr.select(aj)
    risk, gain = truth[chosen.best], truth[chosen.best] - truth["observed"]
    table = chosen.to_frame().set_index("regime")
    band = dtr.confidence_band(aj, aj.weights.names[len(aj.weights.regimes) // 2])
    whole = curves_of_truth.loc[band["regime"].iloc[0], band["time"]].to_numpy()
    return {
        "in sample": chosen.risk.estimate - risk,
        "cross-validated": dtr.cross_validate(aj.weights).risk - risk,
        "hybrid estimate": chosen.risk.adjusted - risk,
        "risk, naive": chosen.risk.naive_lower <= risk <= chosen.risk.naive_upper,
        "risk, hybrid": chosen.risk.lower <= risk <= chosen.risk.upper,
        "gain, naive": chosen.difference.naive_lower <= gain <= chosen.difference.naive_upper,
        "gain, hybrid": chosen.difference.lower <= gain <= chosen.difference.upper,
        "all risks": truth[table.index].between(table["lower"], table["upper"]).all(),
        "all gains": (truth[table.index] - truth["observed"])
        .between(table["difference_lower"], table["difference_upper"])
        .all(),
        "best is kept": truth.drop("observed").idxmin() in chosen.contenders,
        "whole curve": ((band["lower"] <= whole) & (whole <= band["upper"])).all(),
        "a gain, naive": chosen.difference.naive_upper < 0,
        "a gain, hybrid": chosen.difference.upper < 0,
        "width": np.ptp([chosen.difference.lower, chosen.difference.upper])
        / np.ptp([chosen.difference.naive_lower, chosen.difference.naive_upper]),
        "thin winner": chosen.best in dtr.diagnose(aj.weights.restricted([chosen.best])).thin,
    }


def doubly_robust_cohort(setting, truth, random):
    warnings.simplefilter("ignore", dtr.AnalysisWarning)
    curves = dtr.doubly_robust(weigh(setting, random), TREATMENT_MODEL, times=[HORIZON])
    return score_with_difference(ESTIMATORS["dr"], curves, truth)


def mean_with_error(values, digits):
    values = 100 * pd.Series(values, dtype=float).dropna()
    return f"{values.mean():z.{digits}f} ± {values.sem():.{digits}f}" if len(values) else "–"


def estimator_rows(name, scores):
    for estimator, rows in scores.groupby("estimator", sort=False):
        one = rows[rows["regime"] == NAMED_IN_ADVANCE]
        squares = (100 * one["error"].dropna()) ** 2
        rmse, coverages = np.sqrt(squares.mean()), 100 * rows.groupby("regime")["covered"].mean().dropna()
        yield {
            "setting": name,
            "estimator": estimator,
            "cohorts": f"{len(squares):,}" + (f" of {len(one):,}" if len(squares) < len(one) else ""),
            "bias": mean_with_error(one["error"], 2),
            "RMSE": f"{rmse:.2f} ± {squares.sem() / (2 * rmse):.2f}",
            "mean SE": f"{100 * one['se'].mean():.2f}" if len(coverages) else "–",
            "coverage": mean_with_error(one["covered"], 1),
            "too low": mean_with_error(one["low"], 1),
            "over the five": f"{coverages.min():.1f} to {coverages.max():.1f}" if len(coverages) else "–",
        }


def show(title, rows):
    if rows:
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cohorts", type=int, default=1000)
    parser.add_argument("--dr-cohorts", type=int, default=200)
    parser.add_argument("--only", action="append", choices=SETTINGS)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    estimators, choices = [], {}
    for seed, (name, setting) in enumerate(SETTINGS.items()):
        if options.only and name not in options.only:
            continue
        truth = true_curves(setting)
        results = replicate(partial(weighted_cohort, setting, truth), options.cohorts, seed, options.jobs, name)
        choices[name] = pd.DataFrame([choice for _, choice in results if choice])
        choices[name]["that too high"] = choices[name]["hybrid estimate"] > 0
        if setting.small:
            work = partial(doubly_robust_cohort, setting, truth[HORIZON])
            scores = [scores for scores, _ in results] + replicate(work, options.dr_cohorts, seed, options.jobs, name)
            estimators += estimator_rows(name, pd.concat(each for cohort in scores for each in cohort))

    def by_setting(columns, digits):
        return [
            {"setting": name, "cohorts": f"{len(rows):,}"} | {it: mean_with_error(rows[it], digits) for it in columns}
            for name, rows in choices.items()
        ]

    show(f"The estimators, under '{NAMED_IN_ADVANCE}'", estimators)
    show("The winner's curse", by_setting(["in sample", "cross-validated", "hybrid estimate", "that too high"], 2))
    show("Coverage for the winner", by_setting(["risk, naive", "risk, hybrid", "gain, naive", "gain, hybrid"], 1))
    show("Simultaneous coverage", by_setting(["all risks", "all gains", "best is kept", "whole curve"], 1))
    show("What the front page says", by_setting(["a gain, naive", "a gain, hybrid", "width", "thin winner"], 1))


if __name__ == "__main__":
    main()
