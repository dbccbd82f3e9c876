"""Guesses which column plays which role, from names and from content."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.workbench.data.tables.dates import as_days, holds_dates

LAYOUT = "the rows' layout"

# Endings are tried in this order, so that `competing_event` is not taken for the event.
_WORDS = {
    "id": "id pid stay stayid patient patientid patid subject subjid usubjid person participant encounter mrn",
    "time": "time t k day days period week month year hour visit interval",
    "start": "start tstart begin time1 t0 from entry",
    "lost": "lost loss ltfu censored cens censor dropout",
    "competing": "competing discharge discharged",
    "event": "event died death dead mortality expired fustat",
    "treatment": "treatment treated treat trt tx rrt dialysis transfused transfusion transplant haartind started",
    "outcome": "outcome status event",
    "fold": "fold",
    "ended_at": "futime fu followup follow last end ended endtime exit stop survival surv os tte los time",
    "treated_at": "op operation operated surgery wait switch",
    "future": "los futime endtime followup survival",
}
_LETTERS = {"treatment": "a", "event": "y", "competing": "z"}
"""The paper's notation."""
_TIMED = re.compile(r"(time|date|day|week|month|year|hour)s?|[._ ](dt|at)$", re.IGNORECASE)
_LIFE_EVENTS = {
    "death": r"death|d[eé]c[eè]s|decease|dth|mortal|expired|\b(died|dead|dod)",
    "birth": r"birth|brth|\b(born|dob)",
    "enrolment": r"enrol|registration|registered",
}


@dataclass(frozen=True)
class Guess:
    """The columns that fit a role. Only a single one makes a guess."""

    columns: tuple[str, ...] = ()
    reason: str = ""

    @property
    def column(self) -> str | None:
        return self.columns[0] if len(self.columns) == 1 and self.reason else None


def sounds_like(role: str, name: str) -> bool:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return name.lower() == _LETTERS.get(role) or not set(words).isdisjoint(_WORDS[role].split())


