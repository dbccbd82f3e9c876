"""The results of a study."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.cohorts.cohort import Cohort
from dtrlib.display.words import Words
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.diagnostics import Diagnostics
from dtrlib.estimators.direct import TreatedProportion
from dtrlib.expansion.regimes import Regime
from dtrlib.inference.comparison import contrasts
from dtrlib.inference.crossval import CrossValidation
from dtrlib.inference.interaction import Subgroups
from dtrlib.inference.resampling import Bootstrap
from dtrlib.inference.selection import Selection
from dtrlib.weighting.checks import ModelChecks
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.studies.disclosure import Disclosure
from dtrlib.workbench.studies.estimates import stack, stack_means, with_intervals
from dtrlib.workbench.studies.inputs import Source
from dtrlib.workbench.studies.outcomes import Secondary
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.subgroups import Strata

DESCRIPTIONS = {
    "primary": "The primary contrast: the risk difference and risk ratio at the horizon",
    "curves": "The risk of each outcome by regime, estimator and time",
    "treated": "The share who have started treatment, and with stops the share on it, by regime and period",
    "contrasts": "Risk differences and ratios, with paired intervals",
    "means": "Restricted means: the periods lost to each outcome, and their differences from usual care",
    "hazard_ratios": "Cause-specific hazard ratios",
    "outcomes": "The risks, differences and ratios of the secondary outcomes",
    "best": "The best regime's risk and difference from usual care, allowing for its choice",
    "selection": "Intervals that hold for all regimes at once, and the regimes that cannot be told from the best",
    "bands": "Bands that hold a whole curve",
    "cv": "The regime chosen for each fold, and its risk in the training and test parts",
    "cv_curves": "The cross-validated and in-sample curves",
    "cv_wins": "How often each regime was chosen",
    "support": "The people behind each regime, and why any is flagged",
    "diagnostics": "People, events and weights by regime and period",
    "balance": "Covariate balance before and after weighting",
    "model_checks": "Whether the models of the weights fit, by period, by fitted chance and by each column",
    "calibration": "The switches of treatment and the losses that those models expect, beside those that happened",
    "agreement": "The weighted and the doubly robust risks, and whether they differ by more than chance",
    "coefficients": "The coefficients of the models, with errors clustered by person",
    "subgroups": "The headline contrast within each subgroup, with tests of interaction",
    "strata": "The curves within each stratum",
    "strata_cv": "The cross-validation of a choice made for each stratum",
    "strata_cv_curves": "The cross-validated and in-sample curves of that choice",
    "truncation": "What the cap on the weights changed",
    "robustness": "The risk at the horizon with the weights capped at several percentiles",
    "order": "How far the unknown order of events within a period could move the risk",
    "e_values": "The unmeasured confounding that could explain the headline",
    "confounding": "The headline with each measured covariate left out",
    "unused": "That result with each of the unused columns that say most about who starts put in",
    "fixed_competing": "The curves with the competing event's hazard held at usual care's",
    "truth": "The simulator's true curves",
}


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
    headline: Selection | None
    """The contrast that `primary` names, and otherwise `selection`."""
    strata: Strata | None
    fixed_competing: Curves | None
    bootstrap: Bootstrap | None
    disclosure: Disclosure
    featured: list[str]
    """The regimes that are drawn and examined one by one: all of a short list, a spread of a long one."""
    details: dict[str, pd.DataFrame]
    """Those of `tables` that no other part holds, before small counts are hidden."""
    checks: ModelChecks
    fitted_se: Curves | None
    """Aalen-Johansen's curves, with errors that allow for the fitted models."""
    outcomes: dict[str, Secondary]
    subgroups: Subgroups | None = None
    warnings: tuple[str, ...] = ()
    calls: tuple[Any, ...] = ()
    """The slow calls that made it, as a `Memory` holds them."""

    @property
    def cohort(self) -> Cohort:
        return self.weights.cohort

    @property
    def regimes(self) -> list[Regime]:
        return list(self.weights.regimes)

    @property
    def lead(self) -> Curves:
        """The curves that choose the best regime and give the headline."""
        return self.curves[self.params.lead]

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

    def covariates(self) -> pd.DataFrame:
        """The tables 'confounding' and 'unused' as one, like `Selection.confounding`'s."""
        parts = [self.details[name] for name in ("confounding", "unused") if name in self.details]
        table = pd.concat(parts or [pd.DataFrame({"e_value": []})], ignore_index=True)
        return table.fillna({"left_out": "", "added": ""})

    def has(self, table: str) -> bool:
        return table in self._tables

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return _make_tables(self)

    def __repr__(self) -> str:
        return f"Study({self.params.title!r}, {self.cohort!r})\n{self.lead!r}"


