"""The person-level bootstrap."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.base.errors import AnalysisWarning, FitError, InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, MAX_REPLICATES, require_at_most
from dtrlib.base.memory import remembered
from dtrlib.base.parallel import replicate
from dtrlib.base.results import Result, normal_quantile
from dtrlib.cohorts.imputations import over_imputations
from dtrlib.estimators.curves import Curves
from dtrlib.estimators.direct import TreatedProportion
from dtrlib.weighting.weights import Weights

Resamplable = Curves | TreatedProportion
Resampler = Callable[[np.random.Generator], list[Floats] | str]


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """The replicates of some estimates. Made by `bootstrap`."""

    results: tuple[Resamplable, ...]
    replicates: int
    failed: int
    """How many resamples could not be fitted, and are left out."""
    level: float
    _draws: tuple[Floats, ...]

    def draws(self, result: Resamplable) -> Floats:
        """The replicates of `result.estimate`, along a first axis."""
        return self._values(result)[..., : result.estimate.shape[-1]]

    def covers(self, result: Resamplable) -> bool:
        return any(each is result for each in self.results)

    def means(self, curves: Curves) -> pd.DataFrame:
        """`curves.means()`, with the spread of the replicates."""
        table, estimates = curves.means(), curves.as_means(curves.time_lost)
        for name, draws in curves.as_means(self._values(curves)[..., -1]).items():
            prefix = f"{name}_".removeprefix("estimate_")
            spread = describe(draws, estimates[name], self.level)
            table = table.assign(**{prefix + column: values.ravel() for column, values in spread.items()})
        return table.drop(columns="difference_boot_replicates")

    def intervals(self, result: Resamplable) -> pd.DataFrame:
        """The result's table with standard errors, percentile intervals and the number of replicates behind each."""
        spread = describe(self.draws(result), result.estimate, self.level)
        if isinstance(result, TreatedProportion):
            for name, draws in result.exposure(self._values(result)).items():
                own = describe(draws, result.exposure(result.values)[name], self.level)
                spread |= {f"{name}_{column}": own[column] for column in ("boot_se", "boot_lower", "boot_upper")}
        return result.to_frame().assign(**{name: values.ravel() for name, values in spread.items()})

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([self.intervals(result) for result in self.results], ignore_index=True).drop_duplicates()

    def summary(self) -> pd.DataFrame:
        last = [self.intervals(result).loc[result.summary().index] for result in self.results]
        return pd.concat(last).fillna({"estimator": "treated"}).drop(columns=["se", "lower", "upper"], errors="ignore")

    def _values(self, result: Resamplable) -> Floats:
        for each, draws in zip(self.results, self._draws, strict=True):
            if each is result:
                return draws
        raise InputError("That result was not among those given to `bootstrap`.")


@remembered
def bootstrap(
    *results: Resamplable, replicates: int = 1000, seed: int = 0, jobs: int | None = None, level: float = 0.95
) -> Bootstrap:
    """Resample people, or their clusters, and refit every model, the weights' too.

    Parameters
    ----------
    results
        Estimates from one call of `fit_weights`. They share each resample, so that their contrasts are paired.
    seed
        One seed gives the same numbers whatever `jobs` is.
    jobs
        How many processes to use; -1 for all cores. None follows `joblib.parallel_config`.
    """
    normal_quantile(level)
    if not results:
        raise InputError("Give `bootstrap` the estimates to resample.")
    weights = results[0].weights
    if any(result.weights.treatment is not weights.treatment for result in results):
        raise InputError("The estimates given to `bootstrap` must come from the same weights.")
    if replicates < 2:
        raise InputError(f"The bootstrap needs at least 2 replicates, but was given {replicates}.")
    require_at_most(MAX_REPLICATES, replicates, "The number of replicates", "Use fewer.")
    size = replicates * sum(result.estimate.size for result in results)
    require_at_most(MAX_ARRAY_ENTRIES, size, "Replicates times estimates", "Use fewer replicates or regimes.")

    outcomes = replicate(_resampler(*results), replicates, seed, jobs, "Bootstrap")
    fitted = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures:
        message = f"{failures.total()} of {replicates} bootstrap replicates failed: {failures.most_common(1)[0][0]}"
        if len(fitted) < replicates / 2:
            raise FitError(message)
        warnings.warn(f"{message} The intervals use the others.", AnalysisWarning, stacklevel=2)
    draws = tuple(np.array(each) for each in zip(*fitted, strict=True))
    _warn_of_gaps(results, draws)
    return Bootstrap(results, replicates, failures.total(), level, draws)


