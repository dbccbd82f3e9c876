"""Cross-validation of the choice of a regime, section 3 of the paper."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dtrlib import display
from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.limits import MAX_FOLDS, MAX_REPLICATES, require_at_most
from dtrlib.base.memory import remembered
from dtrlib.base.progress import progress
from dtrlib.base.results import OBSERVED, OUTCOMES, Result, tidy
from dtrlib.cohorts.strata import distinct_rows, stratify
from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table
from dtrlib.estimators.aalen_johansen import aalen_johansen
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.doubly_robust import DoublyRobust
from dtrlib.estimators.estimate import lowest
from dtrlib.estimators.msm import MarginalStructuralModel
from dtrlib.inference.folds import Fold, estimate_by_fold
from dtrlib.models.learners import deal_folds
from dtrlib.weighting.weights import Weights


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
    dr: DoublyRobust | None = None
    fold_column: str | None = None
    refitted: bool = False

    @property
    def risk(self) -> float:
        return float(self.curve[0, -1])

    @property
    def in_sample_risk(self) -> float:
        return float(self.in_sample_curve[0, -1])

    @property
    def optimism(self) -> float:
        """How much lower the best regime's risk looks for having been chosen on the same data; if higher, negative."""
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

    @cached_property
    def risks(self) -> Curves:
        """The curves from which its charts take usual care, the regimes and their colours."""
        return self.dr or aalen_johansen(self.weights)

    def describe(self) -> Finding:
        """The optimism, how the folds were made, and which regimes won."""
        words, usual, say = self.risks.words(), self.risks.risk(OBSERVED), display.findings
        said = say.cross_validation(self.summary().iloc[0], usual, self.estimator, words, len(self.folds))
        how = say.folding(self.folds, self.fold_column, self.estimator, self.refitted, words)
        return said + Finding.of("", how, say.wins(self.wins().set_index("regime")["wins"], len(self.folds), words))

    def table_wins(self) -> Table:
        """How often each regime was chosen."""
        return display.doubts.wins(self.wins(), self.risks.words())

    def plot(self, risks: Curves | None = None) -> "display.charts.Chart":
        """The cross-validated curve beside the in-sample one and usual care's, which `risks` may supply.

        Where only some times were estimated, it shows the three risks at the horizon.
        """
        risks = risks or self.risks
        best = risks.best if self.estimator == risks.estimator and "stratum" not in self.folds else None
        return display.plots.cross_validation_curves(
            self.curves(), risks.to_frame(), risks.words(), best, risks.has_gaps
        )

    def table(self) -> Table:
        """The choice for each fold of the first deal, and its risk there."""
        return display.summaries.folds(self.to_frame(), self.risks.support.words())


@remembered
def cross_validate(
    weights: Weights,
    *,
    folds: int | str = 5,
    repeats: int = 1,
    seed: int = 0,
    msm: MarginalStructuralModel | None = None,
    strata: Sequence[str] = (),
    refit_weights: bool = False,
    dr: DoublyRobust | None = None,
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
    dr
        Choose and measure with this estimator. A part's estimate is the whole's, moved by its people's influences,
        which is to first order what refitting every model would give. So `refit_weights` changes nothing.
    """
    if msm and dr:
        raise InputError("Cross-validation goes by one estimator. Give `msm` or `dr`, and not both.")
    members, (deals, labels) = stratify(weights.cohort, strata), _deal(weights, folds, repeats, seed)
    estimates = estimate_by_fold(weights, deals, strata, msm, dr, refit_weights)
    stratum, sign = np.argmax(list(members.values()), axis=0), weights.cohort.sign

    def choose(part: Fold, people: Floats) -> tuple[list[int | None], Floats, Floats]:
        """Each stratum's choice and size, and the curve of these people when each follows their stratum's."""
        choices = [lowest(sign * risks) for risks in part.choose_by]
        sizes = np.bincount(stratum, people, len(members)).astype(float)
        chosen = np.array([_pick(curves, choice) for curves, choice in zip(part.curves, choices, strict=True)])
        return choices, sizes, np.tensordot(sizes[sizes > 0] / sizes.sum(), chosen[sizes > 0], axes=1)

    rows: list[tuple[Any, ...]] = []
    measured = []
    in_sample = choose(next(estimates), weights.multiplicity)[2]
    with progress("Cross-validation", len(deals) * len(labels)) as advance:
        for repeat, fold_of in enumerate(deals, start=1):
            for fold, part in enumerate(islice(estimates, len(labels))):
                choices, sizes, curve = choose(part, weights.multiplicity * (fold_of == fold))
                measured.append(curve)
                for index, (title, choice) in enumerate(zip(members, choices, strict=True)):
                    name = None if choice is None else weights.names[choice]
                    risks = _pick(np.column_stack([part.choose_by[index], part.curves[index, :, 0, -1]]), choice)
                    rows.append((repeat, labels[fold], title, name, *risks, int(sizes[index])))
                advance(1)

    table = pd.DataFrame(rows, columns=["repeat", "fold", "stratum", "regime", "train", "test", "people"])
    curve, failed = _average(np.array(measured), "Cross-validation by stratum" if strata else "Cross-validation")
    estimator = "dr" if dr else "msm" if msm else "aj"
    table, column = table if strata else table.drop(columns="stratum"), folds if isinstance(folds, str) else None
    return CrossValidation(weights, estimator, table, curve, in_sample, failed, dr, column, refit_weights)


def _deal(weights: Weights, folds: int | str, repeats: int, seed: int) -> tuple[Ints, list[Any]]:
    """Each person's fold in each repeat, and the folds' labels."""
    cohort = weights.cohort
    if repeats < 1 or (isinstance(folds, str) and repeats > 1):
        raise InputError(f"Repeats must be at least 1, and just 1 when a column fixes the folds, but were {repeats}.")
    if isinstance(folds, str):
        fold_of, values = distinct_rows(cohort.baseline([folds], "cv.fold_column"))
        _check_folds(len(values), cohort.n_people)
        if cohort.cluster and pd.Series(fold_of).groupby(cohort.unit).nunique().max() > 1:
            raise InputError(f"The folds of '{folds}' split clusters of '{cohort.cluster}'. Keep each in one fold.")
        return fold_of[None], list(values.iloc[:, 0].convert_dtypes())
    _check_folds(folds, cohort.unit.max() + 1)
    require_at_most(MAX_REPLICATES, folds * repeats, "Folds times repeats", "Use fewer repeats.")
    random = np.random.default_rng(seed)
    deals = [deal_folds(cohort.unit, folds, random).astype(np.int8) for _ in range(repeats)]
    return np.array(deals), list(range(1, folds + 1))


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
