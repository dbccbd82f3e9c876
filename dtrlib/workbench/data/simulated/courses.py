"""An invented ward whose drug goes on and off, with the truth for regimes that stop it.

A hidden severity drives death and discharge, and a marker shows it with noise. Clinicians tend to start when the marker
is high, and to stop when it is low, after three days, or at a side effect. The drug helps the sick and harms the rest.

People are followed from event to event, and a regime is read from its own fields, not through the estimators' `Law`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, expit
from dtrlib.base.errors import InputError
from dtrlib.cohorts.expressions import Expression
from dtrlib.expansion.regimes import Regime

ROLES = {"id": "stay", "time": "step", "treatment": "drug", "event": "died", "competing": "discharged"}
MODELS = {
    "treatment_model": "age + marker + I(marker > 0.5)",
    "stop_model": "marker + I(marker < 0) + I(periods_on >= 3) + side_effect",
    "restart_model": "age + marker + I(marker > 0.5) + side_effect",
}
"""The forms of the simulated clinicians' decisions."""
OUTCOME_MODEL = "age + marker + side_effect"
REGIMES = (
    Regime("three days", "marker > 0.5", stop_when="periods_on >= 3", restart="never"),
    Regime("stay on", "marker > 0.5", stop_when=False, may_stop_when="side_effect == 1"),
    Regime("while high", "marker > 0.5", stop_when="marker < 0", restart="rule"),
    Regime("first start", "marker > 0.5"),
    Regime("never", False),
)

_COVARIATES = ["age", "marker", "side_effect"]
_TEST, _SWITCH, _DEATH, _DISCHARGE, _CLOCK = range(5)

_State = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Ward:
    effect: float = 1.0
    """Scales what the drug and its side effect do to outcomes. At 0, every regime has the same risk."""
    days: int = 7
    continuous: bool = False
    """Whether things happen at any moment. If not, tests and decisions open a day, and outcomes close it."""

    def simulate(self, people: int, *, seed: int, steps: int = 1) -> pd.DataFrame:
        """Usual care, with a row for each of a day's `steps`: covariates as it opens, and the rest as it closes."""
        happened = list(self._follow(people, np.random.default_rng(seed), None))
        order = np.argsort(np.concatenate([each["stay"] for each in happened]), kind="stable")
        columns = ["stay", "time", "kind", "on", *_COVARIATES]
        events = {name: np.concatenate([each[name] for each in happened])[order] for name in columns}
        last = np.diff(events["stay"], append=people) != 0
        # An event's state is current when each of so many steps opens.
        begins = np.ceil(events["time"] * steps).astype(int)
        opening = np.repeat(np.arange(len(order)), np.where(last, 0, np.roll(begins, -1) - begins))
        stay = events["stay"][opening]
        final = np.diff(stay, append=people) != 0
        closing = np.where(final, np.flatnonzero(last)[stay], np.roll(opening, -1))
        table = {"stay": stay, "step": np.arange(len(stay)) - np.searchsorted(stay, stay)}
        table |= {name: events[name][opening] for name in _COVARIATES}
        # By the day, the state that follows a day's outcome already holds the next decision.
        table["drug"] = 1 * events["on"][closing if self.continuous else opening]
        ending = events["kind"][closing]
        return pd.DataFrame(table | {"died": 1 * (ending == _DEATH), "discharged": 1 * (ending == _DISCHARGE)})

    def truth(self, regime: Regime | None, *, people: int, seed: int, steps: int = 1) -> tuple[Floats, float]:
        """The risk of death by each day, and the mean days on the drug. No regime means usual care.

        As in the table, each of a day's `steps` is on or off as a whole, by how it closes.
        """
        deaths, steps_on, (on, since) = np.zeros(self.days), 0.0, np.zeros((2, people))
        for state in self._follow(people, np.random.default_rng([seed, 1]), regime):
            day = np.ceil(state["time"][state["kind"] == _DEATH]).astype(int) - 1
            deaths += np.bincount(day, minlength=self.days)
            stay, time = state["stay"], state["time"] * steps
            step = np.where(np.isin(state["kind"], [_DEATH, _DISCHARGE]), np.ceil(time), np.floor(time))
            steps_on += on[stay] @ (step - since[stay])
            on[stay], since[stay] = state["on"], step
        return deaths.cumsum() / people, float(steps_on / steps / people)

    def _follow(self, people: int, random: np.random.Generator, regime: Regime | None) -> Iterator[_State]:
        """Everyone's next event, again and again. The hazards are constant between events, so the draws are exact."""
        severity, age = random.standard_normal(people), (65 + 14 * random.standard_normal(people)).clip(18, 97).round()
        state: _State = {"stay": np.arange(people), "age": age, "severity": severity, "kind": np.full(people, _CLOCK)}
        state |= {"marker": _marker(severity, random), "due": np.full(people, np.inf), "met": np.full(people, np.inf)}
        state |= {name: np.zeros(people) for name in ("time", "switched", "side_effect")}
        state |= {name: np.zeros(people, dtype=bool) for name in ("on", "stopped", "may_start", "may_stop")}
        while len(state["stay"]):
            here = ~np.isin(state["kind"], [_DEATH, _DISCHARGE]) & (state["time"] < self.days)
            opens = here & (state["time"] % 1 == 0)
            if regime:
                _read_rules(regime, state, opens, random)
            if not self.continuous:
                chosen = _left_to_usual_care(regime, state) & (random.random(len(here)) < expit(_urge(state)))
                _switch(state, opens & (chosen | np.isfinite(state["due"])))
            yield state
            stays = np.flatnonzero(here)
            state = {name: values[stays] for name, values in state.items()}
            self._advance(state, random, _left_to_usual_care(regime, state))

    def _advance(self, state: _State, random: np.random.Generator, usual: Bools) -> None:
        time, severity, dose = state["time"], state["severity"], self.effect * state["on"]
        death = -4.3 + 0.8 * severity + 0.025 * (state["age"] - 65) + dose * (0.1 - 0.5 * severity)
        death += 0.6 * self.effect * state["side_effect"]
        tests_a_day = 3 if self.continuous else 1
        at_any_moment = self.continuous * np.array([np.full(len(time), tests_a_day), usual * np.exp(_urge(state))])
        rates = np.array([*at_any_moment, np.exp(death), np.exp(-2.1 - 0.5 * severity)]).cumsum(axis=0)
        chance = time + random.standard_exponential(len(time)) / rates[-1]
        clock = np.minimum(np.floor(time) + 1, state["due"])
        kind = np.where(chance < clock, (random.random(len(time)) * rates[-1] > rates).sum(axis=0), _CLOCK)
        state |= {"kind": kind, "time": np.minimum(chance, clock) if self.continuous else clock}

        tested = np.flatnonzero(kind == (_TEST if self.continuous else _CLOCK))
        kept, noise = 0.85 ** (1 / tests_a_day), random.standard_normal(len(tested))
        severity[tested] = kept * severity[tested] - 0.15 * dose[tested] / tests_a_day + np.sqrt(1 - kept**2) * noise
        state["marker"][tested] = _marker(severity[tested], random)
        ailing = np.where(state["side_effect"][tested], 1 - 0.3 / tests_a_day, 0)
        onset = state["on"][tested] * expit(-2 + 0.4 * severity[tested]) / tests_a_day
        state["side_effect"][tested] = random.random(len(tested)) < np.maximum(ailing, onset)
        _switch(state, (kind == _SWITCH) | (state["time"] == state["due"]))


