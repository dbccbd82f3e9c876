"""The models behind the weights: the chances of starting (equation 7), stopping, restarting and being lost."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints
from dtrlib.base.errors import AnalysisWarning, FitError, InputError, Problems, TooFewError, noting_warnings
from dtrlib.base.matrices import Matrix, PackedMatrix, assemble, extremes, rows_of
from dtrlib.base.packed import blocks
from dtrlib.base.parallel import side_by_side
from dtrlib.cohorts.cohort import Cohort
from dtrlib.expansion.regimes import Regime
from dtrlib.models.chances import Chances, CrossFitted, Observations, PooledLogistic
from dtrlib.models.covariates import Covariates
from dtrlib.models.learners import CROSS_FITTING_FOLDS, deal_folds, make_learner
from dtrlib.models.logistic import Design
from dtrlib.models.packed_design import PackedDesign

_LEARNER_BOUND = 1e-3
"""The smallest chance that a learner may give to a period."""
_TOO_MANY_TO_MISS = 10
"""A right model expects this many starts after the last one that it sees less than once in 20,000 cohorts."""
_STARTS_PER_COEFFICIENT = 5
_NOWHERE = -1
EVENTS = {
    "treatment": "starts of treatment",
    "stop": "stops of treatment",
    "restart": "restarts of treatment",
    "loss": "losses to follow-up",
}
"""What each model counts."""


@dataclass(frozen=True, eq=False)
class Propensity:
    """The chance in each step that something happens to a person, where it could."""

    name: str
    formula: str
    covariates: tuple[str, ...]
    model: PooledLogistic | CrossFitted | None
    """None for a switch that nobody makes, whose chance is 0."""
    fitted: Chances
    """The chance on each of the model's observations."""
    during: Ints
    """Each run's observation, or `_NOWHERE` if it cannot happen in that run's steps."""
    after: Ints | None = None
    """The same for a loss just after a step, where some people's rows just stop."""

    def on(self, observations: Ints) -> Floats:
        """The chance on these, which is 0 for `_NOWHERE`."""
        chances = np.zeros(len(observations))

        def fill(block: slice) -> None:
            known = observations[block] != _NOWHERE
            chances[block][known] = self.fitted[observations[block][known]]

        list(side_by_side(fill, blocks(len(chances)), len(chances), light=True))
        return chances

    def refit(self, multiplicity: Floats) -> Self:
        return replace(self, fitted=self.model.chances(multiplicity)) if self.model else self


def fit_treatment_model(cohort: Cohort, formula: str, learner: Any, seed: int, name: str = "treatment") -> Propensity:
    """The model of the first start, or of another of `SWITCHES`.

    It is fitted again if it plainly puts switches at times when there are none, or too few starts at entry.
    """
    panel, runs = cohort.panel, cohort.panel.runs
    open_to, steps = panel.open_to(name), panel.open_steps(slice(None))
    started, entry = panel.switches & open_to, panel.opens(panel.time == 0) & (np.minimum(runs.length, steps) == 1)
    if not started.any() and (name != "treatment" or cohort.on_at_entry.any()):
        return Propensity(name, formula, (), None, np.empty(0), np.full(len(open_to), _NOWHERE))
    covariates = Covariates.of(cohort, formula, open_to, f"The {name} model", apart=started | entry)
    time, entry = runs.of_rows(panel.time)[covariates.first], entry[covariates.first]
    trials = covariates.total(open_to * np.minimum(runs.length, steps))
    person, matrix, names = runs.of_rows(panel.person)[covariates.first], covariates.matrix, covariates.names
    observations = Observations(person, started[covariates.first], trials, panel.n_people)

    with noting_warnings() as noted:
        model, fitted = _fit(cohort, name, matrix, names, observations, learner, seed)
    kept = _periods_with_starts(name, time, observations, fitted)
    if not kept.all():
        observations, entry, matrix = observations[kept], entry[kept], rows_of(matrix, [kept])
        with noting_warnings() as noted:
            model, fitted = _fit(cohort, name, matrix, names, observations, learner, seed)
    if name == "treatment" and _is_heaped(entry, observations.happened, fitted):
        matrix, names = _with_entry_terms(matrix, names, entry, observations.happened)
        with noting_warnings() as noted:
            model, fitted = _fit(cohort, name, matrix, names, observations, learner, seed)
    for message in noted:
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    during = _numbered(open_to, kept, covariates.observation)
    return Propensity(name, formula, covariates.columns, model, fitted, during)


