"""The models behind the weights: the chance of starting treatment (equation 7), and of being lost."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, FitError, TooFewError, noting_warnings
from dtrlib.cohorts.cohort import Cohort
from dtrlib.models.chances import CrossFitted, Observations, PooledLogistic
from dtrlib.models.covariates import Covariates
from dtrlib.models.learners import CROSS_FITTING_FOLDS, deal_folds, make_learner
from dtrlib.models.logistic import Design

_LEARNER_BOUND = 1e-3
"""The smallest chance that a learner may give to a period."""
_TOO_MANY_TO_MISS = 10
"""A right model expects this many starts after the last one that it sees less than once in 20,000 cohorts."""
_STARTS_PER_COEFFICIENT = 5
_NOWHERE = -1


@dataclass(frozen=True, eq=False)
class Propensity:
    """The chance in each step that something happens to a person, where it could."""

    name: str
    formula: str
    covariates: tuple[str, ...]
    model: PooledLogistic | CrossFitted
    fitted: Floats
    """The chance on each of the model's observations."""
    during: Ints
    """Each run's observation, or `_NOWHERE` if it cannot happen in that run's steps."""
    after: Ints | None = None
    """The same for a loss just after a step, where some people's rows just stop."""

    @cached_property
    def chance(self) -> Floats:
        """In each step of each run."""
        return np.append(self.fitted, 0).take(self.during)

    @cached_property
    def chance_after(self) -> Floats | None:
        return None if self.after is None else np.append(self.fitted, 0).take(self.after)

    def refit(self, multiplicity: Floats) -> Self:
        return replace(self, fitted=self.model.chances(multiplicity))


def fit_treatment_model(cohort: Cohort, formula: str, learner: Any, seed: int) -> Propensity:
    """Fit the formula, and fit it again if it plainly puts starts at times when there are none, or too few at entry."""
    panel, runs = cohort.panel, cohort.panel.runs
    open_to = runs.governed & ((runs.offset == 0) | (panel.decisions > 1))
    started, entry = runs.treated & open_to, panel.opens(panel.time == 0) & (runs.length == 1)
    entry |= panel.opens(panel.time == 0) & (panel.decisions == 1)
    covariates = Covariates.of(cohort, formula, open_to, "The treatment model", apart=started | entry)
    row, entry = runs.row[covariates.first], entry[covariates.first]
    trials = covariates.total(open_to * np.minimum(runs.length, panel.decisions))
    observations = Observations(panel.person[row], started[covariates.first].astype(float), trials, panel.n_people)

    with noting_warnings() as noted:
        model, fitted = _fit(cohort, "treatment", covariates.matrix, covariates.names, observations, learner, seed)
    kept = _periods_with_starts(panel.time[row], observations.happened, fitted * trials)
    if not kept.all():
        observations = Observations(
            observations.person[kept], observations.happened[kept], trials[kept], panel.n_people
        )
        with noting_warnings() as noted:
            model, fitted = _fit(
                cohort, "treatment", covariates.matrix[kept], covariates.names, observations, learner, seed
            )
    if _is_heaped(entry[kept], observations.happened, fitted):
        matrix, names = _with_entry_terms(covariates.matrix[kept], covariates.names, entry[kept], observations.happened)
        with noting_warnings() as noted:
            model, fitted = _fit(cohort, "treatment", matrix, names, observations, learner, seed)
    for message in noted:
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    during = np.where(open_to, _number(kept)[covariates.observation], _NOWHERE)
    return Propensity("treatment", formula, covariates.columns, model, fitted, during)


def fit_loss_model(cohort: Cohort, formula: str | None, learner: Any, seed: int) -> Propensity | None:
    panel, runs = cohort.panel, cohort.panel.runs
    if not panel.lost.any():
        if formula is not None:
            warnings.warn("Nobody is lost to follow-up, so the loss model is not used.", AnalysisWarning, stacklevel=3)
        return None
    if formula is None:
        message = (
            "People are lost to follow-up and no loss model is given, so loss is taken to depend on time alone. "
            "If sicker or healthier people are lost more often, name what predicts it in weights.loss_model."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)

    # Rows that just stop say nothing of the next step, so that loss is predicted from the step before, among those
    # who came through it. Comparing their last values with the others' newer ones would bias the weights.
    person, last = panel.person[runs.row], runs.closing[panel.last_row]
    flagged, stopped = runs.lost & runs.recorded, ~runs.recorded[last]
    leaves = np.zeros_like(flagged)
    leaves[panel.run_before(last[stopped])] = True
    during, after = runs.recorded & flagged.any(), np.full_like(flagged, stopped.any())
    after[last] = False
    formula = formula or "time"
    covariates = Covariates.of(
        cohort, formula, during | after, "The loss model", after_treatment=True, apart=flagged | leaves
    )
    trials = np.concatenate([covariates.total(kind * runs.length) for kind in (during, after)])
    kept, n_observations = trials > 0, len(covariates.first)
    between, observation = np.divmod(np.flatnonzero(kept), n_observations)
    first = covariates.first[observation]
    happened = np.where(between, leaves[first], flagged[first]).astype(float)
    observations = Observations(person[first], happened, trials[kept], panel.n_people)
    matrix, names = covariates.matrix[observation], covariates.names
    if flagged.any() and stopped.any():
        matrix, names = np.column_stack([matrix, between]), [*names, "between periods"]
    model, fitted = _fit(cohort, "loss", matrix, names, observations, learner, seed)
    during_observation, after_observation = np.where(
        [during, after], _number(kept).reshape(2, -1)[:, covariates.observation], _NOWHERE
    )
    return Propensity(
        "loss",
        formula,
        covariates.columns,
        model,
        fitted,
        during_observation,
        after_observation if stopped.any() else None,
    )


