"""A study's secondary outcomes: the same rules, and the same weights where the same people are at risk."""

from dataclasses import dataclass

import pandas as pd

from dtrlib.estimators.curves import Curves
from dtrlib.inference.resampling import Bootstrap
from dtrlib.studies.estimates import compare, estimate, resample, stack
from dtrlib.studies.inputs import make_cohort, make_weights, read_source
from dtrlib.studies.params import Params, SecondaryOutcome
from dtrlib.weighting.weights import Weights


@dataclass(frozen=True, eq=False)
class Secondary:
    """The results for one secondary outcome, which is their `event`. They play no part in choosing a regime."""

    horizon: int
    curves: dict[str, Curves]
    """By estimator. They may run past `horizon`."""
    contrasts: pd.DataFrame
    """At `horizon`."""
    bootstrap: Bootstrap | None
    refitted: bool
    """Its people are at risk for another time than the primary outcome's, so it has weights of its own."""

    def to_frame(self) -> pd.DataFrame:
        """The risks up to the horizon, and then the differences and ratios there."""
        risks = stack(self.curves, self.bootstrap).assign(measure="risk")
        table = pd.concat([risks[risks["time"] <= self.horizon], self.contrasts])
        table = table[table["outcome"] == "event"].drop(columns="outcome").assign(refitted=self.refitted)
        keys = ["regime", "reference", "estimator", "time", "measure"]
        return table[[*keys, *table.columns.drop(keys)]]


def secondary(params: Params, outcome: SecondaryOutcome, weights: Weights, jobs: int | None) -> Secondary:
    horizon = outcome.horizon or params.horizon
    params = params.model_copy(update={"dr": params.dr.model_copy(update={"times": (horizon,)})})
    if refitted := horizon > params.horizon:
        params = params.model_copy(update={"horizon": horizon})
        weights = make_weights(params, make_cohort(params, read_source(params)), list(weights.regimes))
    if outcome.event:
        weights = weights.for_outcome(outcome.event, outcome.name)
    curves = estimate(params, weights)
    resampled = resample(params, curves.values(), jobs)
    return Secondary(horizon, curves, compare(params, curves, resampled, (horizon,)), resampled, refitted)
