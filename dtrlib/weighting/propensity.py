"""The models behind the weights: the chance of starting treatment (equation 7), and of being lost."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats, Ints, expit
from dtrlib.base.errors import AnalysisWarning, FitError, TooFewError
from dtrlib.base.parallel import single_threaded
from dtrlib.cohorts.cohort import Cohort
from dtrlib.models.formulas import Formula
from dtrlib.models.learners import CROSS_FITTING_FOLDS, deal_folds, fit_predict, make_learner
from dtrlib.models.logistic import Design, Solution

_LEARNER_BOUND = 1e-3
"""A tree can call something impossible that then happens, which would give an infinite weight."""


def covariate_matrix(
    cohort: Cohort, text: str, rows: Bools, model: str, after_treatment: bool
) -> tuple[Floats, list[str], tuple[str, ...]]:
    """A formula's design matrix on some rows, the names of its columns, and the cohort's columns that it uses."""
    formula = Formula(text, cohort.columns, ["time"])
    indicators = [cohort.indicators[column] for column in formula.columns if column in cohort.indicators]
    if indicators:
        formula = Formula(" + ".join([text, *(f"`{name}`" for name in indicators)]), cohort.columns, ["time"])
    cohort.require(formula.columns, rows, model, after_treatment=after_treatment)
    time = cohort.panel.time[rows].astype(float)
    matrix, names = formula.matrix(len(time), lambda column: cohort.values(column)[rows], {"time": time})

    for name, finite in zip(names, np.isfinite(matrix).T, strict=True):
        if not finite.all():
            faulty = rows.copy()
            faulty[rows] = ~finite
            column = next((column for column in formula.columns if column in name), cohort.roles["time"])
            cohort.refuse(column, faulty, f"the term '{name}' is not a finite number at {{value}}. Change the term.")
    return matrix, names, formula.columns


@dataclass(frozen=True, eq=False)
class PooledLogistic:
    """One logistic regression over the periods of everyone at risk."""

    person: Ints
    response: Floats
    design: Design
    solution: Solution

    def chances(self, multiplicity: Floats | None = None) -> Floats:
        """The fitted chances, or those from a refit in which each person counts that many times."""
        if multiplicity is None:
            return expit(self.solution.log_odds[0])
        # Over a third of the people are absent from a resample.
        rows = np.flatnonzero((multiplicity > 0).take(self.person))
        trials = multiplicity.take(self.person.take(rows))[None]
        refitted = self.design.on(rows).fit(trials * self.response.take(rows), trials, self.solution.coefficients)
        return expit(refitted.coefficients[0] @ self.design.basis)

    def coefficients(self) -> pd.DataFrame:
        """Log odds ratios, with standard errors clustered by person."""
        residual = self.response - self.chances()
        scores = np.column_stack([np.bincount(self.person, row * residual) for row in self.design.basis]).astype(float)
        se = self.design.clustered_errors(self.solution.log_odds[0], np.ones_like(residual), scores)
        estimate = self.design.to_terms @ self.solution.coefficients[0]
        return pd.DataFrame({"term": self.design.names, "estimate": estimate, "se": se})


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """A learner whose prediction for each person comes from other people's rows."""

    person: Ints
    response: Floats
    features: Floats
    learner: Any
    fold: Ints

    def chances(self, multiplicity: Floats | None = None) -> Floats:
        copies = np.ones_like(self.person) if multiplicity is None else multiplicity.astype(int)[self.person]
        chances = np.empty(len(self.response))
        for fold in np.unique(self.fold):
            held = self.fold == fold
            train = np.repeat(np.arange(len(held)), copies * ~held)
            with single_threaded():
                chances[held] = fit_predict(
                    self.learner, self.features[train], self.response[train], self.features[held]
                )
        return chances.clip(_LEARNER_BOUND, 1 - _LEARNER_BOUND)

    def coefficients(self) -> pd.DataFrame:
        return pd.DataFrame({"term": [], "estimate": [], "se": []})


@dataclass(frozen=True, eq=False)
class Propensity:
    """The chance of what happened to a person in a period, where something could happen."""

    name: str
    covariates: tuple[str, ...]
    rows: Bools
    entering: Bools
    """The rows on the way to which it could happen: for a loss, when some people's rows just stop."""
    model: PooledLogistic | CrossFitted
    fitted: Floats
    """The model's chances, on `rows` and then on `entering`."""

    @cached_property
    def chance(self) -> Floats:
        """On every row of the panel, the way to it included; 0 where the model does not apply."""
        chance = np.zeros(len(self.rows))
        chance[self.rows] = self.fitted[: np.count_nonzero(self.rows)]
        return chance + (1 - chance) * self.on_entry if self.entering.any() else chance

    @cached_property
    def on_entry(self) -> Floats:
        chance = np.zeros(len(self.rows))
        chance[self.entering] = self.fitted[np.count_nonzero(self.rows) :]
        return chance

    def refit(self, multiplicity: Floats) -> "Propensity":
        return replace(self, fitted=_chances(self.model, multiplicity))