def fit_stop_models(
    cohort: Cohort, regimes: Sequence[Regime], stop_model: str | None, restart_model: str, learner: Any, seed: int
) -> tuple[Propensity | None, Propensity | None]:
    """The models of stopping and of starting again, as far as these regimes need them."""
    panel, spells, column = cohort.panel, cohort.panel.spells, cohort.roles["treatment"]
    stopping = [regime for regime in regimes if regime.stop_when is not None]
    if not (spells and stopping):
        if stop_model:
            warnings.warn("No regime has stop_when, so the stop model is not used.", AnalysisWarning, stacklevel=3)
        return None, None
    stops = spells.switches[panel.open_to("stop")]
    asking = next((regime for regime in stopping if str(regime.stop_when).strip().lower() != "false"), None)
    if asking and not stops.any():
        raise InputError(
            f"'{asking.name}' has a rule for stopping, but '{column}' never goes back to 0 while the rules apply, so "
            "the data cannot show what a stop does. If it records only the start, make it 1 just while on treatment."
        )
    if stops.any() and stops.all():
        raise InputError(
            f"'{column}' is never 1 twice in a row, so it seems to record only the start. For stop_when, make it 1 "
            "for as long as treatment goes on."
        )
    if stops.any() and stop_model is None:
        raise InputError(
            f"'{stopping[0].name}' has stop_when, which needs weights.stop_model: a formula for the chance of stopping "
            "under usual care. List what prompts a stop, such as side effects and `periods_on`."
        )
    problems, restart = Problems(), None
    with problems.collect():
        stop = fit_treatment_model(cohort, stop_model or "1", learner, seed, "stop")
    with problems.collect():
        if any(regime.restart != "usual" for regime in stopping):
            restart = fit_treatment_model(cohort, restart_model, learner, seed, "restart")
    problems.raise_any()
    return stop, restart