def _number(kept: Bools) -> Ints:
    return np.where(kept, np.cumsum(kept) - 1, _NOWHERE)


def _periods_with_starts(time: Ints, happened: Floats, expected: Floats) -> Bools:
    """What to fit. A treatment that is only ever started in some periods must not be spread over the others."""
    first, last = time[happened > 0].min(), time[happened > 0].max()
    kept = np.ones(len(time), dtype=bool)
    for outside, words in ((time < first, f"before period {first}"), (time > last, f"after period {last}")):
        if expected[outside].sum() >= _TOO_MANY_TO_MISS:
            kept &= ~outside
            message = (
                f"Nobody starts treatment {words}, where the treatment model would expect many to. "
                "So the chance of starting is taken to be 0 there, and the model is fitted to the other periods."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=4)
    return kept


def _is_heaped(entry: Bools, happened: Floats, fitted: Floats) -> bool:
    """Whether many more are treated from the very first step than chance or a slightly wrong formula could explain."""
    seen, expected = happened[entry].sum(), fitted[entry].sum()
    return bool(seen > 2 * expected and seen - expected > 6 * np.sqrt(expected + 1))


def _with_entry_terms(matrix: Floats, names: list[str], entry: Bools, happened: Floats) -> tuple[Floats, list[str]]:
    """Give the decision at entry its own intercept and, where the starts allow, its own slopes."""
    varies = np.flatnonzero(np.ptp(matrix[entry], axis=0) > 0)
    if min(happened[entry].sum(), happened[~entry].sum()) < _STARTS_PER_COEFFICIENT * len(varies):
        varies = varies[:0]
    message = (
        "Far more people are treated from time zero than the treatment model allows for, so it is given terms for "
        "the decision at entry. If they were treated before time zero, exclude them: no rule could have governed that."
    )
    warnings.warn(message, AnalysisWarning, stacklevel=4)
    added = np.column_stack([entry, matrix[:, varies] * entry[:, None]])
    return np.hstack([matrix, added]), [*names, "at entry", *(f"at entry:{names[column]}" for column in varies)]


def _fit(
    cohort: Cohort, name: str, matrix: Floats, names: list[str], observations: Observations, learner: Any, seed: int
) -> tuple[PooledLogistic | CrossFitted, Floats]:
    title = f"The {name} model"
    _check_size(name, int(observations.happened.sum()), len(names))
    if learner in (None, "logistic"):
        logistic = PooledLogistic.fit(observations, Design.of(matrix, names, title))
        if logistic.design.separated(logistic.solution, observations.trials[None])[0]:
            _report_separation(logistic, name)
        return logistic, logistic.chances()

    fold = deal_folds(cohort.unit, CROSS_FITTING_FOLDS, np.random.default_rng(seed))[observations.person]
    features, bound = matrix[:, np.ptp(matrix, axis=0) > 0], _LEARNER_BOUND / cohort.steps_per_period
    model = CrossFitted(observations, features, make_learner(learner, seed, fractional=False), fold, bound)
    fitted = model.chances()
    if (np.abs(fitted - observations.happened) >= 1 - bound - 1e-12).any():
        message = f"{title} gave what happened a chance under {_LEARNER_BOUND} in some periods; it was raised to that."
        warnings.warn(message, AnalysisWarning, stacklevel=4)
    return model, fitted


def _check_size(name: str, count: int, coefficients: int) -> None:
    what = "starts of treatment" if name == "treatment" else "losses to follow-up"
    if name == "treatment" and count < min(10, coefficients):
        raise TooFewError(
            f"The data are too few: {count} {what} cannot support a treatment model with {coefficients} "
            "coefficients. Comparing regimes takes about ten starts for each. Use a larger cohort."
        )
    if coefficients > 1 and count < _STARTS_PER_COEFFICIENT * coefficients:
        message = f"The {name} model has {coefficients} coefficients but fewer than five {what} for each."
        warnings.warn(f"{message} Its weights may be unstable.", AnalysisWarning, stacklevel=5)


def _report_separation(model: PooledLogistic, name: str) -> None:
    terms = model.design.drifting(model.solution.last_step)
    if name == "treatment" and np.abs(model.observations.happened - model.chances()).max() < 1e-6:
        raise FitError(
            f"The treatment model has complete separation: {terms} predicts every decision exactly, so the data "
            "cannot show what another rule would do. Remove a term that records the treatment itself."
        )
    message = (
        f"The {name} model has separation on {terms}: for some of its values the {name} always or never happens. "
        "That coefficient is infinite, and the fitted chances there are 0 or 1."
    )
    warnings.warn(message, AnalysisWarning, stacklevel=5)