def describe(draws: Floats, estimate: Floats, level: float) -> dict[str, Floats]:
    """The spread of the replicates that gave a number. It is withheld where most did not."""
    ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), axis=0)
    count = np.isfinite(ordered).sum(axis=0)
    usable = (count >= max(2, len(draws) / 2)) & np.isfinite(estimate)

    def quantile(share: float) -> Floats:
        # np.nanquantile loops over the estimates in Python. This is its "weibull" rule, which holds the level with few
        # draws: the kth of n leaves k / (n + 1) below it.
        place = np.clip(share * (count + 1) - 1, 0, np.maximum(count - 1, 0))
        below, above = (np.take_along_axis(ordered, end(place).astype(int)[None], 0)[0] for end in (np.floor, np.ceil))
        return below + (above - below) * (place % 1)

    spread = {
        "boot_se": np.nanstd(np.where(usable, ordered, 0), axis=0, ddof=1),
        "boot_lower": quantile((1 - level) / 2),
        "boot_upper": quantile((1 + level) / 2),
    }
    return {name: np.where(usable, values, np.nan) for name, values in spread.items()} | {"boot_replicates": count}


def _drawing_an_imputation(resamplers: Sequence[Resampler], *results: Resamplable) -> Resampler:
    # An imputation drawn at random has a variance of (1 - 1/m) B, and Rubin's rules ask for (1 + 1/m) B.
    m = len(resamplers)
    stretch = np.sqrt((m + 1) / (m - 1)) - 1
    shifts = [[stretch * (mean.imputations[j].values - mean.values) for mean in results] for j in range(m)]
    return partial(_resample_an_imputation, resamplers, shifts)


@over_imputations(_drawing_an_imputation)
def _resampler(*results: Resamplable) -> Resampler:
    return partial(_resample, [(result.statistic, result.weights) for result in results])


def _resample_an_imputation(
    resamplers: Sequence[Resampler], shifts: Sequence[Sequence[Floats]], random: np.random.Generator
) -> list[Floats] | str:
    drawn = int(random.integers(len(resamplers)))
    values = resamplers[drawn](random)
    return values if isinstance(values, str) else list(map(np.add, values, shifts[drawn]))


def _resample(
    statistics: Sequence[tuple[Callable[[Weights], Floats], Weights]], random: np.random.Generator
) -> list[Floats] | str:
    first = statistics[0][1]
    n_units = first.cohort.unit.max() + 1
    drawn = np.bincount(random.integers(n_units, size=n_units), minlength=n_units).astype(float)[first.cohort.unit]
    try:
        refitted = first.refit(drawn)
        # An estimate may have its own stratum, regimes or truncation. Those that agree share their counts.
        resampled = {weights: weights.resampled(refitted) for _, weights in statistics}
        return [statistic(resampled[weights]) for statistic, weights in statistics]
    except FitError as error:
        return str(error)


def _warn_of_gaps(results: Sequence[Resamplable], draws: Sequence[Floats]) -> None:
    worst = max(
        int((np.isnan(each[..., -1]) & np.isfinite(result.values[..., -1])).sum(axis=0).max())
        for result, each in zip(results, draws, strict=True)
    )
    if worst:
        message = (
            f"In up to {worst} of {len(draws[0])} bootstrap replicates, a regime had no estimate at the horizon "
            "because its people ran out. Its interval uses the others; the column boot_replicates counts them."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
