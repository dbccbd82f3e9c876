"""A tiny hospital for tests. Times are hours from admission, and a period is 10 hours."""

import pandas as pd

from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records

SOURCES = {
    "lab": {"file": "lab.csv", "time": "hour", "value": "value"},
    "treated": {"file": "drug.csv", "time": "hour"},
    "died": {"file": "stays.csv", "where": "status == 'dead'", "time": "hours"},
    "left": {"file": "stays.csv", "where": "status == 'home'", "time": "hours"},
    "lost": {"file": "stays.csv", "where": "status == 'moved'", "time": "hours"},
}
STAYS = {"file": "stays.csv", "id": "stay", "end": "hours", "time_format": "hours"}


def section(*, source=None, sources=None, **keys):
    """The hospital's `records:`. `source` changes keys of the source `lab`."""
    base = {
        "period": "10h",
        "step": "10h",
        "stays": STAYS,
        "sources": SOURCES | {"lab": SOURCES["lab"] | (source or {})} | (sources or {}),
        "variables": {"x": {"last": "lab"}},
        "treatment": "treated",
        "event": "died",
        "competing": "left",
        "lost": "lost",
    }
    return Records.model_validate(base | keys)


def tables(stays=((1, 35, "home"),), lab=((1, 0, 5),), drug=()):
    """Rows of (stay, hours, status), (stay, hour, value) and (stay, hour), or whole data frames."""
    given = {
        "stays.csv": (stays, ["stay", "hours", "status"]),
        "lab.csv": (lab, ["stay", "hour", "value"]),
        "drug.csv": (drug, ["stay", "hour"]),
    }
    return {
        name: rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows), columns=columns)
        for name, (rows, columns) in given.items()
    }


def run(*, horizon=10, **keys):
    """Prepare the hospital. `stays`, `lab` and `drug` give rows; the other keys go to `section`."""
    rows = {name: keys.pop(name) for name in ("stays", "lab", "drug") if name in keys}
    return prepare(section(**keys), horizon, tables(**rows))


def column(prepared, name):
    """A column as a list, with None for missing."""
    return [None if pd.isna(value) else value for value in prepared.table[name]]


def steps(prepared):
    """How many stays each step of the flow excluded, where it excluded any."""
    return {step: count for step, count, _ in prepared.flow.itertuples(index=False) if count}


def dropped(prepared):
    return {(source, problem): count for source, problem, _, count in prepared.dropped.itertuples(index=False)}
