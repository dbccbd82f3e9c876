"""All that can be known of a study without looking at its outcomes: the cohort, the weights and their support."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dtrlib.base.errors import AnalysisWarning, noting_warnings
from dtrlib.base.parallel import single_threaded
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display.frames import PEOPLE
from dtrlib.display.words import Words
from dtrlib.estimators.diagnostics import Diagnostics, diagnose
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.studies import cautions, protocol
from dtrlib.workbench.studies.disclosure import Disclosure
from dtrlib.workbench.studies.inputs import Source, make_weights, require_rule_sources
from dtrlib.workbench.studies.outputs import write_csv
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params
from dtrlib.workbench.studies.preflight import validate

_EVENTS = ["events", PEOPLE["events"]]


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Made by `open_design`, which runs no estimator."""

    path: Path
    params: Params
    source: Source
    weights: Weights
    support: Diagnostics
    warnings: tuple[str, ...]

    @property
    def cohort(self) -> Cohort:
        return self.weights.cohort

    @property
    def words(self) -> Words:
        """A unit that was chosen by how rare the outcome is would tell of it."""
        words = self.support.words(self.support.spread(), self.params.confidence_level)
        return replace(words, per=self.params.labels.per or 100, competing_per=100)

    @property
    def protocol(self) -> protocol.Protocol:
        return protocol.Protocol.of(self.params, self.path.parent, self.source.sha256)

    def write(self, folder: Path) -> None:
        (folder / protocol.FILE).write_bytes(self.protocol.to_bytes())
        write_csv(Disclosure(self.cohort.style.min_count).table(self.support.summary()), folder / "support.csv")


def open_design(path: Path, overrides: Mapping[str, Any]) -> Design:
    """Also checks the outcome models' formulas, so that no plan is registered that cannot be run."""
    params = load_params(path, overrides)
    with noting_warnings() as noted, single_threaded():
        source, cohort, regimes = validate(params)
        require_rule_sources(params, source, cohort)
        weights = make_weights(params, cohort, regimes)
        support = _blinded(diagnose(weights))
        # Only by name: a column that a model leaves out may be an outcome.
        for message in (*cautions.of_idle_keys(params), *cautions.of_models(weights.check_models(), None)):
            warnings.warn(message, AnalysisWarning, stacklevel=2)
    for message in noted:
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    shown = tuple(map(Disclosure(cohort.style.min_count).note, noted))
    return Design(path.resolve(), params, source, weights, support, shown)


def _blinded(support: Diagnostics) -> Diagnostics:
    """Without the counts of outcomes, and without the flag for having none."""
    reasons = pd.Series([_without_outcomes(reason) for reason in support.by_regime["reason"]], dtype=str)
    by_regime = support.by_regime.assign(reason=reasons, thin_support=reasons != "")
    return replace(
        support,
        by_regime=by_regime.drop(columns=[*by_regime.columns.intersection(_EVENTS), "unknown_mass"]),
        by_time=support.by_time.drop(columns=[*by_regime.columns.intersection(_EVENTS), "competing"]),
    )


def _without_outcomes(reason: str) -> str:
    # The event comes last of the concerns, so when it comes first there is only advice left.
    first, *others = reason.split("; ")
    return "" if "event" in first else "; ".join([first, *(each for each in others if "event" not in each)])
