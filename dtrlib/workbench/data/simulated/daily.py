"""An invented ICU cohort with acute kidney injury, in which the true effect of every regime is known.

Dialysis follows acidosis, oliguria and overload, and then corrects them: treatment-confounder feedback. It helps the
severely deranged and harms the rest. The numbers are chosen to resemble the paper's cohort. They are not evidence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, expit
from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_SIMULATED_PEOPLE, require_at_most
from dtrlib.base.results import OBSERVED, OUTCOMES, tidy
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.history import History
from dtrlib.expansion.law import NOT_MET
from dtrlib.expansion.regimes import Regime

ROLES = {"id": "stay", "time": "day", "treatment": "rrt", "event": "died", "competing": "discharged"}
TREATMENT_MODEL = (
    "time + age + sofa + ph + potassium + fluid_balance + urea + I(creatinine_stage >= 2) + I(oliguria_stage == 3)"
)
"""The form of the simulated clinicians' decisions."""
LOSS_MODEL = "minimum(sofa, 13) + rrt"
"""The form of the simulated transfers."""
ADMISSIONS = ["no surgery", "planned surgery", "emergency surgery"]

_State = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Departures from the usual case, for testing the method."""

    effect: float = 1.0
    """Scales all that dialysis does. At 0, every regime has the same risk."""
    reluctance: float = 0.0
    """Lowers the log-odds of starting, which thins the overlap with rules that start."""
    loss: float = 0.0
    """The daily chance that a typical patient is transferred. The sicker are transferred more often."""


USUAL_CASE = Scenario()


def simulate_aki(people: int = 4769, *, days: int = 30, seed: int = 0, scenario: Scenario = USUAL_CASE) -> pd.DataFrame:
    """One row per stay and day from stage 2 AKI, under usual care."""
    require_at_most(MAX_SIMULATED_PEOPLE, people, "The number of simulated people", "Simulate fewer.")
    table = pd.concat(map(pd.DataFrame, follow(people, days, np.random.default_rng(seed), scenario, None)))
    table["sex"] = np.array(["female", "male"], dtype=object)[table["sex"]]
    table["admission"] = np.array(ADMISSIONS, dtype=object)[table["admission"]]
    table = table if scenario.loss else table.drop(columns="lost")
    return table.sort_values(["stay", "day"], ignore_index=True)


def true_risks(
    regimes: Sequence[Regime],
    *,
    people: int = 200_000,
    days: int = 30,
    seed: int = 0,
    scenario: Scenario = USUAL_CASE,
    rules_apply_when: str | None = None,
) -> pd.DataFrame:
    """The curves when everyone follows each regime, and under usual care, with their Monte Carlo errors."""
    followed = Scenario(effect=scenario.effect, reluctance=scenario.reluctance)
    ended = np.zeros((len(regimes) + 1, 2, days))
    for index, regime in enumerate([*regimes, None]):
        random = np.random.default_rng([seed, 1])
        for day, rows in enumerate(follow(people, days, random, followed, regime, rules_apply_when)):
            ended[index, :, day] = rows["died"].sum(), rows["discharged"].sum()
    risk = ended.cumsum(axis=-1) / people
    axes = {"regime": [*(regime.name for regime in regimes), OBSERVED], "outcome": OUTCOMES, "time": range(1, days + 1)}
    return tidy(axes, estimate=risk, se=np.sqrt(risk * (1 - risk) / people))


def follow(
    people: int,
    days: int,
    random: np.random.Generator,
    scenario: Scenario,
    regime: Regime | None,
    scope: str | None = None,
) -> Iterator[_State]:
    """Each day's rows, for those still in the ICU. The regime applies where `scope` holds."""
    state = _admit(people, random)
    treated, applied, waited = np.zeros(people, dtype=bool), np.ones(people, dtype=bool), np.full(people, NOT_MET)
    rules = _rules(regime, scope, state) if regime else []
    past: _State = {name: np.empty((0, people), state[name].dtype) for rule in rules for name in rule.columns}
    for day in range(days):
        state["day"] = np.full(len(treated), day)
        starts, transfer, discharge, death = random.random((4, len(treated)))
        starting = starts < expit(_log_odds_of_start(state) - scenario.reluctance)
        if regime is not None:
            kept = slice(None) if any(rule.looks_back for rule in rules) else slice(0)
            past = {name: np.vstack([values[kept], state[name]]) for name, values in past.items()}
            must, may, applies = (_holds(rule, regime, past, day, len(treated)) for rule in rules)
            waited = regime.start.wait(waited, must & applies, ~applied)
            g, applied = regime.start.chance(waited, may, applies=applies), applies
            starting = np.where(np.isnan(g), starting, starts < g)
        treated = treated | starting
        dose = scenario.effect * treated

        lost = transfer < _chance_of_transfer(state, treated, scenario.loss)
        discharged = ~lost & (discharge < _chance_of_discharge(state, dose))
        died = ~lost & ~discharged & (death < _chance_of_death(state, dose))
        flags = {"rrt": treated, "died": died, "discharged": discharged, "lost": lost}
        yield state | {name: flag.astype(int) for name, flag in flags.items()}

        stays = np.flatnonzero(~(lost | discharged | died))
        state = _next_day({name: values[stays] for name, values in state.items()}, dose[stays], random)
        treated, applied, waited = treated[stays], applied[stays], waited[stays]
        past = {name: values[:, stays] for name, values in past.items()}


