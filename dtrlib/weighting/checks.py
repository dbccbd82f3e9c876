"""Whether the models behind the weights put their events where they happened.

Each check sorts the steps at risk into a few groups, and sets the events in each against the number expected. The
test is the score test for adding those groups to the model, over a design effect where trials share people.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Floats, Ints, ratio
from dtrlib.base.errors import InputError
from dtrlib.base.results import Result
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.display.words import Words
from dtrlib.models.chances import PooledLogistic
from dtrlib.weighting.propensity import Propensity

PERIOD, CHANCE = "period", "fitted chance"
FALSE_ALARMS = 0.05
"""The most that all the checks together may fail of right models."""
_TAILS = 0.02
_GROUPS, _MOST_LEVELS, _FEWEST_EVENTS, _SAMPLE = 5, 20, 20, 50_000


@dataclass(frozen=True, eq=False, repr=False)
class ModelChecks(Result):
    """Made by `Weights.check_models`, which looks at no outcome, or by `Selection.check_models`, which does."""

    checks: pd.DataFrame
    calibration: pd.DataFrame
    """The `events` and the number `expected` in groups of periods and of the fitted chance, `from` and `to`."""
    cohort: Cohort
    models: tuple[str, ...] = ()
    """Those that were fitted, though one may have too few events to be checked."""
    _design_effects: dict[str, float] = field(default_factory=dict)

    @property
    def flagged(self) -> dict[str, list[str]]:
        """For each model that is flagged, what it fails `by`, the worst first."""
        failed = display.doubts.worst_first(self.checks[self.checks["flagged"]])
        return {model: list(rows["by"]) for model, rows in failed.groupby("model", sort=False)}

    def to_frame(self) -> pd.DataFrame:
        """A row for each model and check.

        `imbalance` is how many standard deviations higher the column is where events happened than where they were
        expected, and `misplaced` the share of the events that the model puts in the wrong group. A test that has
        `failed` is `flagged`, unless allowing for it is known to make no difference: `move` is how far the headline's
        difference then moves, and `shift` is that in standard errors.
        """
        return self.checks.copy()

    def unused(self, most: int = 5) -> list[str]:
        """The columns outside the treatment model that say most about who starts."""
        return list(
            self.checks.query("model == 'treatment' and kind == 'left out'").sort_values("p_value")["by"][:most]
        )

    def describe(self) -> Finding:
        """Whether each model fits; and if not, how much that matters and what to do."""
        models, words = self.models, Words.of_cohort(self.cohort)
        return Finding.of(" ".join(display.cautions.fit_of(model, self.checks, words) for model in models))

    def failures(self) -> dict[str, list[str]]:
        """`flagged`, in words."""
        return display.doubts.failures(self.checks, Words.of_cohort(self.cohort))

    def table(self, model: str = "treatment") -> Table:
        """Each check of the treatment, stop, restart or loss model, the worst first."""
        return display.doubts.model_checks(_of_model(self.checks, model), Words.of_cohort(self.cohort))

    def plot(self, model: str = "treatment", level: float = 0.95) -> "display.charts.Chart":
        """The starts, or the losses, that happened over those expected, by time and by fitted chance."""
        rows, words = _of_model(self.calibration, model), Words.of_cohort(self.cohort, level)
        return display.plots.calibration(rows, words, level, self._design_effects.get(model, 1))


def _of_model(rows: pd.DataFrame, model: str) -> pd.DataFrame:
    if model not in set(rows["model"]):
        raise InputError(f"There are no checks of a '{model}' model: there is none, or it has too few events.")
    return rows[rows["model"] == model]


def check_models(cohort: Cohort, propensities: list[Propensity]) -> ModelChecks:
    checks, calibration, design_effects = [], [], {}
    for propensity in propensities:
        assert propensity.model
        if propensity.model.observations.happened.sum() < max(_FEWEST_EVENTS, _GROUPS * cohort.style.min_count):
            continue
        fit = _Fit.of(cohort, propensity)
        design_effects[propensity.name] = fit.design_effect
        for by, role, values in _sortings(cohort, propensity, fit):
            group = fit.sort(values)
            if group.max() == 0:
                continue
            seen, expected, p_value = fit.test(group)
            misplaced = np.abs(seen - expected).sum() / 2 / seen.sum()
            checks.append((propensity.name, by, role, fit.imbalance(values), misplaced, p_value))
            if role == "calibration":
                ends = pd.Series(values).groupby(group).agg(["min", "max"]).to_numpy()
                calibration += [(propensity.name, by, *row) for row in np.column_stack([ends, seen, expected])]
    table = pd.DataFrame(checks, columns=["model", "by", "kind", "imbalance", "misplaced", "p_value"])
    failed = table["p_value"] * len(table) < FALSE_ALARMS
    table = table.assign(flagged=failed, failed=failed, shift=np.nan, move=np.nan)
    counts = pd.DataFrame(calibration, columns=["model", "by", "from", "to", "events", "expected"])
    models = tuple(each.name for each in propensities)
    return ModelChecks(table, counts.astype({"events": int}), cohort, models, design_effects)


def groups(cohort: Cohort, propensity: Propensity, by: str, kind: str) -> Ints:
    """The groups of a check on every run, with a number's tails set apart."""
    if kind == "calibration" and by == PERIOD:
        return np.zeros_like(cohort.panel.runs.row)  # Each step has its own outcome regression already.
    values = (
        cohort.run_values(by)
        if kind != "calibration"
        else np.maximum(propensity.chance, 0 if propensity.chance_after is None else propensity.chance_after)
    )
    if isinstance(values, pd.Categorical):
        return values.codes + 1
    fit = _Fit.of(cohort, propensity)
    low, middle, high = np.nanquantile(values[fit.run], [_TAILS, 0.5, 1 - _TAILS], method="nearest")
    # A tail that many people share must not take in the middle.
    tails = np.nextafter(low, np.inf) if low < middle else low, high if high > middle else np.nextafter(high, np.inf)
    group = np.searchsorted(np.union1d(fit.cuts(values[fit.run]), tails), values, side="right")
    return np.where(np.isnan(values), 0, group + 1)


