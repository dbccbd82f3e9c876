"""From the `data` section of the params to a person-period table."""

import hashlib
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_HORIZON, require_at_most
from dtrlib.base.packed import is_long
from dtrlib.cohorts.columns import as_numbers
from dtrlib.cohorts.imputations import for_each_imputation
from dtrlib.cohorts.names import free_name
from dtrlib.cohorts.validation import ENDINGS, Faults, locate_columns
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.files.read import read_table
from dtrlib.workbench.data.tables.dates import without_coded_dates
from dtrlib.workbench.data.tables.entry import enter
from dtrlib.workbench.data.tables.intervals import read_intervals
from dtrlib.workbench.data.tables.one_row import read_one_row
from dtrlib.workbench.data.tables.outcome import split_outcome
from dtrlib.workbench.data.tables.periods import read_periods, rows_followed
from dtrlib.workbench.data.tables.rows import UNSEEN
from dtrlib.workbench.data.tables.schema import Data, require_keys
from dtrlib.workbench.data.tables.secondary import Secondary, find_secondary
from dtrlib.workbench.data.tables.values import Rows
from dtrlib.workbench.data.timeline.cutting import NEW_VALUES, Steps
from dtrlib.workbench.data.timeline.steps import require_room
from dtrlib.workbench.data.timeline.trials import TRIAL, compact, in_trials, whole_numbers

MAX_CELLS = 400_000_000
_NAMES = {"time": "period_step", "length": "period_steps", "treatment": "treated"}
"""The columns that cutting makes, where they are not called by their role."""
_IMPUTATION = re.compile(r"[._]?(imp|imputation|imputationid|mi_m|mj)_?", re.IGNORECASE)


@dataclass(frozen=True)
class Loaded:
    """A table that is ready for `Cohort`."""

    table: pd.DataFrame
    """Indexed by the row in the user's file, whose name is in `attrs["source"]`."""
    roles: dict[str, str]
    """The column of id, time, treatment and event, and of competing and lost if there are any."""
    notes: tuple[str, ...]
    """A sentence on each decision that a reader should know of. None names a person."""
    sha256: str = ""
    steps: int = 1
    """How many steps make a period."""
    flow: pd.DataFrame | None = None
    """`step`, `excluded` and `remaining`, where some people may not be eligible."""
    stopped_treatment: int = 0
    """For how many people the treatment went back to 0, where `table` no longer shows it."""
    checked: bool = False
    """Whether rows that just stop are known to be losses."""
    period_days: float | None = None
    """The length of a period, where the times are dates."""


def load_table(
    data: Data,
    horizon: int,
    wanted: Collection[str] = (),
    endings: Endings | None = None,
    outcomes: Collection[str] = (),
    *,
    stops: bool = False,
    trials: int | None = None,
    table: pd.DataFrame | None = None,
) -> Loaded:
    """Read the table that `data` names, and cut it into steps.

    `wanted` are the words in rules and formulas, and `outcomes` the columns of all secondary outcomes. `endings`
    replace the study's own. With `stops`, treatment goes on and off. `trials` is in how many of a person's first
    periods a trial may open. A `table` that was read already stands for the file, and has no hash.
    """
    require_keys(data)
    require_at_most(MAX_HORIZON, horizon, "The horizon", "Use longer periods.")
    table, sha256 = read_data(data) if table is None else (table, "")
    source, notes = table.attrs["source"], table.attrs["notes"]
    roles = locate_columns(table, _wanted_columns(data))
    if "id" not in roles:
        roles = {"id": free_name("person", table.columns), **roles}
        copies = table[roles["imputation"]].to_numpy() if data.imputation else np.zeros(len(table))
        table = table.assign(**{roles["id"]: table.groupby(copies, dropna=False).cumcount().to_numpy() + 1})
    row_keys = [roles[role] for role in ("id", "trial", "time", "start", "imputation") if role in roles]
    column = None if data.imputation else find_imputations(table)
    if column and (data.id is None or table.duplicated(row_keys).any()):
        raise InputError(f"{source}: '{column}' seems to number multiple imputations. Name it in data.imputation.")
    if data.trial:
        _require_numbered(table, roles, trials or 0)
        trials = None  # They have been opened.
    elif data.time and _is_stacked(table, row_keys):
        raise InputError(
            f"{source} holds stacked sequential trials. Set data.trial: {TRIAL}, and give `trials` the number with "
            "which the table was made."
        )

    codes = None
    if data.outcome:
        column = roles.pop("outcome")
        flags = split_outcome(table, roles["id"], column, data.outcome)
        # The codes go, so that no model can see the outcome under another name. Messages still name their column.
        table, codes = table.drop(columns=column), table[column]
        for role, flag in flags.items():
            roles[role] = free_name(f"{column}_{role}", table.columns)
            table[roles[role]] = flag
    secondary = None
    if endings:
        table, roles, secondary = find_secondary(table, roles, codes, data, endings, wanted)

    read = partial(_from_times, wanted=wanted, outcomes=outcomes, stops=stops) if data.clock_key else _from_periods
    one = partial(read, horizon=horizon, secondary=secondary, trials=trials)
    loaded = _from_imputations(one, table, roles, data) if data.imputation else one(table, roles, data)
    table = loaded.table.copy(deep=False)
    table.attrs = {"source": source}
    return replace(loaded, table=table, notes=(*notes, *loaded.notes), sha256=sha256)