def require_no_stops(regime: Regime) -> None:
    """`stop_when: false` can be followed, since it is what usual care does here."""
    if regime.stop_when not in (None, False):
        raise InputError(f"Simulated dialysis never stops, so there is no truth for the stop_when of '{regime.name}'.")


def _rules(regime: Regime, scope: str | None, state: _State) -> list[Expression]:
    require_no_stops(regime)
    rules = regime.start_when, regime.may_start_when, scope or True
    if any(map(callable, rules)):
        raise InputError(f"The simulator can follow only a rule written as an expression, unlike '{regime.name}'.")
    return [Expression(str(rule), state, ["time", *regime.thresholds]) for rule in rules]


def _holds(rule: Expression, regime: Regime, past: _State, day: int, people: int) -> Any:
    """Whether it is true today, given tables of shape (days, people) that reach as far back as it looks."""
    levels = {"sex": ["female", "male"], "admission": ADMISSIONS}
    first = 0 if rule.looks_back else day
    time = np.arange(first, day + 1).repeat(people)

    def column(name: str) -> Any:
        values = past[name][first - day - 1 :].ravel()
        return pd.Categorical.from_codes(values, levels[name]) if name in levels else values

    history = History(time, np.arange(len(time)) - people * (time > first))
    truth = rule.holds(column, {**regime.thresholds, "time": time}, history)
    return np.broadcast_to(truth == 1, time.shape)[len(time) - people :]


def _admit(people: int, random: np.random.Generator) -> _State:
    noise = random.standard_normal((7, people))
    male, ckd = (random.random((2, people)) < [[0.62], [0.16]]).astype(int)
    admission = random.choice(3, people, p=[0.48, 0.30, 0.22])
    sofa = (7 + np.array([0.6, -1.5, 0.8])[admission] + 3.2 * noise[0]).clip(0, 22).round()
    # Entry is at stage 2 by creatinine, by urine or by both.
    by_creatinine = random.random(people) < expit(-0.3 + 0.15 * (sofa - 7) + 0.5 * ckd)
    by_urine = ~by_creatinine | (random.random(people) < 0.35)
    return {
        "stay": np.arange(1, people + 1),
        "day": np.zeros(people, dtype=int),
        "age": (65 + 14 * noise[1]).clip(18, 97).round(),
        "sex": male,
        "weight": (72 + 11 * male + 14 * noise[2]).clip(38, 170).round(),
        "admission": admission,
        "ckd": ckd,
        "sofa": sofa,
        "ph": (7.34 - 0.009 * (sofa - 7) + 0.05 * noise[3] - _acid_load(sofa, random)).clip(6.75, 7.6).round(2),
        "potassium": (4.5 + 0.04 * (sofa - 7) + 0.25 * ckd + 0.55 * noise[4]).clip(2.5, 8).round(1),
        "fluid_balance": (2 + 0.2 * (sofa - 7) + 1.6 * noise[5]).round(1),
        "urea": (62 * np.exp(0.35 * ckd + 0.2 * by_creatinine + 0.35 * noise[6])).clip(10, 400).round(),
        "creatinine_stage": np.where(by_creatinine, 2, random.integers(2, size=people)),
        "oliguria_stage": np.where(by_urine, 2, random.integers(2, size=people)),
    }