def _marker(severity: Floats, random: np.random.Generator) -> Floats:
    return (severity + 0.3 * random.standard_normal(len(severity))).round(2)


def _periods(state: _State) -> Any:
    return np.floor(state["time"]) - state["switched"]


def _urge(state: _State) -> Floats:
    """Usual care's log-odds of a switch on a day, or in continuous time the log of its daily rate."""
    marker, side_effect = state["marker"], state["side_effect"]
    start = -2.4 - 0.01 * (state["age"] - 65) + 0.2 * marker + 1.6 * (marker > 0.5)
    stop = -2.1 - 0.1 * marker + 1.0 * (marker < 0) + 0.8 * (_periods(state) >= 3) + 1.2 * side_effect
    return np.where(state["on"], stop, start - state["stopped"] * (0.3 + side_effect))


def _switch(state: _State, who: Bools) -> None:
    state["stopped"] |= who & state["on"]
    state["on"] ^= who
    state["switched"][who] = np.floor(state["time"][who])
    state["met"][who] = state["due"][who] = np.inf


def _governed(regime: Regime, state: _State) -> Any:
    """Whether the regime's rules, for starting if off and for stopping if on, still apply."""
    if regime.stop_when is None:
        return ~state["on"] & ~state["stopped"]
    return ~state["stopped"] | (regime.restart == "rule")


def _last_day(regime: Regime, state: _State) -> Any:
    """Of the window for the next switch. It is infinite until the rule is met."""
    return state["met"] + np.where(state["on"], regime.stop_grace, regime.grace)


def _left_to_usual_care(regime: Regime | None, state: _State) -> Any:
    if regime is None:
        return np.ones(len(state["on"]), dtype=bool)
    permitted = np.where(state["on"], state["may_stop"], state["may_start"])
    in_grace = (state["time"] < _last_day(regime, state)) & (regime.timing == "usual")
    by_rule = np.where(np.isinf(state["met"]), permitted, in_grace)
    return np.where(_governed(regime, state), by_rule, regime.restart == "usual")


def _read_rules(regime: Regime, state: _State, opens: Bools, random: np.random.Generator) -> None:
    """For those whose day opens. A switch that the regime asks for today is `due` at a moment drawn evenly."""
    periods = _periods(state)
    values = state | {"periods_on": periods * state["on"], "periods_off": periods * ~state["on"]}

    def holds(rule: object) -> Any:
        parsed = Expression(str(rule or False), [*_COVARIATES, "time", "periods_on", "periods_off"], regime.thresholds)
        if parsed.looks_back:
            raise InputError(f"This simulator cannot follow a rule that looks back, as in '{regime.name}'.")
        return parsed.holds(values.__getitem__, regime.thresholds) == 1

    for name, rule in {"may_start": regime.may_start_when, "may_stop": regime.may_stop_when}.items():
        state[name] = np.where(opens, holds(rule), state[name])
    must = opens & _governed(regime, state) & np.where(state["on"], holds(regime.stop_when), holds(regime.start_when))
    state["met"] = np.minimum(state["met"], np.where(must, state["time"], np.inf))
    asked = np.flatnonzero(opens & np.isfinite(state["met"]) & ~_left_to_usual_care(regime, state))
    moment = random.random(len(asked)) * (_last_day(regime, state) + 1 - state["time"])[asked]
    state["due"][asked] = np.where(moment < 1, state["time"][asked] + moment, np.inf)
