"""The results of a study."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display.methods import ShowsStrata
from dtrlib.display.words import Words
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import Diagnostics
from dtrlib.estimators.direct import TreatedProportion
from dtrlib.inference.crossval import CrossValidation
from dtrlib.inference.resampling import Bootstrap, Estimate
from dtrlib.inference.selection import Selection
from dtrlib.studies.disclosure import Disclosure
from dtrlib.studies.inputs import Source
from dtrlib.studies.params import Params
from dtrlib.weighting.weights import Weights

DESCRIPTIONS = {
    "curves": "The risk of each outcome by regime, estimator and time",
    "treated": "The share who have started treatment, by regime and period",
    "contrasts": "Risk differences and ratios, with paired intervals",
    "best": "The best regime's risk and difference from usual care, allowing for its choice",
    "selection": "Intervals that hold for all regimes at once, and the regimes that cannot be told from the best",
    "bands": "Bands that hold a whole curve",
    "cv": "The regime chosen for each fold, and its risk in the training and test parts",
    "cv_curves": "The cross-validated and in-sample curves",
    "cv_wins": "How often each regime was chosen",
    "support": "The people behind each regime, and why any is flagged",
    "diagnostics": "People, events and weights by regime and period",
    "balance": "Covariate balance before and after weighting",
    "coefficients": "The coefficients of the models, with errors clustered by person",
    "strata": "The curves within each stratum",
    "strata_cv": "The cross-validation of a choice made for each stratum",
    "strata_cv_curves": "The cross-validated and in-sample curves of that choice",
    "truncation": "What the cap on the weights changed",
    "robustness": "The risk at the horizon with the weights capped at several percentiles",
    "fixed_competing": "The curves with the competing event's hazard held at usual care's",
    "truth": "The simulator's true curves",
}


@dataclass(frozen=True, eq=False)
class Strata(ShowsStrata):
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


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Every result of one params file. A part that the study does not use is None. Made by `open_study`."""

    path: Path
    overrides: dict[str, Any]
    """With paths relative to the params file."""
    params: Params
    source: Source
    weights: Weights
    diagnostics: Diagnostics
    curves: dict[str, Curves]
    """By estimator."""
    treated: TreatedProportion
    cv: CrossValidation
    selection: Selection | None
    """None when no regime can be followed to the horizon."""
    strata: Strata | None
    fixed_competing: Curves | None
    bootstrap: Bootstrap | None
    disclosure: Disclosure
    featured: list[str]
    """The regimes that are drawn and examined one by one: all of a short list, a spread of a long one."""
    details: dict[str, pd.DataFrame]
    """Tables by name: contrasts, coefficients, balance, bands, and where they apply truncation, robustness, truth."""
    warnings: tuple[str, ...] = ()

    @property
    def cohort(self) -> Cohort:
        return self.weights.cohort

    @cached_property
    def words(self) -> Words:
        """What the study calls things."""
        return self.diagnostics.words(self.featured, self.params.confidence_level)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `dtr run` writes, by name."""
        return {name: self.table(name) for name in self._tables}

    def table(self, name: str) -> pd.DataFrame:
        """One of `tables`, such as 'curves'."""
        if not self.has(name):
            raise InputError(f"This study has no table '{name}'. It has {', '.join(self._tables)}.")
        return self._tables[name].copy()

    def has(self, table: str) -> bool:
        return table in self._tables

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return _make_tables(self)

    def __repr__(self) -> str:
        return f"Study({self.params.title!r}, {self.cohort!r})\n{self.curves['aj']!r}"


def _make_tables(study: Study) -> dict[str, pd.DataFrame]:
    def with_intervals(result: Estimate) -> pd.DataFrame:
        return (
            study.bootstrap.intervals(result)
            if study.bootstrap and study.bootstrap.covers(result)
            else result.to_frame()
        )

    def stack(results: Any) -> pd.DataFrame:
        # An MSM repeats Aalen-Johansen's rows for usual care.
        table = pd.concat(map(with_intervals, results))
        return table.drop_duplicates(["regime", "estimator", "outcome", "time"])

    made = {
        "curves": stack(study.curves.values()),
        "treated": with_intervals(study.treated),
        "cv": study.cv.to_frame(),
        "cv_curves": study.cv.curves(),
        "cv_wins": study.cv.wins(),
        "support": study.diagnostics.summary(),
        "diagnostics": study.diagnostics.to_frame(),
        **study.details,
    }
    made["balance"] = _without_few(made["balance"], study)
    if study.selection:
        made |= {"best": study.selection.summary(), "selection": study.selection.to_frame()}
    if study.fixed_competing:
        made["fixed_competing"] = with_intervals(study.fixed_competing)
    if study.strata:
        strata = study.strata
        parts = {name: _flag(stack(group.values()), strata.thin[name]) for name, group in strata.curves.items()}
        made["strata"] = pd.concat(parts, names=["stratum"]).reset_index("stratum")
        folds = strata.cv.to_frame()
        made["strata_cv"] = folds[folds["stratum"].isin(list(strata.curves))].assign(estimator=strata.cv.estimator)
        made["strata_cv_curves"] = strata.cv.curves().assign(estimator=strata.cv.estimator)

    thin, disclose = study.diagnostics.thin, study.disclosure.table
    return {name: disclose(_flag(made[name], thin).reset_index(drop=True)) for name in DESCRIPTIONS if name in made}


def _without_few(balance: pd.DataFrame, study: Study) -> pd.DataFrame:
    followed = balance.merge(study.diagnostics.by_time[["regime", "time", "compatible"]], how="left")["compatible"]
    return balance[followed.to_numpy() >= study.disclosure.fewest_described]


def _flag(table: pd.DataFrame, thin: dict[str, str]) -> pd.DataFrame:
    if "regime" not in table or "thin_support" in table:
        return table
    return table.assign(thin_support=table["regime"].isin(list(thin)))
