"""The worlds that are simulated, how each is analysed, and what is true in it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from simulation.untidy import Untidy

import dtrlib as dtr
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.simulated import continuous, courses, daily
from dtrlib.workbench.studies.inputs import make_regimes
from dtrlib.workbench.studies.params_file import load_params

_AT_ONCE = 50_000
_PARAMS = Path(__file__).resolve().parents[2] / "params"
FIVE, GRID = (tuple(make_regimes(load_params(_PARAMS / name))) for name in ("aki.yml", "aki_grid.yml"))
# These differ far more from each other than the rules of GRID, so the winner owes more to luck.
UNLIKE = dtr.regime_grid(
    "pH < {x}, K > {y}, SOFA > {z}",
    "ph < x or potassium > y or sofa > z or oliguria_stage == 3",
    x=[7.0, 7.1, 7.15, 7.2, 7.25, 7.3],
    y=[5, 5.25, 5.5, 6, 6.5],
    z=[10, 12, 14, 24],
)
ON_RECORDS = (*dtr.regime_grid("pH < {x}", "ph < x", x=[7.15, 7.2, 7.25, 7.3]), dtr.Regime("never", False))


@dataclass(frozen=True, kw_only=True)
class Daily:
    """The simulator that lives on the estimator's grid."""

    scenario: dtr.Scenario = daily.USUAL_CASE
    regimes: tuple = FIVE
    people: int = 4769
    horizon: int = 30
    weights: dict = field(default_factory=dict)
    """Arguments of `fit_weights`, where they are not the right models."""
    outcome_model: str = daily.TREATMENT_MODEL
    stratum: str | None = None
    """The kind of admission to which the estimates are confined."""
    estimators: tuple = ("aj", "dr")
    most_cohorts: int | None = None

    def weigh(self, seed):
        table = daily.simulate_aki(self.people, days=self.horizon, seed=seed, scenario=self.scenario)
        cohort = dtr.Cohort(table, **daily.ROLES, lost="lost" if "lost" in table else None, horizon=self.horizon)
        right = {"treatment_model": daily.TREATMENT_MODEL, "loss_model": daily.LOSS_MODEL if "lost" in table else None}
        weights = dtr.fit_weights(cohort, self.regimes, **right | self.weights, seed=seed)
        if self.stratum:
            return weights.within((cohort.baseline(["admission"], "strata")["admission"] == self.stratum).to_numpy())
        return weights

    def true_curve(self, regime, cache):
        regime = regime if self.scenario.effect else None
        people = 400_000 if regime and len(self.regimes) > len(FIVE) else 2_000_000
        return cache(_daily_truth)(replace(self.scenario, loss=0), regime, self.stratum, self.horizon, people)


@dataclass(frozen=True, kw_only=True)
class Timestamped:
    """The simulator in continuous time, whose records are cut into steps as a user's would be."""

    effect: float
    step: str | None = None
    regimes: tuple = ON_RECORDS
    people: int = 4769
    horizon: int = 14
    outcome_model: str = continuous.TREATMENT_MODEL
    estimators: tuple = ("aj", "dr")
    most_cohorts: int | None = None

    def weigh(self, seed):
        files = continuous.simulate_records(self.people, days=self.horizon, seed=seed, effect=self.effect)
        prepared = prepare(Records.model_validate(continuous.RECORDS | {"step": self.step}), self.horizon, files)
        cohort = dtr.Cohort(prepared.table, **prepared.roles, horizon=self.horizon, steps_per_period=prepared.steps)
        return dtr.fit_weights(cohort, self.regimes, treatment_model=continuous.TREATMENT_MODEL)

    def true_curve(self, regime, cache):
        return cache(_timestamped_truth)(self.effect, regime if self.effect else None, self.horizon, 2_000_000)


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """The simulator whose drug goes on and off."""

    ward: courses.Ward
    steps: int = 1
    regimes: tuple = courses.REGIMES
    people: int = 4769
    outcome_model: str = courses.OUTCOME_MODEL
    estimators: tuple = ("aj", "dr")
    most_cohorts: int | None = None

    @property
    def horizon(self):
        return self.ward.days

    def weigh(self, seed):
        table = self.ward.simulate(self.people, seed=seed, steps=self.steps)
        cohort = dtr.Cohort(table, **courses.ROLES, horizon=self.horizon, steps_per_period=self.steps)
        return dtr.fit_weights(cohort, self.regimes, **courses.MODELS)

    def true_curve(self, regime, cache):
        return cache(_stopping_truth)(self.ward, regime if self.ward.effect else None, 2_000_000)


