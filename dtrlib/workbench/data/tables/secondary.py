"""Finds and checks the columns of a secondary outcome."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Floats, Ints
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.cohorts.columns import as_flags, as_numbers
from dtrlib.cohorts.names import free_name, plain
from dtrlib.cohorts.validation import ENDINGS, WHOLE_PERSON, Faults, locate_columns, marks_whole_people
from dtrlib.workbench.data.endings import Endings
from dtrlib.workbench.data.tables.outcome import flag_of_code
from dtrlib.workbench.data.tables.schema import Data

Secondary = tuple[list[str], list[str]]
"""The roles of its event, and of what competes."""
OTHER = "other "
"""How the role of an ending begins that is not the study's own."""


def ending_roles(roles: Collection[str]) -> list[str]:
    return [role for role in roles if role in ENDINGS or role.startswith(OTHER)]


def find_secondary(
    table: pd.DataFrame, roles: dict[str, str], codes: pd.Series, data: Data, endings: Endings, wanted: Collection[str]
) -> tuple[pd.DataFrame, dict[str, str], Secondary]:
    """`codes` is the column of `data.outcome`, and `wanted` are the words in rules and formulas.

    With `endings.at`, the roles gain `at`, which is among its events, and perhaps its flags, `happened ...`.
    """
    table, study = table.copy(deep=False), [roles[role] for role in ENDINGS if role in roles]

    def locate(name: str) -> str:
        (column,) = locate_columns(table, {"a secondary outcome": name}).values()
        if plain(column) in map(plain, wanted):
            raise InputError(
                f"'{column}' is in a rule or a model too. A covariate is known when its row opens, and an outcome "
                "happens by its close, so give the outcome a column of its own."
            )
        return column

    def find(name: str) -> str:
        if data.outcome and (flag := flag_of_code(codes, data.outcome, name)) is not None:
            study.append(free_name(f"{codes.name} {name}", table.columns))
            table[study[-1]] = flag
            return study[-1]
        column = locate(name)
        if column in roles.values() and column not in study:
            hint = " A column of times belongs under `at`." * bool(data.one_row)
            raise InputError(f"'{column}' has another role in the study, and cannot flag an outcome.{hint}")
        return column

    event, competing = endings.resolve(roles, find)
    own = [column for column in (*event, *competing) if column not in study]
    timed = [column for column in event if column in own and endings.at]
    _check(table, roles, data, own, timed)

    role_of = {name: OTHER + name for name in (*event, *competing)} | {name: role for role, name in roles.items()}
    roles = roles | {role_of[name]: name for name in (*event, *competing) if name not in timed}
    first, second = ([role_of[name] for name in names if name not in timed] for names in (event, competing))
    if endings.at:
        roles |= {"at": locate(endings.at), **{f"happened {name}": name for name in timed}}
    return table, roles, (first + ["at"] * bool(endings.at), second)


def _check(table: pd.DataFrame, roles: dict[str, str], data: Data, own: list[str], timed: list[str]) -> None:
    """Refuse columns that say whether something happened, and not when."""
    person = table.groupby([roles[role] for role in ("imputation", "id") if role in roles], dropna=False).ngroup()
    for column in own:
        faults, flag = Faults(table, {"id": roles["id"], "flag": column}), as_flags(table[column])
        if not data.one_row:
            order = np.lexsort((as_numbers(table[roles.get("time") or roles["start"]]), person))
            faults.refuse("flag", order[marks_whole_people(person.to_numpy()[order], flag[order] == 1)], WHOLE_PERSON)
            if data.start_stop:
                _warn_of_states(column, person.to_numpy()[order], flag[order])
        elif (unreadable := np.isnan(flag) & table[column].notna().to_numpy()).any():
            problem = "{value} is not a flag. Use 0 or 1, or if the column holds times, name it under `at` instead."
            faults.refuse("flag", np.flatnonzero(unreadable), problem)
        elif column not in timed:
            ends = [as_flags(table[roles[role]]) == 1 for role in ("event", "competing") if role in roles]
            problem = (
                "the flag is set, but follow-up ends with no event, so it is not clear when this happened. Name the "
                f"column of its time under `at`, which may be '{roles['stop']}'."
            )
            faults.refuse("flag", np.flatnonzero((flag == 1) & ~np.any(ends, axis=0)), problem)
        faults.raise_any()


def _warn_of_states(column: str, person: Ints, flag: Floats) -> None:
    """A state holds from the start of its row, and would be dated to the stop."""
    following = flag[1:][(flag[:-1] == 1) & (np.diff(person) == 0)]
    if len(following) and (following == 1).all():
        message = (
            f"'{column}' stays on once it is set, and the outcome is dated to the stop of its first row. If it had "
            "happened by the start of that row, the risks are too low: flag the row before."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=4)
