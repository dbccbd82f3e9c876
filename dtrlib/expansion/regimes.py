"""Regimes: rules for when treatment starts, and when it stops."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, get_args

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools
from dtrlib.base.errors import InputError, Problems
from dtrlib.base.limits import MAX_HORIZON, MAX_REGIMES, require_at_most
from dtrlib.base.results import OBSERVED
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.expressions import Expression
from dtrlib.cohorts.history import History
from dtrlib.cohorts.names import format_threshold
from dtrlib.expansion.law import NEVER_SWITCH, USUAL_CARE, Law, Restart, Rule, Timing


@dataclass(frozen=True)
class Regime:
    """Start treatment in the first period in which a rule is true, and perhaps stop it by another.

    Parameters
    ----------
    name
        Its label in results.
    start_when
        An expression such as ``"ph < x or anuria == 1"``; True or False; or a function that takes the rows at risk
        (`Cohort.to_frame`), and `thresholds` as keywords, and returns True or False for each row. A function must not
        look at a person's later rows.
    grace
        The window for the start is the period in which the rule is met, and this many after it.
    timing
        'usual' leaves the start to usual care until the window's last period. 'uniform' spreads it evenly over the
        window. With steps, a start in the last period is spread evenly over that period either way.
    may_start_when
        Until `start_when` is met, leave the start to usual care in each period in which this rule is true.
    stop_when, may_stop_when, stop_grace
        The same for each stop; False means stay on. Without `stop_when`, usual care decides after the first start.
        Rules may use `periods_on` and `periods_off`: a course of seven periods is ``"periods_on >= 7"``.
    restart
        After the first stop, 'usual' care decides, treatment 'never' starts again, or the same 'rule' applies.
    thresholds
        The values of the names in the rules that are not columns.
    description
        What it says in your own words, to be shown in place of ours. `{key}` stands for one of the `thresholds`.
    """

    name: str
    start_when: Rule = False
    grace: int = field(default=0, kw_only=True)
    timing: Timing = field(default="usual", kw_only=True)
    may_start_when: Rule = field(default=False, kw_only=True)
    stop_when: Rule | None = field(default=None, kw_only=True)
    may_stop_when: Rule = field(default=False, kw_only=True)
    stop_grace: int = field(default=0, kw_only=True)
    restart: Restart = field(default="usual", kw_only=True)
    thresholds: Mapping[str, float | str] = field(default_factory=dict, kw_only=True)
    description: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.name == OBSERVED or not self.name.strip():
            raise InputError(f"A regime cannot be called '{self.name}'. '{OBSERVED}' is usual care; use another name.")
        for grace in (self.grace, self.stop_grace):
            if not isinstance(grace, int | np.integer) or not 0 <= grace <= MAX_HORIZON:
                raise InputError(
                    f"The grace period of '{self.name}' must be a whole number from 0 to {MAX_HORIZON:,}, "
                    f"but was {grace!r}."
                )
        if self.restart not in get_args(Restart):
            raise InputError(f"The restart of '{self.name}' must be usual, never or rule, but was {self.restart!r}.")
        if self.stop_when is None and (self.may_stop_when or self.stop_grace or self.restart != "usual"):
            raise InputError(
                f"'{self.name}' has may_stop_when, stop_grace or restart, which need stop_when. To stay on unless a "
                "stop is permitted, give stop_when: false."
            )
        if self.timing not in get_args(Timing):
            raise InputError(f"The timing of '{self.name}' must be 'usual' or 'uniform', but was {self.timing!r}.")

    @property
    def start(self) -> Law:
        """The law of the first start."""
        return Law(self.start_when, self.may_start_when, self.grace, self.timing)

    @property
    def laws(self) -> tuple[Law, Law, Law, Law]:
        """For each kind of spell: before the first start, up to the first stop, and off or on after that."""
        start = self.start
        if self.stop_when is None:
            return start, USUAL_CARE, USUAL_CARE, USUAL_CARE
        stop = Law(self.stop_when, self.may_stop_when, self.stop_grace, self.timing)
        if self.restart == "usual":
            return start, stop, USUAL_CARE, USUAL_CARE
        return start, stop, start if self.restart == "rule" else NEVER_SWITCH, stop

    @property
    def rules(self) -> list[Rule]:
        """Those that it has, of starting and of stopping."""
        every = self.start_when, self.may_start_when, self.stop_when, self.may_stop_when
        return [rule for rule in every if rule is not None]

    def holds(self, rule: Rule, cohort: Cohort, needed: Bools | None = None) -> Bools:
        """Whether one of its rules is true when each period opens.

        It must be decided on the rows that are `needed`: by default, where a regime has its say on the first start.
        """
        panel = cohort.panel
        if isinstance(rule, bool):
            return np.full(len(panel.time), rule)
        needed = panel.opens_governed if needed is None else needed
        if callable(rule):
            truth, column = self._call(rule, cohort), cohort.roles["time"]
        else:
            for key in self.thresholds:
                if key in cohort.names:
                    raise InputError(f"'{key}' is both a grid key of '{self.name}' and a column. Rename the grid key.")
            parsed = Expression(str(rule), cohort.names, ["time", *self.thresholds])
            read, user = panel.opens(needed), f"The rule '{parsed.text}'"
            cohort.require(parsed.columns, read, user)
            if parsed.watched:
                history = History.of_runs(panel)
                truth = parsed.holds(cohort.run_values, {**self.thresholds, "time": history.time}, history)
                cohort.require_so_far(parsed.watched, np.isnan(truth) & read, user)
                truth = truth[panel.runs.opening]
            else:
                openings = History(panel.time, panel.row_before) if parsed.looks_back else None
                truth = parsed.holds(cohort.values, {**self.thresholds, "time": panel.time}, openings)
            column = (*parsed.columns, cohort.roles["time"])[0]
        if (undecided := np.isnan(truth) & needed).any():
            problem = "is neither true nor false here. Check it for missing values, 0/0 or log(-1)."
            cohort.refuse(column, panel.opens(undecided), f"the rule of '{self.name}' {problem}")
        return np.broadcast_to(truth == 1, needed.shape)

    def _call(self, rule: Callable[..., Any], cohort: Cohort) -> Any:
        table = cohort.to_frame()
        # With rows numbered in order, an answer means the same whether or not it kept their index.
        answer = rule(table.reset_index(drop=True), **self.thresholds)
        if np.shape(answer) not in ((), (len(table),)):
            raise InputError(f"The rule of '{self.name}' must return one value for each of the {len(table):,} rows.")
        truth = pd.Series(answer, index=range(len(table))).set_axis(table.index).sort_index()
        if not truth.dropna().isin([True, False]).all():
            raise InputError(f"The rule of '{self.name}' must return True or False, but returned other values.")
        return truth.to_numpy(dtype=float, na_value=np.nan)


def regime_grid(
    name: str,
    start_when: Rule,
    /,
    grace: int = 0,
    *,
    timing: Timing = "usual",
    may_start_when: Rule = False,
    stop_when: Rule | None = None,
    may_stop_when: Rule = False,
    stop_grace: int = 0,
    restart: Restart = "usual",
    description: str | None = None,
    **grid: Iterable[float | str],
) -> list[Regime]:
    """One regime for each combination of thresholds, the first varying slowest.

    >>> [regime.name for regime in regime_grid("pH < {x}", "ph < x", x=[7.1, 7.2])]
    ['pH < 7.1', 'pH < 7.2']
    """
    pattern = Regime(
        name, start_when, grace=grace, timing=timing, may_start_when=may_start_when, description=description
    )
    pattern = replace(pattern, stop_when=stop_when, may_stop_when=may_stop_when, stop_grace=stop_grace, restart=restart)
    return expand_grid(pattern, {key: list(values) for key, values in grid.items()})


def expand_grid(pattern: Regime, grid: Mapping[str, Sequence[float | str]]) -> list[Regime]:
    require_at_most(MAX_REGIMES, math.prod(map(len, grid.values())), "The number of regimes", "Use a coarser grid.")
    for key, values in grid.items():
        if not key.isidentifier() or key in ("time", "regime") or not values:
            raise InputError(f"The grid key '{key}' needs some values, and a plain name other than time or regime.")
    regimes = []
    for combination in product(*grid.values()):
        thresholds = dict(zip(grid, map(_as_labelled, combination), strict=True))
        label = pattern.name
        for key, value in thresholds.items():
            label = label.replace(f"{{{key}}}", format_threshold(value))
        regimes.append(replace(pattern, name=label, thresholds=thresholds))
    return regimes


def _as_labelled(value: float | str) -> float | str:
    """`np.arange` gives 7.1499999999999995, which is labelled 7.15 but lies below a measured 7.15."""
    return float(format_threshold(value)) if isinstance(value, float) else value


def check_regimes(regimes: Sequence[Regime]) -> None:
    require_at_most(MAX_REGIMES, len(regimes), "The number of regimes", "Use a coarser grid.")
    problems = Problems()
    if not regimes:
        problems.add("There are no regimes. Give at least one.")
    for name, count in Counter(regime.name for regime in regimes).most_common(3):
        if count > 1:
            problems.add(f"{count} regimes are called '{name}'. Put each grid key in the name, as in 'pH < {{x}}'.")
    problems.raise_any()