def fit_loss_model(cohort: Cohort, formula: str | None, learner: Any, seed: int) -> Propensity | None:
    if not cohort.panel.lost.any():
        if formula is not None:
            warnings.warn("Nobody is lost to follow-up, so the loss model is not used.", AnalysisWarning, stacklevel=3)
        return None
    if formula is None:
        message = (
            "People are lost to follow-up and no loss model is given, so loss is taken to depend on time alone. "
            "If sicker or healthier people are lost more often, name what predicts it in weights.loss_model."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    formula = formula or "time"
    covariates, observations, during, after = _losses(cohort, formula)
    model, fitted = _fit(cohort, "loss", covariates.matrix, covariates.names, observations, learner, seed)
    return Propensity("loss", formula, covariates.columns, model, fitted, during, after)


def _losses(cohort: Cohort, formula: str) -> tuple[Covariates, Observations, Ints, Ints | None]:
    """The loss model's rows: first those for a loss during a run, and then those for one just after it."""
    # Rows that just stop say nothing of the next step, so that loss is predicted from the step before, among those
    # who came through it. Comparing their last values with the others' newer ones would bias the weights.
    panel, runs = cohort.panel, cohort.panel.runs
    last = runs.closing[panel.last_row]
    flagged, stopped = runs.lost & runs.recorded, ~runs.recorded[last]
    leaves = np.zeros_like(flagged)
    leaves[panel.run_before(last[stopped])] = True
    during, after = runs.recorded & flagged.any(), np.full_like(flagged, stopped.any())
    after[last] = False
    covariates = Covariates.of(
        cohort, formula, during | after, "The loss model", after_treatment=True, apart=flagged | leaves
    )
    trials = [covariates.total(kind * runs.length) for kind in (during, after)]
    kept, first = [each > 0 for each in trials], covariates.first

    def stacked(*kinds: Any) -> Any:
        return np.concatenate([values[these] for values, these in zip(kinds, kept, strict=True)])

    counts, person = [int(each.sum()) for each in kept], runs.of_rows(panel.person)[first]
    observations = Observations(
        stacked(person, person), stacked(flagged[first], leaves[first]), stacked(*trials), panel.n_people
    )
    between = np.repeat([False, True], counts) if flagged.any() and stopped.any() else None
    names = covariates.names if between is None else [*covariates.names, "between periods"]
    return (
        replace(covariates, matrix=rows_of(covariates.matrix, kept, between), names=names),
        observations,
        _numbered(during, kept[0], covariates.observation),
        _numbered(after, kept[1], covariates.observation, counts[0]) if stopped.any() else None,
    )


def _numbered(runs: Bools, kept: Bools, observation: Ints, first: int = 0) -> Ints:
    """The observation of each of these runs, when those that are `kept` are numbered from `first`."""
    number = np.cumsum(kept, dtype=observation.dtype)
    number += first - 1
    number[~kept] = _NOWHERE
    number = number[observation]
    number[~runs] = _NOWHERE
    return number


def _periods_with_starts(name: str, time: Ints, observations: Observations, fitted: Chances) -> Bools:
    """What to fit. A treatment that is only ever started in some periods must not be spread over the others."""
    first, last = time[observations.happened].min(), time[observations.happened].max()
    kept = np.ones(len(time), dtype=bool)
    for outside, words in ((time < first, f"before period {first}"), (time > last, f"after period {last}")):
        if fitted[np.flatnonzero(outside)] @ observations.trials[outside] >= _TOO_MANY_TO_MISS:
            kept &= ~outside
            message = (
                f"Nobody {EVENTS[name].replace(' of', '')} {words}, where the {name} model would expect many to. "
                "So the chance of that is taken to be 0 there, and the model is fitted to the other periods."
            )
            warnings.warn(message, AnalysisWarning, stacklevel=4)
    return kept


def _is_heaped(entry: Bools, happened: Bools, fitted: Chances) -> bool:
    """Whether many more are treated from the very first step than chance or a slightly wrong formula could explain."""
    seen, expected = happened[entry].sum(), fitted[np.flatnonzero(entry)].sum()
    return bool(seen > 2 * expected and seen - expected > 6 * np.sqrt(expected + 1))


def _with_entry_terms(matrix: Matrix, names: list[str], entry: Bools, happened: Bools) -> tuple[Matrix, list[str]]:
    """Give the decision at entry its own intercept and, where the starts allow, its own slopes."""
    varies = np.flatnonzero(np.ptp(matrix[entry], axis=0) > 0)
    if min(happened[entry].sum(), happened[~entry].sum()) < _STARTS_PER_COEFFICIENT * len(varies):
        varies = varies[:0]
    message = (
        "Far more people are treated from time zero than the treatment model allows for, so it is given terms for "
        "the decision at entry. If they were treated before time zero, exclude them: no rule could have governed that."
    )
    warnings.warn(message, AnalysisWarning, stacklevel=4)

    def terms(rows: slice) -> Floats:
        return np.column_stack([own := matrix[rows], entry[rows], own[:, varies] * entry[rows, None]])

    return assemble(len(matrix), terms), [*names, "at entry", *(f"at entry:{names[column]}" for column in varies)]


def _fit(
    cohort: Cohort, name: str, matrix: Matrix, names: list[str], observations: Observations, learner: Any, seed: int
) -> tuple[PooledLogistic | CrossFitted, Chances]:
    title = f"The {name} model"
    _check_size(name, int(observations.happened.sum()), len(names))
    if learner in (None, "logistic"):
        design = (
            PackedDesign.of(matrix, names, title)
            if isinstance(matrix, PackedMatrix)
            else Design.of(matrix, names, title)
        )
        if (logistic := PooledLogistic.fit(observations, design)).separated:
            _report_separation(logistic, name)
        return logistic, logistic.chances()

    fold = deal_folds(cohort.unit, CROSS_FITTING_FOLDS, np.random.default_rng(seed))[observations.person]
    features, bound = matrix[:][:, np.ptp(extremes(matrix), axis=0) > 0], _LEARNER_BOUND / cohort.steps_per_period
    model = CrossFitted(observations, features, make_learner(learner, seed, fractional=False), fold, bound)
    fitted = model.chances()
    if (np.abs(fitted - observations.happened) >= 1 - bound - 1e-12).any():
        message = f"{title} gave what happened a chance under {_LEARNER_BOUND} in some periods; it was raised to that."
        warnings.warn(message, AnalysisWarning, stacklevel=4)
    return model, fitted


def _check_size(name: str, count: int, coefficients: int) -> None:
    what = EVENTS[name]
    if name != "loss" and count < min(10, coefficients):
        advice = "Comparing regimes takes about ten starts for each. Use a larger cohort."
        if name != "treatment":
            advice = f"Give weights.{name}_model fewer terms; '1' has none."
            advice += " Or leave restarts to usual care, with restart: usual." * (name == "restart")
        raise TooFewError(
            f"The data are too few: {count} {what} cannot support a {name} model with {coefficients} "
            f"coefficients. {advice}"
        )
    if coefficients > 1 and count < _STARTS_PER_COEFFICIENT * coefficients:
        message = f"The {name} model has {coefficients} coefficients but fewer than five {what} for each."
        warnings.warn(f"{message} Its weights may be unstable.", AnalysisWarning, stacklevel=5)


def _report_separation(model: PooledLogistic, name: str) -> None:
    terms = model.design.drifting(model.last_step[None])
    if name != "loss" and np.abs(model.observations.happened - model.chances()[:]).max() < 1e-6:
        raise FitError(
            f"The {name} model has complete separation: {terms} predicts every decision exactly, so the data "
            "cannot show what another rule would do. Remove a term that records the treatment itself."
        )
    message = (
        f"The {name} model has separation on {terms}: for some of its values the {name} always or never happens. "
        "That coefficient is infinite, and the fitted chances there are 0 or 1."
    )
    warnings.warn(message, AnalysisWarning, stacklevel=5)