def fit_treatment_model(cohort: Cohort, formula: str, learner: Any, seed: int) -> Propensity:
    panel = cohort.panel
    matrix, names, covariates = covariate_matrix(cohort, formula, panel.deciding, "The treatment model", False)
    fit = _fit(cohort, "treatment", matrix, names, panel.deciding, panel.treated[panel.deciding], learner, seed)
    return Propensity("treatment", covariates, panel.deciding, np.zeros_like(panel.deciding), *fit)


def fit_loss_model(cohort: Cohort, formula: str | None, learner: Any, seed: int) -> Propensity | None:
    panel = cohort.panel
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

    # Rows that just stop say nothing of the next period, so that loss is predicted from the period before, among those
    # who came through it. Comparing their last values with the others' newer ones would bias the weights.
    flagged, stopped = panel.lost & panel.recorded, ~panel.recorded
    rows, entering = panel.recorded & flagged.any(), (panel.time > 0) & stopped.any()
    leaving = np.full_like(rows, stopped.any())
    leaving[panel.last_row] = False
    used = rows | leaving
    matrix, names, covariates = covariate_matrix(cohort, formula or "time", used, "The loss model", True)
    source = np.concatenate([np.flatnonzero(rows), np.flatnonzero(leaving)])
    if flagged.any() and stopped.any():
        between = np.arange(len(source)) >= np.count_nonzero(rows)
        matrix, names = np.column_stack([matrix[np.cumsum(used)[source] - 1], between]), [*names, "between periods"]
    fit = _fit(cohort, "loss", matrix, names, source, np.append(flagged[rows], stopped[entering]), learner, seed)
    return Propensity("loss", covariates, rows, entering, *fit)


def _fit(
    cohort: Cohort, name: str, matrix: Floats, names: list[str], rows: Any, happened: Bools, learner: Any, seed: int
) -> tuple[PooledLogistic | CrossFitted, Floats]:
    title = f"The {name} model"
    person, response = cohort.panel.person[rows], happened.astype(float)
    _check_size(name, int(response.sum()), len(names))

    model: PooledLogistic | CrossFitted
    if learner is None:
        design = Design.of(matrix, names, title)
        trials = np.ones((1, len(response)))
        model = PooledLogistic(person, response, design, design.fit(response[None], trials))
        if design.separated(model.solution, trials)[0]:
            _report_separation(model, name)
    else:
        fold = deal_folds(cohort.n_people, CROSS_FITTING_FOLDS, np.random.default_rng(seed))[person]
        varying = np.ptp(matrix, axis=0) > 0
        model = CrossFitted(person, response, matrix[:, varying], make_learner(learner, seed, fractional=False), fold)

    fitted = _chances(model, None)
    if learner is not None and (np.abs(fitted - response) >= 1 - _LEARNER_BOUND - 1e-12).any():
        message = f"{title} gave what happened a chance under {_LEARNER_BOUND} in some periods; it was raised to that."
        warnings.warn(message, AnalysisWarning, stacklevel=4)
    return model, fitted


def _chances(model: PooledLogistic | CrossFitted, multiplicity: Floats | None) -> Floats:
    # A separated model predicts exactly 0 or 1 for people whom it was not fitted on.
    return model.chances(multiplicity).clip(1e-15, 1 - 1e-15)


def _check_size(name: str, count: int, coefficients: int) -> None:
    what = "starts of treatment" if name == "treatment" else "losses to follow-up"
    if name == "treatment" and count < min(10, coefficients):
        raise TooFewError(
            f"The data are too few: {count} {what} cannot support a treatment model with {coefficients} "
            "coefficients. Comparing regimes takes about ten starts for each. Use a larger cohort."
        )
    if coefficients > 1 and count < 5 * coefficients:
        message = f"The {name} model has {coefficients} coefficients but fewer than five {what} for each."
        warnings.warn(f"{message} Its weights may be unstable.", AnalysisWarning, stacklevel=5)


def _report_separation(model: PooledLogistic, name: str) -> None:
    terms = model.design.drifting(model.solution.last_step)
    if name == "treatment" and np.abs(model.response - model.chances()).max() < 1e-6:
        raise FitError(
            f"The treatment model has complete separation: {terms} predicts every decision exactly, so the data "
            "cannot show what another rule would do. Remove a term that records the treatment itself."
        )
    message = (
        f"The {name} model has separation on {terms}: for some of its values the {name} always or never happens. "
        "That coefficient is infinite, and the fitted chances there are 0 or 1."
    )
    warnings.warn(message, AnalysisWarning, stacklevel=5)