def find_imputations(table: pd.DataFrame) -> str | None:
    """A column that is named as imputation software would, and that parts the table into copies of one size."""
    for column in filter(_IMPUTATION.fullmatch, table.columns):
        sizes = table.groupby(column).size()
        if len(sizes) > 1 and sizes.iloc[-1] == sizes.iloc[-2]:
            return str(column)
    return None


def _is_stacked(table: pd.DataFrame, row_keys: list[str]) -> bool:
    """Whether rows repeat that the column of `dtr prepare` tells apart."""
    return TRIAL in table and table.duplicated(row_keys).any() and not table.duplicated([*row_keys, TRIAL]).any()


def _require_numbered(table: pd.DataFrame, roles: dict[str, str], trials: int) -> None:
    faults = Faults(table, roles)
    faults.refuse(
        "trial",
        np.flatnonzero(~np.isin(as_numbers(table[roles["trial"]]), np.arange(trials))),
        f"{{value}} is not one of the periods from 0 to {trials - 1}, in which a trial opens. Give `trials` the number "
        "with which the table was made.",
    )
    faults.raise_any()


def _from_imputations(one: Callable[..., Loaded], table: pd.DataFrame, roles: dict[str, str], data: Data) -> Loaded:
    column = roles.pop("imputation")

    def load(data: Data) -> dict[int, Loaded]:
        make = partial(one, roles=roles, data=data)
        return for_each_imputation(table, column, roles["id"], make)

    each = load(data)
    if data.clock_key and len(steps := {loaded.steps for loaded in each.values()}) > 1:
        clock = data.clock.model_copy(update={"step": data.clock.length / max(steps)})
        each = load(data.model_copy(update={data.clock_key: clock}))
    first = each[min(each)]
    note = (
        f"Every estimate was made in each of {len(each)} imputations and pooled by Rubin's rules, before any choice. "
        "Counts of people and the diagnostics of the weights describe the first."
    )
    stacked = pd.concat(loaded.table.assign(**{column: number}) for number, loaded in each.items())
    return replace(first, table=stacked, roles=first.roles | {"imputation": column}, notes=(note, *first.notes))


def _from_periods(
    table: pd.DataFrame,
    roles: dict[str, str],
    data: Data,
    horizon: int,
    secondary: Secondary | None,
    trials: int | None,
) -> Loaded:
    steps, flow, notes = data.steps_per_period or 1, None, []
    if prepared := UNSEEN in table:
        table = table[table[UNSEEN] != 1].drop(columns=UNSEEN)
    if data.entry or data.exclude or secondary or trials:
        timeline = read_periods(table, roles, data, secondary)
        rows = cast(Rows, timeline.values)
        timeline = in_trials(timeline, trials, table.columns)
        follow_up, flow = enter(timeline, rows, data)
        if trials:
            Steps(timeline, follow_up, horizon, steps, pd.Series()).require_room()
        table, roles = rows_followed(
            table, roles, rows, timeline, follow_up, horizon, retime=bool(data.entry or trials)
        )
    if steps > 1:
        periods = table[roles["id"]].nunique() + len(table) / steps
        require_room(periods, steps, lambda fits: f"A table with {fits:,} steps to a period would fit.")
        notes.append(f"Each row is a step, and {steps:,} steps make a period. Rules are read when a period opens.")
    return Loaded(table, roles, tuple(notes), steps=steps, flow=flow, checked=prepared or bool(secondary))


