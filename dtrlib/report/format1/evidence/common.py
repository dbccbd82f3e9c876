"""Look-ups that several chapters share."""

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.inference.selection import Selection
from dtrlib.studies.study import Study


def selection(study: Study) -> Selection:
    assert study.selection, "`begin` refuses a study without a best regime."
    return study.selection


def shown(study: Study) -> list[str]:
    return [*study.featured, OBSERVED]


def curves(study: Study, estimator: str = "aj", table: str = "curves") -> pd.DataFrame:
    """An estimator's rows, with the bootstrap's interval where it has none of its own."""
    rows = study.table(table)
    rows = rows[rows["estimator"] == estimator]
    if "boot_lower" in rows:
        rows = rows.fillna({"lower": rows["boot_lower"], "upper": rows["boot_upper"]})
    return rows


def at_horizon(rows: pd.DataFrame, outcome: str = "event") -> pd.DataFrame:
    """The rows of the last time, which can be looked up by regime."""
    last = rows[rows["time"] == rows["time"].max()]
    last = last[last["outcome"] == outcome] if "outcome" in last else last
    return last.set_index(last["regime"].rename(None))


def ranked(study: Study) -> list[str]:
    """Every regime of a short list in its own order, or of a long one from the lowest risk up."""
    names = list(study.weights.names[:-1])
    if names == study.featured:
        return names
    return list(pd.Series(study.curves["aj"].candidates, index=names).sort_values(kind="stable").index)


def with_truth(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows at the horizon, with the simulator's true risk if there is one."""
    if not study.has("truth"):
        return rows
    return rows.assign(truth=rows["regime"].map(at_horizon(study.table("truth"))["estimate"]))
