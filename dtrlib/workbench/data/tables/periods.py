"""A table with a row a period or a step. It is cut already, and needs a timeline only to choose or follow anew.

Its times count steps. Row k holds the values of time k, a start inside the step, and the endings of time k + 1.
"""

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Ints
from dtrlib.base.packed import is_long
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.names import free_name
from dtrlib.cohorts.validation import ENDINGS, WHOLE_PERSON, Faults, find_spacing, marks_whole_people
from dtrlib.workbench.data.tables.schema import Data
from dtrlib.workbench.data.tables.secondary import Secondary, ending_roles
from dtrlib.workbench.data.tables.values import Rows
from dtrlib.workbench.data.timeline.episodes import Episodes
from dtrlib.workbench.data.timeline.follow_up import FollowUp
from dtrlib.workbench.data.timeline.past_the_stay import with_flag
from dtrlib.workbench.data.timeline.people import Pace, Timeline, earliest
from dtrlib.workbench.data.timeline.trials import TRIAL, compact, spread, whole_numbers

_NOT_A_FLAG = "{value} is not a flag. Use 0 or 1."


def read_periods(table: pd.DataFrame, roles: dict[str, str], data: Data, secondary: Secondary | None) -> Timeline:
    faults, everyone, time = Faults(table, roles), pd.factorize(table[roles["id"]])[0], as_numbers(table[roles["time"]])
    faults.refuse("id", np.flatnonzero(everyone < 0), "the id is missing. Fill it in or remove the row.")
    faults.refuse("time", np.flatnonzero(~np.isfinite(time)), "{value} is not a number. Count each person's periods.")
    faults.raise_any()
    order, people = np.lexsort((time, everyone)), everyone.max() + 1
    person, time = everyone[order], time[order]
    flags = {role: as_flags(table[roles[role]])[order] == 1 for role in ("treatment", *ending_roles(roles))}
    for role in flags.keys() & ENDINGS:
        faults.refuse(role, order[marks_whole_people(person, flags[role])], WHOLE_PERSON)
    faults.raise_any()

    step = ((time - earliest(person, time, people)[person]) / find_spacing(person, time)).round()
    first = {role: earliest(person[flag], step[flag], people) for role, flag in flags.items() if role != "treatment"}
    steps = data.steps_per_period or 1
    covariates = table.drop(columns=[roles[role] for role in flags])
    return Timeline(
        Pace(steps, steps, "data.steps_per_period", str),
        Rows(covariates, roles["id"], person, step, order, steps, data.categorical),
        Episodes.of_flags(person, step + 0.5, flags["treatment"]),
        {role: time + 1 for role, time in first.items()},
        followed=1 - earliest(person, -step, people),
        secondary=secondary,
    )


def rows_followed(
    table: pd.DataFrame,
    roles: dict[str, str],
    rows: Rows,
    timeline: Timeline,
    follow_up: FollowUp,
    horizon: int,
    *,
    retime: bool,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table from time zero on, with the flags of a secondary outcome if there is one, and its roles."""
    faults, owner, n_steps = Faults(table, roles), timeline.owner[follow_up.person], horizon * timeline.pace.period

    def refuse_unreadable(role: str, positions: Ints) -> None:
        faults.refuse(role, np.unique(positions[np.isnan(as_flags(table[roles[role]]))[positions]]), _NOT_A_FLAG)

    latest_zero = -earliest(owner, -follow_up.zero, rows.person[-1] + 1)
    for role in roles.keys() & {"treatment", *ENDINGS}:
        refuse_unreadable(role, rows.position[rows.start < latest_zero[rows.person]])

    # A row past the horizon shows a gap before it, so each trial takes one.
    room = rows.start.max() + n_steps + 2
    reach = follow_up.end if timeline.secondary else np.full(len(owner), np.inf)
    reach = np.minimum(reach, n_steps + 1 if timeline.trials else room - follow_up.zero)
    first, last = (
        np.searchsorted(rows.person * room + rows.start, owner * room + follow_up.zero + it) for it in (0, reach)
    )
    place, nth = spread(last - first)
    in_file = slice(None) if timeline.trials else np.argsort(rows.position[first[place] + nth])
    place, row = place[in_file], (first[place] + nth)[in_file]
    step, position, made = rows.start[row] - follow_up.zero[place], rows.position[row], {}
    if timeline.secondary:
        event, competing = timeline.secondary
        ends = step + 1 == follow_up.end[place]
        made = {role: ends & follow_up.endings[role][place] for role in ("event", *["competing"] * bool(competing))}
        if "lost" in roles:
            lost = timeline.endings["lost"][follow_up.person[place]]
            made["lost"] = (rows.start[row] + 1 == lost) & ~(ends & follow_up.has_outcome[place])
        for role in (*event, *competing, *made.keys() & {"lost"}):
            settled = np.any([*made.values()], axis=0) & table[roles[role]].isna().to_numpy()[position]
            refuse_unreadable(role, position[(step < n_steps) & ~settled])
    faults.raise_any()

    time, packs = as_numbers(table[roles["time"]]), bool(timeline.trials) and is_long(len(position))
    table = (compact(table, roles["id"]) if packs else table).iloc[position]
    if retime:
        table = table.assign(**{roles["time"]: (time[position] - time[rows.position[first[place]]]).round(9)})
    if timeline.trials:
        numbers = whole_numbers(timeline.trials.number[follow_up.person], narrow=packs)
        table, roles = table.assign(**{TRIAL: numbers[place]}), roles | {"trial": TRIAL}
    if not made:
        return table, roles
    table = table.drop(columns=[roles[role] for role in ending_roles(roles)])
    table = with_flag(table, place, step, step >= follow_up.until[place])
    names = {role: free_name(role, table.columns) for role in made}
    table = table.assign(**{names[role]: flag.astype(int) for role, flag in made.items()})
    return table, {role: name for role, name in roles.items() if role not in ending_roles(roles)} | names
