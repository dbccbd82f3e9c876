"""Carries out a `records:` section."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Ints
from dtrlib.base.errors import AnalysisWarning, InputError, Problems
from dtrlib.base.limits import MAX_HORIZON
from dtrlib.base.packed import is_long
from dtrlib.cohorts.missing import Fill
from dtrlib.cohorts.names import find_column, free_name
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.records.absent import find_absent, lacks_its_time, warn_of_absent
from dtrlib.workbench.data.records.audit import Audit
from dtrlib.workbench.data.records.clock import Clock
from dtrlib.workbench.data.records.definitions import Definitions
from dtrlib.workbench.data.records.describe import describe
from dtrlib.workbench.data.records.files import Folder
from dtrlib.workbench.data.records.follow import Stays
from dtrlib.workbench.data.records.forms import in_their_form
from dtrlib.workbench.data.records.moments import Series
from dtrlib.workbench.data.records.reading import Reading
from dtrlib.workbench.data.records.schema import Records
from dtrlib.workbench.data.records.sources import Part, SourceData, read_sources
from dtrlib.workbench.data.records.spells import tell_spells_apart
from dtrlib.workbench.data.records.stays import NAME, StayReader, StayTable
from dtrlib.workbench.data.records.variable_schema import SUMMARIES
from dtrlib.workbench.data.records.variables import History
from dtrlib.workbench.data.records.zero_stops import warn_of_overlap, with_ends
from dtrlib.workbench.data.timeline.cutting import NEW_VALUES, Cut
from dtrlib.workbench.data.timeline.trials import TRIAL, narrow_ids, whole_numbers


@dataclass(frozen=True, eq=False)
class Prepared:
    """A person-period table and the account of how it was made. `table` and `unmeasured` hold single stays.

    Attributes
    ----------
    table
        The id, the period from 0, the variables and the flags, in order of id and time. Where a period has several
        `steps`, a row is a run of them, and further columns give its first step and its length. Trials of
        millions of rows hold their numbers as categoricals, which `Cohort` reads and `astype(float)` unpacks.
    roles
        The table's columns by role, for `Cohort(table, **roles, horizon=..., incomplete="lost")`.
    flow
        `step`, `excluded` and `remaining`, starting from all stays.
    dropped
        `source`, `problem`, `rule` and `records`, for each kind of bad record that occurred.
    variables
        `name` and `definition`, and in how many periods the value is `missing` or was `filled` by
        `carry_forward` or `otherwise`.
    sources
        `source`, and how many rows were `read`, `selected` by its filters, and `used`: sound, and not later than the
        end of their stay.
    notes
        A sentence on each decision that was made in reading the files.
    survey
        The range of each source's times and values. An extreme is one person's, so only `dtr check` shows it.
    no_treatment
        Why the source of the treatment has no records, if it has none.
    unmeasured
        By id, whether each variable's value at time zero only stands in for a measurement.
    lost
        For each variable that needs a measurement of which there is no record at all, why there is none.
    """

    table: pd.DataFrame
    roles: dict[str, str]
    flow: pd.DataFrame
    dropped: pd.DataFrame
    variables: pd.DataFrame
    sources: pd.DataFrame
    notes: tuple[str, ...] = ()
    survey: tuple[dict[str, str], ...] = ()
    steps: int = 1
    no_treatment: str = ""
    unmeasured: pd.DataFrame | None = None
    stopped_treatment: int = 0
    lost: Mapping[str, list[str]] = field(default_factory=dict)


def prepare(
    records: Records,
    horizon: int,
    tables: Mapping[str, pd.DataFrame] | None = None,
    *,
    cluster: str | None = None,
    endings: Endings | None = None,
    wanted: Collection[str] = (),
    policies: Mapping[str, Fill] | None = None,
    lose: bool = False,
    stops: bool = False,
    trials: int | None = None,
) -> Prepared:
    """Turn timestamped records into a person-period table.

    Parameters
    ----------
    records
        The `records:` section of the params.
    horizon
        The greatest number of periods for a stay.
    tables
        Data frames that replace the files of the same name.
    cluster
        A column of the stays for the table to carry, unless it has one of that name.
    endings
        A secondary outcome, to follow the same stays for.
    wanted, policies
        The words in rules and formulas, and what `entry` and `exclude` do about missing values.
    lose
        A stay that ends before the horizon with no outcome is lost to follow-up.
    stops
        Treatment goes on and off with its episodes.
    trials
        In how many of a stay's first periods a trial may open.
    """
    if not 1 <= horizon <= MAX_HORIZON:
        raise InputError(f"horizon must be from 1 to {MAX_HORIZON:,} periods, but is {horizon}.")
    folder = Folder(records.root, tables or {})
    records = with_ends(in_their_form(records, folder))
    for name, variable in records.variables.items():
        if variable.running == records.treatment and not variable.at_entry and find_column(name, wanted):
            raise InputError(
                f"records.variables.{name} is the treatment itself, so a rule or a model would see its own switch. Use "
                "it in entry and exclude only, and periods_on elsewhere."
            )
    definitions, audit = Definitions(records, policies), Audit(records.bad_records)
    carried = None if cluster in (*records.variables, *records.roles.values()) else cluster
    carried = cluster if records.stays.numbered and cluster == records.stays.id else carried
    stays, sources = _read(records, folder, audit, carried, endings)
    warn_of_absent(records, definitions, folder)
    lost = _lost_measurements(records, definitions, sources)
    if definitions.entry:
        refuse_lost(lost, definitions.entry.expression.columns, "records.entry")
    series = {name: source.timeline for name, source in sources.items()}
    warn_of_overlap(records, series)
    history = History(definitions, stays, series)
    try:
        clock, flow = Stays(records, history, sources, audit, stops, trials).follow(horizon, endings, lose=lose)
    except InputError as error:
        conditions = filter(None, (definitions.entry, *definitions.exclusions.values()))
        needed = [name for it in conditions for name in it.expression.columns]
        raise InputError(*_empty_sources(records, definitions, sources, needed), *error.problems) from None
    runs, steps = clock.cut(marks_new=NEW_VALUES in wanted and NEW_VALUES not in records.variables), clock.steps
    zero, owner, person = np.zeros(len(clock.timeline)), clock.timeline.owner, clock.follow_up.person
    zero[person], packs = clock.follow_up.zero, bool(trials) and is_long(len(runs.step))
    reading = Reading(history, runs, owner, zero)
    values = reading.columns(list(records.variables), packed=packs)
    flags = records.flags
    if secondary := clock.timeline.secondary:
        made = ("event", *["competing"] * bool(secondary[1]), "lost")
        flags = {"treatment": records.treatment, **{role: free_name(role, records.columns) for role in made}}
    elif "lost" not in flags and runs.flags["lost"].any():
        flags["lost"] = free_name("lost", records.columns)
    whole = partial(whole_numbers, narrow=packs)
    of_rows = narrow_ids(stays.ids[owner]) if packs else stays.ids[owner]
    table, roles = _table(records, flags, of_rows[runs.person], runs, values, whole)
    ids = stays.ids[owner[person]]
    if each := clock.timeline.trials:
        roles["trial"], ids = TRIAL, pd.MultiIndex.from_arrays([ids, each.number[person]])
        table.insert(1, TRIAL, whole(each.number)[runs.person])
    blank = [it for it in records.variables if find_column(it, wanted) and table[it].isna().all()]
    if causes := _empty_sources(records, definitions, sources, set(blank).difference(policies or ())):
        raise InputError(*causes)
    table, roles = tell_spells_apart(table, roles, records, stays, np.unique(owner[person]), cluster)
    if carried:
        table[carried] = pd.Categorical(stays.keys[carried])[owner[runs.person]].remove_unused_categories()
    baselines = [
        f"Stays in the study whose baseline for {name} is {origin}: {these[np.unique(owner[person])].sum():,}."
        for name, origins in history.baselines.items()
        for origin, these in origins.items()
    ]
    if records.on_treatment_at_entry:
        on = np.broadcast_to(clock.timeline.on_at_entry, len(stays))
        roles["on_treatment_at_entry"] = column = free_name("on_treatment_at_entry", table.columns)
        table[column] = on[runs.person].astype(np.int64)
        baselines.append(_count_on_at_entry(on[clock.follow_up.person], column))
    variables = [
        (name, describe(variable), reading.count(name, "missing"), reading.count(name, "filled"))
        for name, variable in records.variables.items()
    ]
    at_entry = history.snapshot(owner[person], zero[person])
    counts = [(NAME, stays.read, len(stays), int(stays.usable.sum()))]
    counts += [(name, source.read, source.selected, source.used) for name, source in sources.items()]
    return Prepared(
        table=table,
        roles=roles,
        flow=flow,
        dropped=audit.to_frame(),
        variables=pd.DataFrame(variables, columns=["name", "definition", "missing", "filled"]),
        sources=pd.DataFrame(counts, columns=["source", "read", "selected", "used"]),
        notes=(*folder.notes, *runs.notes, *baselines),
        survey=tuple(part for source in sources.values() for part in source.survey),
        steps=steps,
        unmeasured=pd.DataFrame({name: at_entry.unmeasured(name) for name in records.variables}, ids),
        no_treatment=sources[records.treatment].why_empty,
        stopped_treatment=runs.stopped_treatment,
        lost=lost,
    )


def _count_on_at_entry(on: Bools, column: str) -> str:
    if not on.all():
        message = (
            f"Stays that are not on treatment at time zero: {(~on).sum():,} of {len(on):,}. The rules for starting "
            "apply to them. To study only those who are, add a variable with `running` to records.entry or exclude."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    return f"Stays that are on treatment at time zero, which the column '{column}' flags: {on.sum():,}."


def _read(
    records: Records, folder: Folder, audit: Audit, cluster: str | None, endings: Endings | None
) -> tuple[StayTable, dict[str, SourceData]]:
    # Every file and column is looked for first: nobody should learn of a typo at the end of a long scan.
    folder.locate(records.stays.file)
    problems, parts = Problems(), []
    with problems.collect():
        reader = StayReader(records, folder, cluster)
    absent = find_absent(records, folder)
    for name, specs in records.sources.items():
        for spec in specs:
            with problems.collect():
                if not (spec.optional and (spec.file in absent or lacks_its_time(name, spec, folder))):
                    parts.append(Part(name, spec, records, folder))
    problems.raise_any()

    clock = Clock(folder.counts)
    stays = reader.read(clock, audit)
    audit.refuse_any()
    outcomes = [name for names in endings.resolve(records.flags, str) for name in names] if endings else []
    stays, sources = read_sources(parts, stays, clock, audit, outcomes)
    for name, source in sources.items():
        if not source.used and not (records.stays.followed_until and len(source.later)):
            message = f"No record of the source '{name}' belongs to a stay. {source.why_empty}".strip()
            warnings.warn(message, AnalysisWarning, stacklevel=3)
    nothing = SourceData(Series.empty(), np.zeros(len(stays), bool), 0, 0, 0, (), np.empty(0, np.int64))
    return stays, {name: sources.get(name, nothing) for name in records.sources}


def _lost_measurements(
    records: Records, definitions: Definitions, sources: dict[str, SourceData]
) -> dict[str, list[str]]:
    """An `otherwise` or a policy for missing values would hide these. The params may do without an optional source."""
    needed = {name for name, parts in records.sources.items() if not all(part.optional for part in parts)}
    lost = {}
    for name in records.variables:
        read = (
            it for each in definitions.inputs([name]).values() if each.kind in SUMMARIES for it in records.read_by(each)
        )
        if causes := [sources[it].why_empty for it in read if it in needed and sources[it].why_empty]:
            lost[name] = causes
    return lost


def refuse_lost(lost: Mapping[str, list[str]], words: Collection[str], user: str) -> None:
    """Stop if `user`, a condition with these words, rests on a source that has no records."""
    if names := [name for name in lost if find_column(name, words)]:
        causes = " ".join(dict.fromkeys(cause for name in names for cause in lost[name]))
        raise InputError(
            f"{user} needs {', '.join(names)}, but a source has no records, so this would be another study. {causes} "
            "To go on without that source, mark it optional."
        )


def _empty_sources(
    records: Records, definitions: Definitions, sources: dict[str, SourceData], variables: Collection[str]
) -> list[str]:
    """Why these variables have no values, as far as a source without records explains it."""
    read = (name for it in definitions.inputs(variables).values() for name in records.read_by(it))
    return [sources[name].why_empty for name in dict.fromkeys(read) if sources[name].why_empty]


def _table(
    records: Records, flags: dict[str, str], ids: Any, runs: Cut, values: dict[str, Any], whole: Callable[[Any], Ints]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """`whole` gives whole numbers their type."""
    roles = {"id": records.stays.id, "time": records.period_column, **flags}
    columns = {records.stays.id: ids, records.period_column: whole(runs.step // runs.steps)}
    if runs.steps > 1:
        for role, word, counts in (("time", "step", runs.step), ("length", "steps", runs.length)):
            roles[role] = free_name(f"{records.period_column}_{word}", records.columns)
            columns[roles[role]] = whole(counts)
    columns |= values | {name: whole(runs.flags[role]) for role, name in flags.items()}
    return runs.marked(pd.DataFrame(columns, copy=False)), roles
