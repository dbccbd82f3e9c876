"""A table with a row a period or a step. It is cut already, and needs a timeline only to choose or follow anew.

Its times count steps. Row k holds the values of time k, a start inside the step, and the endings of time k + 1.
"""

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools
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
    table: pd.DataFrame, roles: dict[str, str], timeline: Timeline, follow_up: FollowUp, horizon: int, *, retime: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table from time zero on, with the flags of a secondary outcome if there is one, and its roles."""
    rows, faults = timeline.values, Faults(table, roles)
    assert isinstance(rows, Rows)
    back = np.argsort(rows.position)
    place = pd.Index(follow_up.person).get_indexer(rows.person[back])
    step, end = rows.start[back] - follow_up.zero[place], follow_up.end[place]

    def refuse_unreadable(role: str, among: Bools) -> None:
        unreadable = among & (place >= 0) & np.isnan(as_flags(table[roles[role]]))
        faults.refuse(role, np.flatnonzero(unreadable), _NOT_A_FLAG)

    for role in roles.keys() & {"treatment", *ENDINGS}:
        refuse_unreadable(role, step < 0)
    kept = (place >= 0) & (step >= 0)
    if timeline.secondary:
        event, competing = timeline.secondary
        last, lost = step + 1 == end, timeline.endings.get("lost", np.full(len(timeline), np.inf))[rows.person[back]]
        made = {role: last & follow_up.endings[role][place] for role in ("event", *["competing"] * bool(competing))}
        if "lost" in roles:
            made["lost"] = (rows.start[back] + 1 == lost) & ~(last & follow_up.has_outcome[place])
        kept &= step < end
        for role in (*event, *competing, *made.keys() & {"lost"}):
            settled = np.any([*made.values()], axis=0) & table[roles[role]].isna().to_numpy()
            refuse_unreadable(role, kept & (step < horizon * timeline.pace.period) & ~settled)
    faults.raise_any()

    if retime:
        time = as_numbers(table[roles["time"]])
        zero = earliest(place[kept], time[kept], len(follow_up.person))
        table = table.assign(**{roles["time"]: (time - zero[place]).round(9)})
    if not timeline.secondary:
        return table[kept], roles
    table = table.drop(columns=[roles[role] for role in ending_roles(roles)])
    table = with_flag(table[kept], place[kept], step[kept], (step >= follow_up.until[place])[kept])
    names = {role: free_name(role, table.columns) for role in made}
    table = table.assign(**{names[role]: flag[kept].astype(int) for role, flag in made.items()})
    return table, {role: name for role, name in roles.items() if role not in ending_roles(roles)} | names
