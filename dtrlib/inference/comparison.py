"""Risk differences and ratios between regimes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, ratio
from dtrlib.base.results import OBSERVED
from dtrlib.estimators.curves import Curves, check_times
from dtrlib.inference.resampling import Bootstrap, describe


def contrasts(
    curves: Curves,
    reference: str = OBSERVED,
    *,
    times: Sequence[int] | None = None,
    bootstrap: Bootstrap | None = None,
) -> pd.DataFrame:
    """Each regime against a reference, at these times or at all.

    The same people stand behind both curves, so the intervals are paired: they use the covariance of the two, or
    their difference within each resample. A ratio's interval is symmetric on the log scale, and its `se` is that of
    the ratio itself.
    """
    base = curves.weights.index(reference)
    risk, variance = curves.estimate, curves.se**2
    covariance = curves.jackknife.covariance_with(base)[..., :-1] if curves.jackknife else np.nan

    estimates = _compare(risk, base)
    inverse = ratio(1, risk, empty=np.nan)
    se = _root(variance + variance[base] - 2 * covariance)
    log_se = _root(variance * inverse**2 + (variance * inverse**2)[base] - 2 * covariance * inverse * inverse[base])
    multiple = curves.multiple(se, lambda each: each.estimate - each.estimate[base])
    log_multiple = curves.multiple(log_se, lambda each: each.estimate * inverse - (each.estimate * inverse)[base])
    with np.errstate(over="ignore"):
        fold = np.exp(log_multiple * log_se)
    difference, quotient = estimates["difference"], estimates["ratio"]
    intervals = {
        "difference": {"se": se, "lower": difference - multiple * se, "upper": difference + multiple * se},
        "ratio": {"se": quotient * log_se, "lower": quotient / fold, "upper": quotient * fold},
    }
    if bootstrap:
        for measure, draws in _compare(bootstrap.draws(curves), base).items():
            intervals[measure] |= describe(draws, estimates[measure], bootstrap.level)

    tables = []
    for measure, columns in intervals.items():
        table = curves.tidy(estimate=estimates[measure], **columns).assign(estimator=curves.estimator)
        table.insert(1, "reference", reference)
        table.insert(5, "measure", measure)
        tables.append(table[table["regime"] != reference])
    result = pd.concat(tables).sort_index(kind="stable")
    if times is not None:
        result = result[result["time"].isin(check_times(times, curves.weights.cohort.horizon))]
    return result.reset_index(drop=True)


def _compare(risks: Floats, base: int) -> dict[str, Floats]:
    reference = risks[..., [base], :, :]
    return {"difference": risks - reference, "ratio": ratio(risks, reference, empty=np.nan)}


def _root(variance: Floats) -> Floats:
    return np.sqrt(np.maximum(variance, 0))