def _sortings(cohort: Cohort, propensity: Propensity, fit: "_Fit") -> Iterator[tuple[str, str, Any]]:
    panel = cohort.panel
    period = panel.time[panel.runs.row[fit.run]].astype(float)
    yield PERIOD, "calibration", period
    yield CHANCE, "calibration", propensity.fitted[fit.observation]
    taken = {*cohort.roles.values(), *cohort.indicators.values(), cohort.entry_flag}
    if propensity.name == "loss":
        taken.remove(cohort.roles["treatment"])
    counter = {"stop": "periods_on", "restart": "periods_off"}.get(propensity.name)
    for column in dict.fromkeys([*cohort.columns, *propensity.covariates, *{counter}.intersection(cohort.names)]):
        if column is None or column in taken or not cohort.is_covariate(column):
            continue
        values = cohort.run_values(column)[fit.run]
        person = panel.person[panel.runs.row[fit.run]]
        if column not in propensity.covariates and (cohort.foretells(column) or _may_look_ahead(values, person)):
            continue
        # A table of steps has a column of periods too, which would repeat the first check.
        if len(values.categories) <= _MOST_LEVELS if isinstance(values, pd.Categorical) else (values != period).any():
            yield column, "in the formula" if column in propensity.covariates else "left out", values


def _may_look_ahead(values: Any, person: Ints) -> bool:
    """One value a person, and none for many: most often the time of something later."""
    return bool(pd.isna(values).mean() > 1 / 3 and pd.Series(values).groupby(person).nunique(dropna=False).max() == 1)


@dataclass(frozen=True, eq=False)
class _Fit:
    """A model's expectations on each run in which its event could happen."""

    propensity: Propensity
    run: Ints
    observation: Ints
    happened: Floats
    expected: Floats
    variance: Floats
    design_effect: float
    """How many times over the sequential trials count one event."""

    @classmethod
    def of(cls, cohort: Cohort, propensity: Propensity) -> "_Fit":
        observations = np.array([propensity.during, *([] if propensity.after is None else [propensity.after])])
        kind, run = np.nonzero(observations >= 0)
        observation, trials = observations[kind, run], cohort.panel.runs.length[run]
        if propensity.name != "loss":
            trials = np.minimum(trials, cohort.panel.open_steps(run))
        assert propensity.model
        chance = propensity.fitted[observation]
        happened, expected = trials * propensity.model.observations.happened[observation], trials * chance
        design_effect = 1.0
        if cohort.most_trials > 1:
            by_trial = np.bincount(
                cohort.panel.person[cohort.panel.runs.row[run]], happened - expected, cohort.n_people
            )
            design_effect = max(1.0, np.sum(np.bincount(cohort.individual, by_trial) ** 2) / np.sum(by_trial**2))
        return cls(propensity, run, observation, happened, expected, expected * (1 - chance), design_effect)

    def sort(self, values: Any) -> Ints:
        """Levels, or ranges that expect about as many events each. Missing values are a group too."""
        if isinstance(values, pd.Categorical):
            group = values.codes + 1
        else:
            group = np.searchsorted(self.cuts(values), values, side="right")
            group[np.isnan(values)] = _GROUPS
        return (np.cumsum(np.bincount(group) > 0) - 1)[group]

    def cuts(self, values: Floats) -> Floats:
        some = slice(None, None, len(values) // _SAMPLE + 1)
        expected = pd.Series(self.expected[some]).groupby(values[some]).sum()
        fifth = np.floor(_GROUPS * ratio(expected.cumsum() - expected / 2, expected.sum())).clip(max=_GROUPS - 1)
        return expected.index[1:][np.diff(fifth) > 0].to_numpy(dtype=float)

    def test(self, group: Ints) -> tuple[Floats, Floats, float]:
        from scipy.sparse import coo_array
        from scipy.special import chdtrc

        seen, expected, variance = (np.bincount(group, each) for each in (self.happened, self.expected, self.variance))
        covariance = np.diag(variance)
        if isinstance(model := self.propensity.model, PooledLogistic):
            shape = len(seen), len(self.propensity.fitted)
            overlap = coo_array((self.variance, (group, self.observation)), shape) @ self._terms
            covariance -= overlap @ model.covariance @ overlap.T
        freedom = np.count_nonzero(np.linalg.eigvalsh(covariance) > 1e-6 * variance.sum())
        # One more in each variance keeps a group that expects next to nothing from failing by a single event.
        statistic = (seen - expected) @ np.linalg.solve(covariance + np.eye(len(seen)), seen - expected)
        return (
            seen.astype(float),
            expected.astype(float),
            float(chdtrc(max(freedom, 1), statistic / self.design_effect)),
        )

    def imbalance(self, values: Any) -> float:
        if isinstance(values, pd.Categorical):
            return np.nan
        known = np.isfinite(values)
        values, seen, expected = np.where(known, values, 0), self.happened * known, self.expected * known
        values = values - ratio(expected @ values, expected.sum())
        spread = np.sqrt(ratio(expected @ values**2, expected.sum()))
        return float(ratio(ratio(seen @ values, seen.sum()), spread, empty=np.nan))

    @cached_property
    def _terms(self) -> Floats:
        assert isinstance(self.propensity.model, PooledLogistic)
        return np.ascontiguousarray(self.propensity.model.design.basis.T)