def life_event(name: str) -> str | None:
    """Death, birth or enrolment, if a column is named after one. Its date is never that of a treatment."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return next((event for event, pattern in _LIFE_EVENTS.items() if re.search(pattern, words)), None)


def guess_roles(table: pd.DataFrame) -> dict[str, Guess]:
    """Guesses for id and the flags, and for time, or start and stop, or the times of a table with one row a person."""
    roles = _find_intervals(table) or _find_periods(table)
    person, clock = roles["id"].column, (roles.get("time") or roles["start"]).column
    if (not person or table[person].is_unique) and (times := _find_times(table)):
        return _with_endings(table, times | ({"id": roles["id"]} if person else {}))
    taken = {guess.column for guess in roles.values()}
    flags = [name for name in table.columns if name not in taken and _is_flag(table[name])]
    shapes = _find_shapes(table, flags, person, clock) if person and clock and not table[person].is_unique else {}

    for role in ("lost", "competing", "event", "treatment"):
        named = tuple(name for name in flags if sounds_like(role, name))
        # Beside a flag that changes over time, one that never does (`hospital_death`) only describes the person.
        changing = tuple(name for name in named if shapes.get(name) != "constant")
        roles[role] = Guess(changing, "its name") if changing else Guess(named)
        flags = [name for name in flags if name not in named]

    endings = tuple(name for name in flags if shapes.get(name) == "ending")
    if not roles["event"].columns:
        roles["event"] = Guess(endings, "being the only flag that marks people's last rows")
    for role in ("competing", "lost"):
        # Content cannot tell a competing event from a loss, and the difference changes every curve.
        if not roles[role].columns:
            roles[role] = Guess(tuple(name for name in endings if name != roles["event"].column))
    if not roles["treatment"].column:
        starts = tuple(name for name in roles["treatment"].columns or flags if shapes.get(name) == "start")
        reason = "being the only flag that turns on once during follow-up"
        roles["treatment"] = Guess(starts, reason) if starts else roles["treatment"]
    return roles


def _find_times(table: pd.DataFrame) -> dict[str, Guess] | None:
    """The keys of `data.one_row`. Content shows which columns could be which, and names choose among those."""
    dates = {name: as_days(table[name]) for name in table.columns if holds_dates(table[name])}
    numbers = {
        name: as_numbers(table[name])
        for name in table.select_dtypes("number").columns
        if table[name].nunique() > 2
        and table[name].min() >= 0
        and (looks_like_a_time(name) or sounds_like("ended_at", name))
    }
    for times in (dates, numbers):
        whole = [name for name in times if np.isfinite(times[name]).all()]
        partial = [name for name in times if name not in whole and np.isfinite(times[name]).any()]

        def precedes(one: str, other: str, times: dict[str, Floats] = times) -> bool:
            return bool(np.sum(times[one] <= times[other]) > 3 * np.sum(times[one] > times[other]))

        ends = _choose("ended_at", [name for name in whole if any(precedes(other, name) for other in partial)])
        if not ends.columns:
            continue
        during = [name for name in partial if precedes(name, ends.columns[0])]
        # Whatever its name, a time that only ever falls at the end of follow-up is an ending.
        last = times[ends.columns[0]]
        starts = [name for name in during if not life_event(name) and (times[name] < last).any()]
        found = {"treated_at": _choose("treated_at", starts), "ended_at": ends}
        if times is dates:
            # Of the dates that come before treatment, such as birth and admission, the last.
            earlier = [name for name in whole if name not in ends.columns and all(precedes(name, it) for it in during)]
            found["started_at"] = Guess(tuple(sorted(earlier, key=lambda name: dates[name].mean())[-1:]), LAYOUT)
        return found
    return None


def _choose(role: str, fitting: list[str]) -> Guess:
    def named(name: str) -> bool:
        stem = _TIMED.sub("", name)
        return sounds_like(role, stem or name) or (role == "treated_at" and sounds_like("treatment", stem))

    chosen = tuple(filter(named, fitting))
    return Guess(chosen, "its name") if chosen else Guess(tuple(fitting), LAYOUT)


def _with_endings(table: pd.DataFrame, roles: dict[str, Guess]) -> dict[str, Guess]:
    """With one row a person, only names can tell the flags apart."""
    flags = [name for name in table.columns if _is_flag(table[name])]
    # Here `censored` is as likely to be the event's opposite as a loss, and early ends need no flag.
    for role in ("competing", "event"):
        roles[role] = Guess(tuple(name for name in flags if sounds_like(role, name)), "its name")
        flags = [name for name in flags if name not in roles[role].columns]
    if not roles["event"].columns:
        roles["event"] = Guess(tuple(name for name in flags if sounds_like("outcome", name)), "its name")
    if treated_at := roles["treated_at"].column:
        treated = table[treated_at].notna().to_numpy()
        ever = tuple(name for name in flags if (as_flags(table[name]) == treated).all())
        roles |= {"treatment": Guess(ever[:1], f"agreeing with {treated_at}")} if ever else {}
    return roles


def looks_like_a_time(name: str) -> bool:
    return bool(_TIMED.search(name)) and "age" not in name.lower()


def _find_periods(table: pd.DataFrame) -> dict[str, Guess]:
    variety = table.nunique()
    pairs = []
    for clock in table.columns[variety > 1]:
        time = pd.Series(as_numbers(table[clock]))
        entering = (time == time.min()).sum()
        if time.min() in (0, 1) and (time.dropna() % 1 == 0).all():
            people = table.columns[(abs(variety - entering) <= 0.05 * entering) & (variety < 0.95 * len(table))]
            pairs += [(person, clock) for person in people if _counts_periods(time, table[person])]
    found = {}
    for place, role in enumerate(("id", "time")):
        fitting = tuple(dict.fromkeys(pair[place] for pair in pairs))
        named = tuple(name for name in fitting or table.columns if sounds_like(role, name))
        reason = LAYOUT if fitting else "its name"
        # Several ids that fit are names for the same people, so any will do.
        found[role] = Guess((named or fitting)[: 1 if fitting and role == "id" else None], reason)
    return found


def _counts_periods(time: pd.Series, person: pd.Series) -> bool:
    """Whether nearly everyone's rows are numbered in turn. The few who are not are for `dtr check` to name."""
    spans = time.groupby(person.to_numpy()).agg(["min", "max", "size", "nunique"])
    in_turn = (spans["min"] == time.min()) & (spans["max"] - spans["min"] + 1 == spans["size"])
    return bool((in_turn & (spans["nunique"] == spans["size"])).mean() > 0.8)


def _find_intervals(table: pd.DataFrame) -> dict[str, Guess] | None:
    numeric = table.select_dtypes("number").columns
    for person in (name for name in table.columns if sounds_like("id", name)):
        for start in (name for name in numeric if sounds_like("start", name) and name != person):
            ordered = table.sort_values(start)
            next_start = ordered.groupby(person)[start].shift(-1).to_numpy()
            followed = ~np.isnan(next_start)
            for stop in numeric.drop(start) if followed.any() else ():
                if np.isclose(ordered[stop].to_numpy()[followed], next_start[followed]).mean() > 0.8:
                    columns = {"id": person, "start": start, "stop": stop}
                    return {role: Guess((name,), LAYOUT) for role, name in columns.items()}
    return None


def _is_flag(values: pd.Series) -> bool:
    flags = as_flags(values)
    return bool(np.isfinite(flags).sum() == values.notna().sum() and (flags == 1).any() and (flags == 0).any())


def _find_shapes(table: pd.DataFrame, flags: list[str], id_column: str, clock: str) -> dict[str, str]:
    """Whether each flag is `constant` in a person, marks an `ending`, turns on once (`start`) or `varies`."""
    person = pd.factorize(table[id_column])[0]
    order = np.lexsort((as_numbers(table[clock]), person))
    first = np.diff(person[order], prepend=-2) != 0
    last = np.roll(first, -1)
    shapes = {}
    for name in flags:
        on = as_flags(table[name])[order] == 1
        changes = ~first & (on != np.roll(on, 1))
        onsets = np.cumsum(first)[on & (first | changes)]
        if not (on & ~last).any():
            shapes[name] = "ending"
        elif not changes.any():
            shapes[name] = "constant"
        else:
            shapes[name] = "start" if len(np.unique(onsets)) == len(onsets) else "varies"
    return shapes
