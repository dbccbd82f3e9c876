"""From the `data` section of the params to a person-period table."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from dtrlib.data.datasets import stanford_heart
from dtrlib.data.files import read_table
from dtrlib.data.outcome import split_outcome
from dtrlib.data.schema import Data
from dtrlib.data.start_stop import cut_into_periods
from dtrlib.errors import Problems
from dtrlib.limits import MAX_HORIZON, require_at_most
from dtrlib.names import plain
from dtrlib.validation import ENDINGS, locate_columns


@dataclass(frozen=True)
class Loaded:
    """A table that is ready for `Cohort`."""

    table: pd.DataFrame
    """Indexed by the row in the user's file, whose name is in `attrs["source"]`."""
    roles: dict[str, str]
    """The column of id, time, treatment and event, and of competing and lost if there are any."""
    notes: tuple[str, ...]
    """A sentence on each decision that a reader should know of. None names a person."""
    sha256: str


def load_table(data: Data, horizon: int) -> Loaded:
    """Read the table that `data` names, with flags for outcome codes and periods for start-stop rows."""
    require_keys(data)
    require_at_most(MAX_HORIZON, horizon, "The horizon", "Use longer periods.")
    table, sha256 = _read(data)
    periods, roles, notes = to_periods(table, data, horizon)
    periods.attrs = {"source": table.attrs["source"]}
    return Loaded(periods, roles, tuple(notes), sha256)


def to_periods(table: pd.DataFrame, data: Data, horizon: int) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The person-period form of a table from `read_table`, its roles, and the notes so far."""
    notes = list(table.attrs["notes"])
    roles = locate_columns(table, _wanted_columns(data))

    if data.outcome:
        column = roles.pop("outcome")
        flags = split_outcome(table, roles["id"], column, data.outcome)
        # The codes go, so that no model can see the outcome under another name. Messages still name their column.
        table = table.drop(columns=column)
        for role, flag in flags.items():
            roles[role] = _free_name(f"{column}_{role}", table.columns)
            table[roles[role]] = flag

    if data.start_stop:
        periods = cut_into_periods(
            table, roles, data.start_stop.period, horizon, allow_incomplete=data.incomplete == "lost"
        )
        taken = [*periods.covariates.columns, *(roles[role] for role in periods.flags if role in roles)]
        made = {"time": periods.time, **periods.flags}
        defaults = {"time": _free_name("period", taken), "lost": _free_name("lost", taken)}
        roles = {role: (defaults | roles)[role] for role in ("id", *made)}
        table = periods.covariates.assign(**{roles[role]: values for role, values in made.items()})
        notes += periods.notes
    return table, roles, notes


def require_keys(data: Data) -> None:
    """Refuse a `data` section that lacks a key that a table needs, or gives two alternatives."""
    problems = Problems()
    for key, meaning in (("id", "identifies a person"), ("treatment", "marks the start of treatment")):
        if getattr(data, key) is None:
            problems.add(f"data.{key} is missing. Name the column that {meaning}.")
    for key, other, advice in (
        ("path", "dataset", "Name the file that holds the table."),
        ("time", "start_stop", "Name the column that counts periods, or give data.start_stop for intervals."),
        ("event", "outcome", "Name the column that flags the event, or give data.outcome for a column of codes."),
    ):
        if getattr(data, key) is None and getattr(data, other) is None:
            problems.add(f"data.{key} is missing. {advice}")
        elif getattr(data, key) is not None and getattr(data, other) is not None:
            problems.add(f"data.{key} and data.{other} are alternatives. Keep one.")
    for key in ("competing", "lost"):
        if getattr(data, key) and data.outcome and getattr(data.outcome, key):
            problems.add(f"data.{key} and data.outcome.{key} are alternatives. Keep one.")
    problems.raise_any()


def _wanted_columns(data: Data) -> dict[str, str]:
    wanted = {role: getattr(data, role) for role in ("id", "time", "treatment", *ENDINGS)}
    if data.outcome:
        wanted["outcome"] = data.outcome.column
    if data.start_stop:
        wanted |= {"start": data.start_stop.start, "stop": data.start_stop.stop}
    return {role: name for role, name in wanted.items() if name is not None}


def _read(data: Data) -> tuple[pd.DataFrame, str]:
    if data.path is None:
        table = stanford_heart()
        return table, hashlib.sha256(table.to_csv(lineterminator="\n").encode()).hexdigest()
    wanted = _wanted_columns(data)
    keep_codes = [wanted[role] for role in ("time", "start", "stop") if role in wanted]
    if data.outcome and not isinstance(data.outcome.event[0], str):
        keep_codes.append(data.outcome.column)
    table = read_table(
        data.path,
        id=data.id,
        categorical=[*data.categorical, *([data.outcome.column] if data.outcome else [])],
        encoding=data.encoding,
        decimal=data.decimal,
        sheet=data.sheet,
        value_labels=data.value_labels,
        keep_codes=keep_codes,
    )
    with data.path.open("rb") as file:
        return table, hashlib.file_digest(file, "sha256").hexdigest()


def _free_name(name: str, taken: Collection[str]) -> str:
    while plain(name) in map(plain, taken):
        name += "_"
    return name
