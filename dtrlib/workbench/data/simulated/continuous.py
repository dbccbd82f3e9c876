"""An invented ICU in continuous time, which shares no grid with the estimators.

A hidden severity drives death and discharge. A blood gas, drawn about every five hours, shows it with noise, and the
clinicians act on the latest one, at any moment. Nothing else guides them, so there is no hidden confounding.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.cohorts.expressions import Expression
from dtrlib.expansion.law import NOT_MET
from dtrlib.expansion.regimes import Regime
from dtrlib.workbench.data.simulated.daily import require_no_stops

TREATMENT_MODEL = "time + age + ph"
RECORDS: dict[str, Any] = {
    "period": "24h",
    "period_column": "day",
    "stays": {"file": "stays.csv", "id": "stay", "end": "left", "time_format": "minutes"},
    "sources": {
        "ph": {"file": "gases.csv", "time": "minute", "value": "ph"},
        "rrt": {"file": "dialysis.csv", "time": "minute"},
        "died": {"file": "stays.csv", "where": "status == 'dead'", "time": "left"},
        "discharged": {"file": "stays.csv", "where": "status == 'alive'", "time": "left"},
    },
    "variables": {"age": {"number": "age"}, "ph": {"last": "ph"}},
    "treatment": "rrt",
    "event": "died",
    "competing": "discharged",
}
"""The `records:` section that reads the files of `simulate_records`."""

_GASES_A_DAY = 24 / 5
_GAS, _START, _DEATH, _DISCHARGE, _CLOCK = range(5)

_State = dict[str, Any]


def simulate_records(people: int, *, days: int, seed: int, effect: float) -> dict[str, pd.DataFrame]:
    """Each file's table under usual care. `effect` scales all that dialysis does."""
    happened = _follow(people, days, np.random.default_rng(seed), effect, None)
    columns = ["stay", "kind", "time", "age", "ph"]
    events = pd.DataFrame(np.hstack([[state[name] for name in columns] for state in happened]).T, columns=columns)
    events = events.assign(stay=events["stay"].astype(int), minute=np.ceil(events["time"] * 24 * 60).astype(int))
    last = events.drop_duplicates("stay", keep="last")
    status = last["kind"].map({_DEATH: "dead", _DISCHARGE: "alive"})
    return {
        "stays.csv": last[["stay", "age"]].assign(left=last["minute"] + status.isna(), status=status.fillna("in")),
        "gases.csv": events.loc[events["kind"] == _GAS, ["stay", "minute", "ph"]],
        "dialysis.csv": events.loc[events["kind"] == _START, ["stay", "minute"]],
    }


def true_risk(regime: Regime | None, *, people: int, days: int, seed: int, effect: float) -> Floats:
    """The risk of death by each day, when the rules are read once a day, and a start comes at any time of its day.

    No regime means usual care.
    """
    if regime:
        require_no_stops(regime)
    deaths = np.zeros(days)
    for state in _follow(people, days, np.random.default_rng([seed, 1]), effect, regime):
        deaths += np.bincount(state["time"][state["kind"] == _DEATH].astype(int), minlength=days)
    return deaths.cumsum() / people


def _follow(
    people: int, days: int, random: np.random.Generator, effect: float, regime: Regime | None
) -> Iterator[_State]:
    """Everyone's next event, again and again. The hazards are constant between events, so the draws are exact."""
    severity, age = random.standard_normal(people), (65 + 14 * random.standard_normal(people)).clip(18, 97).round()
    state: _State = {"stay": np.arange(people), "age": age, "severity": severity, "ph": _gas(severity, random)}
    state |= {"kind": np.full(people, _GAS), "time": np.zeros(people), "due": np.full(people, np.inf)}
    state |= {"waited": np.full(people, NOT_MET), "usual": np.ones(people, dtype=bool)}
    while len(state["stay"]):
        yield state
        stays = np.flatnonzero(~np.isin(state["kind"], [_DEATH, _DISCHARGE]) & (state["time"] < days))
        state = {name: values[stays] for name, values in state.items()}
        time, due = state["time"], state["due"]
        if regime:
            opening = np.flatnonzero((time % 1 == 0) & np.isinf(due))
            must, may = (_holds(rule, regime, state, opening) for rule in (regime.start_when, regime.may_start_when))
            state["waited"][opening] = regime.start.wait(state["waited"][opening], must)
            g = regime.start.chance(state["waited"][opening], may)
            state["usual"][opening], asked = np.isnan(g), opening[g > 0]
            moment = random.random(len(asked)) / g[g > 0]
            due[asked] = np.where(moment < 1, time[asked] + moment, np.inf)

        treated = due <= time
        rates = _rates(state, effect * treated, ~treated & state["usual"]).cumsum(axis=0)
        chance = time + random.standard_exponential(len(time)) / rates[-1]
        clock = np.minimum(np.floor(time) + 1, np.where(treated, np.inf, due)) if regime else days
        kind = np.where(chance < clock, (random.random(len(time)) * rates[-1] > rates).sum(axis=0), _CLOCK)
        state |= {"kind": kind, "time": np.minimum(chance, clock), "due": np.where(kind == _START, chance, due)}

        drawn = np.flatnonzero(kind == _GAS)
        drift = 0.85 * state["severity"][drawn] - 0.02 - 0.03 * effect * treated[drawn]
        state["severity"][drawn] = drift + 0.55 * random.standard_normal(len(drawn))
        state["ph"][drawn] = _gas(state["severity"][drawn], random)


def _holds(rule: object, regime: Regime, state: _State, people: Ints) -> Bools:
    truth = Expression(str(rule), ["age", "ph"], regime.thresholds).holds(state.__getitem__, regime.thresholds)
    return np.broadcast_to(truth == 1, state["time"].shape)[people]


def _gas(severity: Floats, random: np.random.Generator) -> Floats:
    return (7.35 - 0.07 * severity + 0.02 * random.standard_normal(len(severity))).round(2)


def _rates(state: _State, dose: Floats, may_start: Any) -> Floats:
    """Per day, in the order of the kinds of event. Dialysis helps the acidotic and harms the rest."""
    severity, age = state["severity"], state["age"] - 65
    start = -3.3 - 0.04 * np.floor(state["time"]) - 0.01 * age - 15 * (state["ph"] - 7.35)
    death = -4.6 + 1.3 * severity + 0.025 * age + dose * (0.3 - 0.5 * severity)
    discharge = -1.9 - 0.6 * severity - 0.2 * dose
    return np.array([np.full(len(age), _GASES_A_DAY), np.exp(start) * may_start, np.exp(death), np.exp(discharge)])
