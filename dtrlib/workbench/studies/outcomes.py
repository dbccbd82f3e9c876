"""A study's secondary outcomes: the same rules, and the same weights where the same people are at risk."""

import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import pandas as pd

from dtrlib.base.errors import AnalysisWarning, about
from dtrlib.base.memory import remembered
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display.cautions import negative_control
from dtrlib.display.finding import Finding
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import diagnose
from dtrlib.inference.resampling import Bootstrap
from dtrlib.inference.selection import differing
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.studies import cautions
from dtrlib.workbench.studies.estimates import compare, estimate, resample, stack
from dtrlib.workbench.studies.inputs import counted_as, make_cohort, make_weights, read_source
from dtrlib.workbench.studies.params import Params, SecondaryOutcome


@dataclass(frozen=True, eq=False)
class Secondary:
    """The results for one secondary outcome, which is their `event`. They play no part in choosing a regime."""

    name: str
    horizon: int
    curves: dict[str, Curves]
    """By estimator. They may run past `horizon`."""
    contrasts: pd.DataFrame
    """At `horizon`."""
    bootstrap: Bootstrap | None
    refitted: bool
    """Its people are at risk for another time than the primary outcome's, so it has weights of its own."""
    negative_control: bool = False
    changed_by: tuple[str, ...] = ()
    """For a negative control, the regimes under which the leading estimator finds that it differs from usual care."""

    def describe(self) -> Finding:
        """What a reader must know of it, if anything."""
        own = (
            f"“{self.name}” kept people at risk for another time, and so needed weights that were fitted anew. The "
            "checks of the models do not cover those."
        )
        steady = (
            self.negative_control
            and not self.changed_by
            and f"No rule seems to change “{self.name}”, a negative control."
        )
        return Finding.of("", self.refitted and own, steady) + negative_control(self.name, self.changed_by)

    def to_frame(self) -> pd.DataFrame:
        """The risks up to the horizon, and then the differences and ratios there."""
        risks = stack(self.curves, self.bootstrap).assign(measure="risk")
        table = pd.concat([risks[risks["time"] <= self.horizon], self.contrasts])
        table = table[table["outcome"] == "event"].drop(columns="outcome").assign(refitted=self.refitted)
        table = table.assign(negative_control=self.negative_control, flagged=table["regime"].isin(self.changed_by))
        keys = ["regime", "reference", "estimator", "time", "measure"]
        return table[[*keys, *table.columns.drop(keys)]]


@remembered
def secondary_outcomes(params: Params, weights: Weights, jobs: int | None = -1) -> dict[str, Secondary]:
    """Each outcome that the params name, under these weights or weights fitted like them."""
    own = [weights_for(params, outcome, weights) for outcome in params.outcomes]
    return {it.name: _secondary(params, it, each, jobs) for it, each in zip(params.outcomes, own, strict=True)}


def _secondary(params: Params, outcome: SecondaryOutcome, weights: Weights, jobs: int | None) -> Secondary:
    horizon, refitted = outcome.horizon or params.horizon, _needs_own_weights(params, outcome)
    params = params.model_copy(update={"dr": params.dr.model_copy(update={"times": (horizon,)})})
    with concerning(outcome):
        curves = estimate(params, weights)
        resampled = resample(params, curves.values(), jobs)
        changed_by = differing(curves[params.lead], horizon, seed=params.seed) if outcome.negative_control else ()
        gaps = compare(params, curves, resampled, (horizon,))
    return Secondary(
        outcome.name, horizon, curves, gaps, resampled, refitted, outcome.negative_control, tuple(changed_by)
    )


def concerning(outcome: SecondaryOutcome) -> AbstractContextManager[None]:
    return about(f"Outcome '{outcome.name}'")


def weights_for(params: Params, outcome: SecondaryOutcome, weights: Weights) -> Weights:
    """The study's `weights`, or new ones if its people are at risk for another time."""
    with concerning(outcome):
        cohort = cohort_for(params, outcome, weights.cohort)
        if not _needs_own_weights(params, outcome):
            return replace(weights, cohort=cohort)
        formulas = {f"{name}_model": it.formula for name, it in weights.propensities.items() if name != "loss"}
        formulas |= {"loss_model": weights.loss.formula} if weights.loss and params.weights.loss_model else {}
        like = params.model_copy(update={"weights": params.weights.model_copy(update=formulas)})
        own = make_weights(like, cohort, list(weights.regimes)).truncated(weights.truncation)
        for message in cautions.of_thin(diagnose(own).thin):
            warnings.warn(message, AnalysisWarning, stacklevel=2)
        return own


def cohort_for(params: Params, outcome: SecondaryOutcome, study: Cohort) -> Cohort:
    """The people of the `study`, with this outcome as their event."""
    cohort = study
    if _needs_own_weights(params, outcome):
        horizon = outcome.horizon or params.horizon
        params = params.model_copy(update={"horizon": horizon})
        source = read_source(params, outcome if outcome.is_new else None)
        cohort = make_cohort(params, replace(source, table=source.table[study.keys_of(source.table).isin(study.ids)]))
        _warn_of_people_gone(study, cohort)
    if outcome.is_new:
        labels = {"event": outcome.name, "competing": "a competing event", "per": None}
        cohort.style = replace(cohort.style, labels={**cohort.style.labels, **labels})
    elif outcome.event:
        cohort = cohort.for_outcome("either" if "either" in outcome.event else "competing", outcome.name)
    return cohort


def _needs_own_weights(params: Params, outcome: SecondaryOutcome) -> bool:
    return outcome.is_new or (outcome.horizon or 0) > params.horizon


def _warn_of_people_gone(study: Cohort, cohort: Cohort) -> None:
    before, after = (each.follow_up().set_index(each.ids) for each in (study, cohort))
    if absent := len(before) - len(after):
        message = (
            f"{counted_as(study)} of the study that are left out, because they had this outcome by time zero or their "
            f"follow-up for it is not known: {absent:,}."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    ended = (before["event"] | before["competing"]).loc[after.index]
    if lost := (ended & after["lost"]).sum():
        message = (
            f"{counted_as(study)} with the study's event or competing event that then count as lost: {lost:,}. "
            "They are taken to fare like those still followed. If what they had ends their risk, list it under "
            "`competing`."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
