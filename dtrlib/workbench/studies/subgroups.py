"""A study's results within groups of people."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from dtrlib import display
from dtrlib.base.errors import AnalysisWarning
from dtrlib.base.memory import remembered
from dtrlib.cohorts.cohort import Cohort
from dtrlib.cohorts.strata import stratify
from dtrlib.display.finding import Finding
from dtrlib.display.frames import Resampled, at_horizon
from dtrlib.display.tables import Table
from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import diagnose
from dtrlib.estimators.doubly_robust import DoublyRobust
from dtrlib.estimators.msm import MarginalStructuralModel
from dtrlib.inference.crossval import CrossValidation
from dtrlib.workbench.studies.estimates import validate_choice
from dtrlib.workbench.studies.inputs import counted_as
from dtrlib.workbench.studies.params import Params

_MOST_DEFAULT_STRATA = 8


@dataclass(frozen=True, eq=False)
class Strata:
    """Results within groups of people. A stratum too small to describe takes part only in `cv`."""

    sizes: dict[str, int]
    curves: dict[str, dict[str, Curves]]
    """By stratum, then by estimator."""
    thin: dict[str, dict[str, str]]
    """By stratum, the regimes with thin support there."""
    cv: CrossValidation
    """Of a choice for each stratum."""
    common_cv: CrossValidation
    """Of one choice for all, by the same estimator."""

    def describe(self) -> Finding:
        """What a choice for each stratum achieves, beside one for all."""
        cv = self.cv
        return display.findings.subgroups(cv.summary().iloc[0], self.common_cv.risk, cv.estimator, cv.risks.words())

    def plot(self, risks: Curves, most: int = 8) -> "display.charts.Chart":
        """Step curves in each stratum, or in the first so many. The whole cohort's `risks` say which to draw."""
        drawn = {name: [each.rows() for each in self.curves[name].values()] for name in list(self.curves)[:most]}
        return display.risks.by_stratum(drawn, risks.words(), self.thin)

    def table(self, risks: Curves, *, bootstrap: Resampled | None = None) -> Table:
        """The best regime in each stratum, by each estimator, that of the whole cohort's `risks` first."""
        ends = {
            name: {
                key: (group[key].best, at_horizon(group[key].rows(bootstrap).rows))
                for key in sorted(group, key=lambda key: key != risks.estimator)
            }
            for name, group in self.curves.items()
        }
        # Those of the strata that are not shown are a part of the whole too.
        sizes = [*self.sizes.values(), risks.weights.cohort.n_people - sum(self.sizes.values())]
        return display.summaries.subgroups(ends, sizes, self.thin, risks.words())


@remembered
def by_stratum(params: Params, overall: Mapping[str, Curves]) -> Strata | None:
    """These curves within each stratum that the params name."""
    weights = overall["aj"].weights
    cohort, fewest = weights.cohort, weights.cohort.style.fewest_named
    columns = _columns_with_few_values(cohort, params.msm.baseline) if params.strata is None else params.strata
    if not columns:
        return None
    models = {name: it for name, it in overall.items() if isinstance(it, MarginalStructuralModel | DoublyRobust)}
    # An MSM that leaves a stratum's column out would give every stratum the same curve.
    msm = overall.get("msm")
    if isinstance(msm, MarginalStructuralModel) and set(cohort.baseline(columns, "strata")) - msm.model.adjusts_for:
        del models["msm"]
    every = stratify(cohort, columns)
    members = {name: people for name, people in every.items() if people.sum() >= fewest}
    if len(members) < len(every):
        size = f"{fewest} {counted_as(cohort).lower()}"
        message = f"{len(every) - len(members)} of {len(every)} strata have under {size}, and are not shown."
        left_out = cohort.n_people - sum(people.sum() for people in members.values())
        if members and left_out < cohort.style.min_count:
            del members[min(members, key=lambda name: members[name].sum())]
            message += " Nor is the next smallest, since subtraction from the whole would give them away."
        warnings.warn(message, AnalysisWarning, stacklevel=1)
    if not members:
        return None
    curves = {
        name: {"aj": aalen_johansen(weights.within(people), level=params.confidence_level)}
        | {estimator: model.within(people) for estimator, model in models.items()}
        for name, people in members.items()
    }
    chooser = overall["dr" if params.lead == "dr" else "msm" if "msm" in models else "aj"]
    return Strata(
        sizes={name: int(people.sum()) for name, people in members.items()},
        curves=curves,
        thin={name: diagnose(each["aj"].weights).thin for name, each in curves.items()},
        cv=validate_choice(params, chooser, columns),
        common_cv=validate_choice(params, chooser),
    )


def _columns_with_few_values(cohort: Cohort, baseline: tuple[str, ...]) -> tuple[str, ...]:
    people = cohort.baseline(baseline, "msm.baseline")
    columns: list[str] = []
    for column in people:
        few = len(people[[*columns, column]].drop_duplicates()) <= _MOST_DEFAULT_STRATA
        if few and people[column].nunique() > 1 and not cohort.is_imputed(column):
            columns.append(column)
    return tuple(columns)
