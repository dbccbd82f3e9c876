"""Cross-validation of the choice of a regime, section 3 of the paper."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import AnalysisWarning, FitError, InputError
from dtrlib.base.limits import MAX_FOLDS, MAX_REPLICATES, require_at_most
from dtrlib.base.progress import progress
from dtrlib.base.results import OUTCOMES, Result, tidy
from dtrlib.cohorts.strata import distinct_rows, stratify
from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.diagnostics import captions
from dtrlib.estimators.hazard_model import HazardModel
from dtrlib.estimators.incidence import empirical_incidence, lowest
from dtrlib.estimators.msm import MarginalStructuralModel
from dtrlib.models.learners import deal_folds
from dtrlib.weighting.weights import Weights

if TYPE_CHECKING:
    import altair as alt

_MOST_COHORTS = 100
"""A weight that stands for more than this many whole cohorts comes from separation."""


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result):
    """What choosing the best regime achieves in people who played no part in the choice."""

    weights: Weights
    estimator: str
    folds: pd.DataFrame
    curve: Floats
    """Equation (4) at every time, of shape (outcome, time)."""
    in_sample_curve: Floats
    """The curve of the choice made on, and measured in, everyone."""
    failed: int
    """How many folds gave no estimate, and are left out of `curve`."""

    @property
    def risk(self) -> float:
        return float(self.curve[0, -1])

    @property
    def in_sample_risk(self) -> float:
        return float(self.in_sample_curve[0, -1])

    @property
    def optimism(self) -> float:
        """How much lower the best regime's risk looks for having been chosen on the same data."""
        return self.risk - self.in_sample_risk

    def to_frame(self) -> pd.DataFrame:
        """The regime chosen for each fold (and stratum), and its risk in the training and test parts."""
        return self.folds.copy()

    def curves(self) -> pd.DataFrame:
        axes = {"outcome": OUTCOMES, "time": range(1, self.curve.shape[1] + 1)}
        return tidy(axes, cross_validated=self.curve, in_sample=self.in_sample_curve)

    def wins(self) -> pd.DataFrame:
        """How often each regime was chosen."""
        strata = [column for column in ["stratum"] if column in self.folds]
        wins = self.folds.groupby([*strata, "regime"], sort=False).size().rename("wins").reset_index()
        wins["share"] = wins["wins"] / len(self.folds.drop_duplicates(["repeat", "fold"]))
        return wins.sort_values([*strata, "wins"], ascending=[*(True for _ in strata), False], kind="stable")

    def summary(self) -> pd.DataFrame:
        values = {"in_sample": self.in_sample_risk, "cross_validated": self.risk, "optimism": self.optimism}
        return pd.DataFrame([values | {"failed_folds": self.failed}])

    def plot(self) -> "alt.TopLevelMixin":
        """The cross-validated curve beside the in-sample one and usual care."""
        from dtrlib.display import plots  # Altair is slow to import.

        aj = aalen_johansen(self.weights)
        best = aj.best if self.estimator == "aj" and "stratum" not in self.folds else None
        words, _ = captions(self.weights, [aj.best] if aj.best else [])
        return plots.cross_validation_curves(self.curves(), aj.to_frame(), words, best)