def _make_tables(study: Study) -> dict[str, pd.DataFrame]:
    resampled = study.bootstrap
    made = {
        "curves": stack(study.curves, resampled),
        "means": stack_means(study.curves, resampled),
        "treated": with_intervals(study.treated, resampled),
        "model_checks": study.checks.to_frame(),
        "calibration": study.checks.calibration,
        "cv": study.cv.to_frame(),
        "cv_curves": study.cv.curves(),
        "cv_wins": study.cv.wins(),
        "support": study.diagnostics.summary(),
        "diagnostics": study.diagnostics.to_frame(),
        **study.details,
    }
    made["balance"] = _without_few(made["balance"], study)
    if study.selection:
        chosen = study.selection
        made |= {"best": chosen.summary(), "selection": chosen.to_frame()}
    if study.headline:
        made["e_values"] = study.headline.e_values()
        made |= {"primary": study.headline.contrast()} if study.params.primary else {}
    if fitted := study.fitted_se:
        references, times = study.params.references, study.params.contrasts.times
        gaps = pd.concat(contrasts(fitted, reference, times=times) for reference in references)
        for name, rows in {"curves": fitted.to_frame(), "means": fitted.means(), "contrasts": gaps}.items():
            made[name] = _with_fitted_errors(made[name], rows)
    if study.outcomes:
        tables = {name: outcome.to_frame() for name, outcome in study.outcomes.items()}
        made["outcomes"] = pd.concat(tables, names=["outcome"]).reset_index("outcome")
    if study.subgroups:
        made["subgroups"] = study.subgroups.to_frame()
    if study.fixed_competing:
        made["fixed_competing"] = with_intervals(study.fixed_competing, resampled)
    if study.strata:
        strata = study.strata
        parts = {name: _flag(stack(group, resampled), strata.thin[name]) for name, group in strata.curves.items()}
        made["strata"] = pd.concat(parts, names=["stratum"]).reset_index("stratum")
        folds = strata.cv.to_frame()
        made["strata_cv"] = folds[folds["stratum"].isin(list(strata.curves))].assign(estimator=strata.cv.estimator)
        made["strata_cv_curves"] = strata.cv.curves().assign(estimator=strata.cv.estimator)

    thin, disclose = study.diagnostics.thin, study.disclosure.table
    shown = {name: disclose(_flag(made[name], thin).reset_index(drop=True)) for name in DESCRIPTIONS if name in made}
    if study.strata and study.disclosure.min_count > 1 and sum(study.strata.sizes.values()) < study.cohort.n_people:
        # Taken from those of cv.csv, they would describe each fold's few people of the strata that are not shown.
        shown["strata_cv"][["train", "test", "people"]] = float("nan")
    return shown


def _with_fitted_errors(table: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    keys = list(fitted.columns.intersection(["regime", "reference", "estimator", "outcome", "time", "measure"]))
    errors = fitted.set_index(keys).filter(regex="(^|_)(se|lower|upper)$")
    return table.join(errors.rename(columns=lambda name: re.sub("(se|lower|upper)$", r"fitted_\1", name)), on=keys)


def _without_few(balance: pd.DataFrame, study: Study) -> pd.DataFrame:
    followed = balance.merge(study.diagnostics.by_time[["regime", "time", "compatible"]], how="left")["compatible"]
    return balance[followed.to_numpy() >= study.disclosure.fewest_described]


def _flag(table: pd.DataFrame, thin: dict[str, str]) -> pd.DataFrame:
    if "regime" not in table or "thin_support" in table:
        return table
    return table.assign(thin_support=table.filter(["regime", "reference"]).isin(list(thin)).any(axis=1))
