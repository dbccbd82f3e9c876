"""Turns one column of outcome codes into flags."""

import numpy as np
import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.cohorts.names import plain
from dtrlib.cohorts.validation import ENDINGS, Faults
from dtrlib.workbench.data.tables.schema import Code, Outcome


def split_outcome(table: pd.DataFrame, id_column: str, column: str, outcome: Outcome) -> dict[str, np.ndarray]:
    """A flag for each ending that has codes. Where the cell is empty and no code says what that means, it is NaN."""
    meanings: dict[object, str] = {}
    for meaning in (*ENDINGS, "no_event"):
        for code in getattr(outcome, meaning):
            earlier = meanings.setdefault(_key(code), meaning)
            if earlier != meaning and meaning in outcome.model_fields_set:
                raise InputError(f"data.outcome gives the code {code!r} to both {earlier} and {meaning}. Keep one.")

    codes, distinct = pd.factorize(table[column])
    found = np.array([*(meanings.get(_key(code), "unknown") for code in distinct), meanings.get(None, "empty")])
    faults = Faults(table, {"id": id_column, "outcome": column})
    problem = "{value} is not a known code. List it in data.outcome, under event, competing, lost or no_event."
    faults.refuse("outcome", np.flatnonzero((found == "unknown")[codes]), problem)
    faults.raise_any()
    endings = [ending for ending in ENDINGS if getattr(outcome, ending)]
    return {ending: np.where(found == "empty", np.nan, found == ending)[codes] for ending in endings}


def flag_of_code(values: pd.Series, outcome: Outcome, code: str) -> np.ndarray | None:
    """Where the column holds this code, unless it is none of those that `outcome` lists."""
    known = {_key(each) for meaning in (*ENDINGS, "no_event") for each in getattr(outcome, meaning)}
    if _key(code) not in known:
        return None
    codes, distinct = pd.factorize(values)
    return np.array([*(_key(each) == _key(code) for each in distinct), 0 if None in known else np.nan])[codes]


def _key(code: Code) -> object:
    """The same key for 2, 2.0 and "02", and for "Died" and "died"."""
    if code is None or code == "":
        return None
    try:
        return float(code)
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(plain(code), plain(code))
