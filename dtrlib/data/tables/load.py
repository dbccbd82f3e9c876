"""From the `data` section of the params to a person-period table."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_HORIZON, require_at_most
from dtrlib.cohorts.names import plain
from dtrlib.cohorts.validation import ENDINGS, locate_columns
from dtrlib.data.files.read import read_table
from dtrlib.data.tables.outcome import split_outcome
from dtrlib.data.tables.schema import Data, require_keys
from dtrlib.data.tables.start_stop import cut_into_periods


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
    steps: int = 1
    flow: pd.DataFrame | None = None


def load_table(data: Data, horizon: int) -> Loaded:
    """Read the table that `data` names, with flags for outcome codes and periods for start-stop rows."""
    require_keys(data)
    require_at_most(MAX_HORIZON, horizon, "The horizon", "Use longer periods.")
    table, sha256 = read_data(data)
    periods, roles, notes = to_periods(table, data, horizon)
    return Loaded(periods, roles, tuple(notes), sha256)


def to_periods(table: pd.DataFrame, data: Data, horizon: int) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The person-period form of a table from `read_table`, its roles, and the notes so far."""
    source, notes = table.attrs["source"], list(table.attrs["notes"])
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
    table = table.copy(deep=False)
    table.attrs = {"source": source}
    return table, roles, notes


def _wanted_columns(data: Data) -> dict[str, str]:
    wanted = {role: getattr(data, role) for role in ("id", "time", "treatment", *ENDINGS)}
    if data.outcome:
        wanted["outcome"] = data.outcome.column
    if data.start_stop:
        wanted |= {"start": data.start_stop.start, "stop": data.start_stop.stop}
    return {role: name for role, name in wanted.items() if name is not None}


def read_data(data: Data) -> tuple[pd.DataFrame, str]:
    """The table as its file has it, and the file's hash."""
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


def stanford_heart() -> pd.DataFrame:
    """The Stanford heart transplant programme (Crowley and Hu, 1977) in start-stop form, timed in days."""
    try:
        from lifelines.datasets import load_stanford_heart_transplants
    except ImportError:
        raise InputError("The Stanford heart data come with lifelines. Run `pip install lifelines`.") from None
    table = load_stanford_heart_transplants()
    # lifelines stores age minus 48, on which a rule such as `age < 50` would hold for everyone.
    table["age"] += 48
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    table.attrs = {
        "source": "stanford_heart",
        "notes": ("Age is in years: the 48 that the source subtracts is added.",),
    }
    return table


def _free_name(name: str, taken: Collection[str]) -> str:
    while plain(name) in map(plain, taken):
        name += "_"
    return name