def _from_times(
    table: pd.DataFrame,
    roles: dict[str, str],
    data: Data,
    horizon: int,
    secondary: Secondary | None,
    wanted: Collection[str],
    outcomes: Collection[str],
    stops: bool,
    trials: int | None,
) -> Loaded:
    if data.one_row:
        timeline, notes = read_one_row(table, roles, data, wanted, secondary)
    else:
        timeline, notes = read_intervals(
            table, roles, data, None if data.entry or trials else horizon, secondary, stops=stops
        )
    assert isinstance(timeline.values, Rows)
    timeline = replace(timeline, stops=stops, values=(rows := replace(timeline.values, outcomes=outcomes)))
    timeline = in_trials(timeline, trials, table.columns)
    follow_up, flow = enter(timeline, rows, data)
    owner, steps, faults = timeline.owner, Steps.of(timeline, follow_up, horizon), Faults(table, roles)
    if data.incomplete != "lost":
        early = follow_up.person[steps.unexplained]
        faults.refuse(
            "stop",
            np.unique(owner[early] if data.one_row else rows.in_force(owner[early], timeline.followed[early])),
            f"follow-up ends at {{value}} with no event, before the horizon, which is {horizon * data.clock.length:g} "
            "after time zero. Shorten the horizon, or set data.incomplete to 'lost' to count such censoring as loss to "
            "follow-up.",
        )
        faults.raise_any()
    n_cells = (steps.periods + len(rows.person) * (steps.steps > 1)) * rows.covariates.shape[1]
    require_at_most(MAX_CELLS, n_cells, "The number of cells in periods", "Use longer periods or fewer columns.")
    runs = steps.cut(marks_new=NEW_VALUES in wanted and NEW_VALUES not in rows.covariates)
    packs = bool(trials) and is_long(len(runs.step))
    table = compact(rows.covariates, roles["id"]) if packs else rows.covariates
    whole = partial(whole_numbers, narrow=packs)
    table = runs.marked(table.iloc[rows.in_force(owner[runs.read_at[0]], runs.read_at[1])[runs.reading]])
    if timeline.trials:
        table = table.assign(**{TRIAL: whole(timeline.trials.number)[runs.person]})

    if secondary:
        roles = {role: roles[role] for role in ("id", "treatment") if role in roles}
    competes = bool(secondary[1]) if secondary else "competing" in roles
    loses = bool(secondary) or "lost" in roles or data.incomplete == "lost"
    kept = ("treatment", "event", *["competing"] * competes, *["lost"] * loses)
    clocks = {"time": runs.step, "length": runs.length} if runs.steps > 1 else {}
    made = {"period": runs.step // runs.steps, **clocks, **{role: runs.flags[role] for role in kept}}
    taken = [*table.columns, *(roles[role] for role in kept if role in roles)]
    names = {role: roles.get(role) or free_name(_NAMES.get(role, role), taken) for role in made}
    table = table.assign(**{names[role]: whole(values) for role, values in made.items()})
    roles = {"id": roles["id"], "time": names.pop("period"), **names, **({"trial": TRIAL} if trials else {})}
    said = (_describe(data, runs.steps), *runs.notes, *notes)
    days = timeline.pace.period if timeline.pace.seconds else None
    return Loaded(table, roles, said, "", runs.steps, flow, runs.stopped_treatment, checked=True, period_days=days)


def _describe(data: Data, steps: int) -> str:
    period, unit = data.clock.length, " days" * isinstance(data.clock.period, str)
    periods = f"Follow-up was cut into periods of length {period:g}{unit}"
    if steps == 1:
        return f"{periods}, with the covariates at each period's start."
    return (
        f"{periods}, and each of those into {steps:,} steps of {period / steps:g}{unit}. Rules are read when a period "
        "opens; covariates, starts and outcomes follow the steps."
    )


def _wanted_columns(data: Data) -> dict[str, str]:
    wanted = {role: getattr(data, role) for role in ("id", "trial", "time", "treatment", *ENDINGS, "imputation")}
    if data.outcome:
        wanted["outcome"] = data.outcome.column
    if data.start_stop:
        wanted |= {"start": data.start_stop.start, "stop": data.start_stop.stop}
    if data.one_row:
        wanted |= {"start": data.one_row.started_at, "treated": data.one_row.treated_at, "stop": data.one_row.ended_at}
        wanted |= {"stay": data.one_row.stay_ended_at, "stopped": data.one_row.stopped_at}
    return {role: name for role, name in wanted.items() if name is not None}


def read_data(data: Data) -> tuple[pd.DataFrame, str]:
    """The table as its file has it, and the file's hash."""
    if data.path is None:
        table = stanford_heart()
        return table, hashlib.sha256(table.to_csv(lineterminator="\n").encode()).hexdigest()
    wanted = _wanted_columns(data)
    keep_codes = [wanted[role] for role in ("time", "start", "treated", "stopped", "stop", "stay") if role in wanted]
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
        missing_codes=data.missing_codes,
        recode=data.recode,
    )
    with data.path.open("rb") as file:
        return without_coded_dates(table, data), hashlib.file_digest(file, "sha256").hexdigest()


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