def _stopping_truth(ward, regime, people):
    return np.mean([ward.truth(regime, people=_AT_ONCE, seed=seed)[0] for seed in range(people // _AT_ONCE)], axis=0)


def _daily_truth(scenario, regime, stratum, horizon, people):
    deaths, size = np.zeros(horizon), 0
    for part in range(people // _AT_ONCE):
        for day, rows in enumerate(daily.follow(_AT_ONCE, horizon, np.random.default_rng([part, 1]), scenario, regime)):
            counted = rows["admission"] == daily.ADMISSIONS.index(stratum) if stratum else rows["stay"] > 0
            deaths[day] += rows["died"][counted].sum()
            size += counted.sum() * (day == 0)
    return deaths.cumsum() / size


def _timestamped_truth(effect, regime, horizon, people):
    seeds = range(people // _AT_ONCE)
    parts = [continuous.true_risk(regime, people=_AT_ONCE, days=horizon, seed=seed, effect=effect) for seed in seeds]
    return np.mean(parts, axis=0)


_NULL, _LOSS = dtr.Scenario(effect=0), dtr.Scenario(loss=0.04)
SETTINGS = {
    "usual": Daily(estimators=("aj", "aj fitted", "direct", "msm", "dr")),
    "null": Daily(scenario=_NULL),
    "poor overlap": Daily(scenario=dtr.Scenario(reluctance=2)),
    "loss": Daily(scenario=_LOSS),
    "120 rules": Daily(regimes=GRID),
    "120 rules, null": Daily(scenario=_NULL, regimes=GRID),
    "120 unlike rules, null": Daily(scenario=_NULL, regimes=tuple(UNLIKE)),
    "wrong treatment model": Daily(weights={"treatment_model": "time + age"}),
    "wrong loss model": Daily(scenario=_LOSS, weights={"loss_model": "time"}),
    "wrong outcome model": Daily(outcome_model="age"),
    "grace, usual": Daily(regimes=tuple(replace(regime, grace=2) for regime in FIVE)),
    "grace, uniform": Daily(regimes=tuple(replace(regime, grace=2, timing="uniform") for regime in FIVE)),
    "truncation": Daily(weights={"truncate": dtr.Truncation(percentile=99)}),
    "learner": Daily(weights={"treatment_learner": "gradient_boosting"}),
    "stratum": Daily(stratum="emergency surgery"),
    "500 people": Daily(people=500),
    "bootstrap": Daily(estimators=("aj bootstrap", "msm bootstrap")),
}
for _name, _world in {"records": Timestamped(effect=1), "records, null": Timestamped(effect=0)}.items():
    _large = replace(_world, people=100_000, most_cohorts=1)
    SETTINGS |= {
        _name: replace(_world, estimators=("aj",)),
        f"{_name}: doubly robust": replace(_world, estimators=("dr",)),
        f"{_name}: one step": replace(_world, step="24h"),
        f"large {_name}": _large,
        f"large {_name}: one step": replace(_large, step="24h"),
    }
UNTIDY = {
    "right models": Untidy(),
    "comfort care": Untidy(flaw="comfort"),
    "comfort care: rules suspended": Untidy(flaw="comfort", rules_apply_when="comfort == 0"),
    "the sickest are not started": Untidy(flaw="sickest"),
    "deaths after discharge": Untidy(flaw="discharge", rules_apply_when="home == 0"),
    "both models slightly wrong": Untidy(flaw="curved"),
    "30 hospitals": Untidy(flaw="hospitals"),
    "a cause of starts alone is left out": Untidy(flaw="instrument"),
}
UNTIDY |= {
    f"20,000, {name}": replace(world, people=20_000)
    for name, world in UNTIDY.items()
    if "alone" not in name and ":" not in name
}
STOPPING = {
    "stops": Stopping(ward=courses.Ward()),
    "stops, null": Stopping(ward=courses.Ward(effect=0)),
    "stops in steps, null": Stopping(ward=courses.Ward(effect=0, continuous=True), steps=24),
}
SETTINGS |= UNTIDY | STOPPING
