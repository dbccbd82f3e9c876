"""The warnings that a study as a whole gives."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from dtrlib.display.cautions import misfits, negative_control
from dtrlib.display.words import Words
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import Diagnostics
from dtrlib.weighting.checks import ModelChecks
from dtrlib.workbench.studies.params import Params

_MOST_NAMED = 3


def of_idle_keys(params: Params) -> Iterator[str]:
    asked = {
        "weights.stabilize": ("msm", params.weights.stabilize),
        "dr.outcome_model": ("dr", params.dr.outcome_model),
        "dr.bootstrap": ("dr", params.dr.bootstrap),
    }
    for key, (estimator, value) in asked.items():
        if value and estimator not in params.estimators:
            yield f"{key} has no effect, because `estimators` lacks {estimator}."
    if params.cv.refit_weights and params.lead == "dr":
        yield "cv.refit_weights has no effect, because the doubly robust estimator allows for its models in each fold."


def of_support(diagnostics: Diagnostics, lead: Curves) -> Iterator[str]:
    thin = diagnostics.thin
    if lead.best is None:
        yield "No regime can be chosen: under each, people run out before the horizon. Shorten the horizon."
    elif lead.best in thin:
        yield f"The best regime, '{lead.best}', has thin support: {thin.pop(lead.best)}."
    yield from of_thin(thin)


def of_headline(diagnostics: Diagnostics, names: tuple[str, str]) -> Iterator[str]:
    """However many others have thin support, these two are named."""
    return of_thin({name: diagnostics.thin[name] for name in names if name in diagnostics.thin})


def of_thin(thin: dict[str, str]) -> Iterator[str]:
    yield from (f"'{name}' has thin support: {reason}." for name, reason in list(thin.items())[:_MOST_NAMED])
    if len(thin) > _MOST_NAMED:
        yield f"{len(thin) - _MOST_NAMED} more regimes have thin support: see support.csv."


def of_models(checks: ModelChecks, agreement: pd.DataFrame | None) -> Iterator[str]:
    yield from misfits(checks.to_frame(), Words.of_cohort(checks.cohort))
    if agreement is not None and agreement["flagged"].any():
        yield (
            "The weighted and the doubly robust risks differ by more than chance, so a model is wrong, or a cap on "
            "the weights biases them. Check the treatment and loss models first; see agreement.csv."
        )


def of_controls(changed_by: Mapping[str, Sequence[str]]) -> Iterator[str]:
    return (text for outcome, regimes in changed_by.items() for _, text in negative_control(outcome, regimes).cautions)
