"""Whether the models behind the weights put their events where they happened.

Each check sorts the steps at risk into a few groups, and sets the events in each against the number expected. The
test is the score test for adding those groups to the model, over a design effect where trials share people.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import InputError
from dtrlib.base.results import Result
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.display.words import Words
from dtrlib.weighting.propensity import Propensity
from dtrlib.weighting.score_tests import GROUPS, Expectations, Sorting

PERIOD, CHANCE = "period", "fitted chance"
FALSE_ALARMS = 0.05
"""The most that all the checks together may fail of right models."""
_TAILS = 0.02
_MOST_LEVELS, _FEWEST_EVENTS = 20, 20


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
        if propensity.model.observations.happened.sum() < max(_FEWEST_EVENTS, GROUPS * cohort.style.min_count):
            continue
        fit = Expectations(cohort, propensity)
        tallies, effect = fit.tallies(sortings := list(_sortings(fit)))
        design_effects[propensity.name] = effect
        for sorting, tally in zip(sortings, tallies, strict=True):
            if len(tally.seen) < 2:
                continue
            misplaced = np.abs(tally.seen - tally.expected).sum() / 2 / tally.seen.sum()
            checks.append(
                (propensity.name, sorting.by, sorting.kind, tally.imbalance, misplaced, fit.test(tally, effect))
            )
            if sorting.kind == "calibration":
                rows = np.column_stack([tally.ends, tally.seen, tally.expected])
                calibration += [(propensity.name, sorting.by, *row) for row in rows]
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
    fit = Expectations(cohort, propensity)
    values = cohort.run_values(by) if kind != "calibration" else np.max([propensity.on(it) for it in fit.kinds], axis=0)
    if isinstance(values, pd.Categorical):
        return values.codes + 1
    at_risk = np.concatenate([values[each >= 0] for each in fit.kinds])
    low, middle, high = np.nanquantile(at_risk, [_TAILS, 0.5, 1 - _TAILS], method="nearest")
    # A tail that many people share must not take in the middle.
    tails = np.nextafter(low, np.inf) if low < middle else low, high if high > middle else np.nextafter(high, np.inf)
    group = np.searchsorted(np.union1d(fit.cuts(values[fit.sample.run]), tails), values, side="right")
    return np.where(np.isnan(values), 0, group + 1)


def _sortings(fit: Expectations) -> Iterator[Sorting]:
    cohort, propensity, panel = fit.cohort, fit.propensity, fit.cohort.panel

    def period(run: Ints) -> Floats:
        return panel.time[panel.runs.row[run]].astype(float)

    yield Sorting(PERIOD, "calibration", period)
    yield Sorting(CHANCE, "calibration", None)
    taken = {*cohort.roles.values(), *cohort.indicators.values(), cohort.entry_flag}
    if propensity.name == "loss":
        taken.remove(cohort.roles["treatment"])
    counter = {"stop": "periods_on", "restart": "periods_off"}.get(propensity.name)
    for column in dict.fromkeys([*cohort.columns, *propensity.covariates, *{counter}.intersection(cohort.names)]):
        if column is None or column in taken or not cohort.is_covariate(column):
            continue
        values, used = cohort.run_values(column, fit.sample.run), column in propensity.covariates
        if not used and (cohort.foretells(column) or (pd.isna(values).mean() > 1 / 3 and _is_fixed(fit, column))):
            continue
        # A table of steps has a column of periods too, which would repeat the first check.
        if (
            len(values.categories) <= _MOST_LEVELS
            if isinstance(values, pd.Categorical)
            else (values != period(fit.sample.run)).any()
        ):
            yield Sorting(column, "in the formula" if used else "left out", partial(cohort.run_values, column))


def _is_fixed(fit: Expectations, column: str) -> bool:
    """One value a person, where many have none, is most often the time of something later."""
    panel, runs = fit.cohort.panel, np.any([each >= 0 for each in fit.kinds], axis=0)
    codes, person = pd.factorize(fit.cohort.run_values(column)[runs])[0], panel.runs.of_rows(panel.person)[runs]
    any_of_theirs = np.zeros(panel.n_people, codes.dtype)
    any_of_theirs[person] = codes
    return bool((codes == any_of_theirs[person]).all())
