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
    pairs = curves.against(reference)
    measures = {"difference": pairs.differences(curves.level), "ratio": pairs.ratios(curves.level)}
    intervals = {
        measure: {name: it[..., :-1, 0] for name, it in columns.items()} for measure, columns in measures.items()
    }
    if bootstrap:
        for measure, draws in _compare(bootstrap.draws(curves), curves.weights.index(reference)).items():
            intervals[measure] |= describe(draws, intervals[measure]["estimate"], bootstrap.level)

    tables = []
    for measure, columns in intervals.items():
        table = curves.tidy(**columns).assign(estimator=curves.estimator)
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