def _acid_load(sofa: Floats, random: np.random.Generator) -> Floats:
    """Sudden falls in pH, commoner in the sickest."""
    return (random.random(len(sofa)) < expit(-2.6 + 0.3 * (sofa - 7))) * random.gamma(3, 0.045, len(sofa))


def _next_day(state: _State, dose: Floats, random: np.random.Generator) -> _State:
    noise, chance = random.standard_normal((5, len(dose))), random.random((2, len(dose)))
    severity = state["sofa"] - 7
    failing = (state["oliguria_stage"] == 3) * (1 - dose)
    sofa = 6.3 + 0.86 * severity - 3 * (state["ph"] - 7.35) + 0.5 * failing + 0.25 * dose + 1.6 * noise[0]
    ph = 7.37 + 0.45 * (state["ph"] - 7.37) - 0.005 * severity - 0.03 * failing + 0.025 * dose + 0.04 * noise[1]
    potassium = 4.3 + 0.6 * (state["potassium"] - 4.3) + 0.02 * severity + 0.4 * failing - 0.2 * dose + 0.4 * noise[2]
    fluid = 0.9 * state["fluid_balance"] + 0.3 + 0.08 * severity + 0.9 * failing - 0.7 * dose + 0.8 * noise[3]
    urea = 65 + 0.85 * (state["urea"] - 65) + 5 * (state["creatinine_stage"] - 1) - 18 * dose + 9 * noise[4]
    worse_creatinine = chance[0] < expit(-2.0 + 0.2 * severity + 0.4 * state["ckd"])
    worse_urine = chance[1] < expit(-4.6 + 0.28 * severity + 0.9 * (state["creatinine_stage"] >= 2))
    return state | {
        "sofa": sofa.clip(0, 24).round(),
        "ph": (ph - (1 - 0.6 * dose) * _acid_load(state["sofa"] - 2, random)).clip(6.75, 7.6).round(2),
        "potassium": potassium.clip(2.5, 8).round(1),
        "fluid_balance": fluid.round(1),
        "urea": urea.clip(10, 400).round(),
        "creatinine_stage": np.minimum(state["creatinine_stage"] + worse_creatinine, 3),
        "oliguria_stage": np.minimum(state["oliguria_stage"] + worse_urine, 3),
    }


def _log_odds_of_start(state: _State) -> Floats:
    return (
        -4.8
        - 0.04 * state["day"]
        - 0.01 * (state["age"] - 65)
        + 0.08 * (state["sofa"] - 7)
        - 11 * (state["ph"] - 7.35)
        + 0.4 * (state["potassium"] - 4.5)
        + 0.08 * (state["fluid_balance"] - 2)
        + 0.005 * (state["urea"] - 70)
        + 1.2 * (state["creatinine_stage"] >= 2)
        + 2.8 * (state["oliguria_stage"] == 3)
    )


def _chance_of_transfer(state: _State, treated: Any, typical: float) -> Floats:
    odds_ratio = np.exp(0.25 * (np.minimum(state["sofa"], 13) - 7) + 0.5 * treated)
    return typical * odds_ratio / (1 - typical + typical * odds_ratio)


def _chance_of_discharge(state: _State, dose: Floats) -> Floats:
    failing = state["oliguria_stage"] == 3
    planned = state["admission"] == 1
    return expit(
        -1.95 - 0.24 * (state["sofa"] - 7) + 3 * (state["ph"] - 7.35) - 0.5 * failing + 0.3 * planned - 0.5 * dose
    )


def _chance_of_death(state: _State, dose: Floats) -> Floats:
    reversible = (
        17 * np.maximum(7.15 - state["ph"], 0)
        + 0.8 * np.maximum(state["potassium"] - 5.7, 0)
        + 0.15 * np.maximum(state["fluid_balance"] - 6, 0)
        + 1.3 * (state["oliguria_stage"] == 3)
    )
    underlying = -4.1 + 0.2 * (state["sofa"] - 7) + 0.025 * (state["age"] - 65) - 2.5 * (state["ph"] - 7.35)
    return expit(underlying + 0.2 * state["ckd"] + reversible * (1 - 0.9 * dose) + 0.85 * dose)