@dataclass(frozen=True, eq=False)
class _Chooser:
    """Picks and measures a regime for each stratum, from counts by group. A stratum is a set of groups."""

    model: HazardModel | None
    group: Ints
    membership: Floats
    """Of shape (stratum, group)."""

    def curves(self, counts: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Curves of shape (stratum, regime, outcome, time), and the risks by which a regime may be chosen."""
        empirical = empirical_incidence(np.einsum("sg,rgko->srko", self.membership, counts))[0]
        curves = self.model.curves(counts, self.membership * sizes) if self.model else empirical
        return curves, np.where(np.isnan(empirical), np.nan, curves)[..., 0, -1]

    def combine(self, curves: Floats, choices: list[int | None], sizes: Floats) -> Floats:
        """The curve of a population in which each stratum follows its own choice."""
        shares = self.membership @ sizes / sizes.sum()
        chosen = np.array([_pick(curves[stratum], choice) for stratum, choice in enumerate(choices)])
        return np.tensordot(shares[shares > 0], chosen[shares > 0], axes=1)


def cross_validate(
    weights: Weights,
    *,
    folds: int | str = 5,
    repeats: int = 1,
    seed: int = 0,
    msm: MarginalStructuralModel | None = None,
    strata: Sequence[str] = (),
    refit_weights: bool = False,
) -> CrossValidation:
    """Choose the best regime without each fold, and measure it on that fold.

    Parameters
    ----------
    folds
        How many folds to deal people into at random, or a column that names each person's.
    repeats
        How many times to deal them.
    msm
        Choose and measure with this model, refitted to each part, in place of Aalen-Johansen.
    strata
        Baseline columns. Each stratum gets its own choice.
    refit_weights
        Fit the weights' models to each training part, and not once to everyone.
    """
    members = stratify(weights.cohort, strata)
    chooser = _make_chooser(msm.model if msm else None, np.array(list(members.values())), weights, strata)
    n_groups = chooser.membership.shape[1]
    stabilizer = msm.model.stabilizer(weights)[..., None] if msm else 1.0

    rows: list[tuple[Any, ...]] = []
    measured = []
    deals = list(_deal(weights, folds, repeats, seed))
    with progress("Cross-validation", sum(len(labels) for _, labels in deals)) as advance:
        for repeat, (fold_of, labels) in enumerate(deals, start=1):
            cell = fold_of * n_groups + chooser.group
            sizes = np.bincount(cell, weights.multiplicity, len(labels) * n_groups).reshape(-1, n_groups).astype(float)
            counts = None
            for fold, label in enumerate(labels):
                others = np.arange(len(labels)) != fold
                try:
                    if refit_weights:
                        trained = weights.refit(weights.multiplicity * others[fold_of])
                        stabilizer = msm.model.stabilizer(trained)[..., None] if msm else 1.0
                        counts = replace(trained, multiplicity=weights.multiplicity).count_by(cell, sizes.size)
                    elif counts is None:
                        counts = weights.count_by(cell, sizes.size)
                    by_fold = counts.reshape(len(counts), *sizes.shape, -1, 3)
                    _, train = chooser.curves(by_fold[:, others].sum(axis=1) * stabilizer, sizes[others].sum(axis=0))
                    test, _ = chooser.curves(by_fold[:, fold] * stabilizer, sizes[fold])
                    if refit_weights:
                        # The training part called someone's decision impossible, so they alone would be the estimate.
                        swamped = by_fold[:, fold].max(axis=(1, 2, 3)) > _MOST_COHORTS * sizes.sum()
                        test[:, swamped | (swamped.any() and msm is not None)] = np.nan
                except FitError:
                    test = np.full((len(members), len(weights.regimes), 2, weights.cohort.horizon), np.nan)
                    train = test[..., 0, -1]
                choices = [lowest(risks) for risks in train]
                measured.append(chooser.combine(test, choices, sizes[fold]))
                people = (chooser.membership @ sizes[fold]).astype(int)
                for index, (stratum, choice) in enumerate(zip(members, choices, strict=True)):
                    name = None if choice is None else weights.names[choice]
                    risks = _pick(np.column_stack([train[index], test[index, :, 0, -1]]), choice)
                    rows.append((repeat, label, stratum, name, *risks, people[index]))
                advance(1)

    everyone = np.bincount(chooser.group, weights.multiplicity, n_groups).astype(float)
    all_counts = msm.model.count(weights) if msm else weights.count_by(chooser.group, n_groups)
    curves, risks = chooser.curves(all_counts, everyone)
    in_sample = chooser.combine(curves, [lowest(each) for each in risks], everyone)

    table = pd.DataFrame(rows, columns=["repeat", "fold", "stratum", "regime", "train", "test", "people"])
    curve, failed = _average(np.array(measured), "Cross-validation by stratum" if strata else "Cross-validation")
    estimator = "msm" if msm else "aj"
    return CrossValidation(
        weights, estimator, table if strata else table.drop(columns="stratum"), curve, in_sample, failed
    )


def _make_chooser(model: HazardModel | None, members: Any, weights: Weights, strata: Sequence[str]) -> _Chooser:
    if model is None:
        return _Chooser(None, members.argmax(axis=0), np.eye(len(members)))
    if not set(weights.cohort.baseline(strata, "strata")) <= model.adjusts_for:
        raise InputError("To choose a regime for each stratum by the MSM, its formula must use the strata's columns.")
    first = np.unique(model.pattern, return_index=True)[1]
    return _Chooser(model, model.pattern, members[:, first].astype(float))


def _deal(weights: Weights, folds: int | str, repeats: int, seed: int) -> Iterator[tuple[Ints, list[Any]]]:
    """For each repeat, each person's fold and the folds' labels."""
    cohort = weights.cohort
    if repeats < 1 or (isinstance(folds, str) and repeats > 1):
        raise InputError(f"Repeats must be at least 1, and just 1 when a column fixes the folds, but were {repeats}.")
    if isinstance(folds, str):
        fold_of, values = distinct_rows(cohort.baseline([folds], "cv.fold_column"))
        _check_folds(len(values), cohort.n_people)
        yield fold_of, list(values.iloc[:, 0].convert_dtypes())
        return
    _check_folds(folds, cohort.n_people)
    require_at_most(MAX_REPLICATES, folds * repeats, "Folds times repeats", "Use fewer repeats.")
    random = np.random.default_rng(seed)
    for _ in range(repeats):
        yield deal_folds(cohort.n_people, folds, random), list(range(1, folds + 1))


def _check_folds(folds: int, n_people: int) -> None:
    most = min(MAX_FOLDS, n_people)
    if not 2 <= folds <= most:
        raise InputError(f"Cross-validation of {n_people:,} people needs from 2 to {most} folds, but had {folds:,}.")


def _pick(by_regime: Floats, choice: int | None) -> Floats:
    return np.full_like(by_regime[0], np.nan) if choice is None else by_regime[choice]


def _average(curves: Floats, title: str) -> tuple[Floats, int]:
    usable = np.isfinite(curves[:, 0, -1])
    failed = int(np.count_nonzero(~usable))
    if failed:
        message = (
            f"{title} has no estimate in {failed} of {len(curves)} folds, because too few people follow the chosen "
            "regime there or a model cannot be fitted. It averages the other folds, which may bias it; use fewer folds."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    return curves[usable].mean(axis=0) if usable.any() else np.full_like(curves[0], np.nan), failed
