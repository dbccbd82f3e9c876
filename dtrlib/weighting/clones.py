"""The cloned table of the paper's Table 1. It is for reading: nothing is computed from it."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.base.limits import MAX_ARRAY_ENTRIES, require_at_most
from dtrlib.expansion.adherence import Standing
from dtrlib.expansion.law import NOT_MET
from dtrlib.weighting.weights import Weights


def clone_table(
    weights: Weights, *, regimes: Sequence[str] | None = None, people: Collection[Any] | None = None
) -> pd.DataFrame:
    """One copy of the rows at risk for each regime, for all regimes and people or for those named.

    The added columns are `regime`, `rule_met`, `compatible`, `propensity` (the chance of being on treatment, which is
    1 once it has started unless stops are modelled) and `ipc_weight`, and with `rules_apply_when` also
    `rules_apply`, as each period opens. A column of the user's with such a name gets the suffix `_data`.
    """
    cohort, panel = weights.cohort, weights.cohort.panel
    table = cohort.to_frame()
    if people is not None:
        for person in set(people) - set(cohort.ids.get_level_values(0)):
            raise InputError(f"There is no person {person!r} in the cohort.")
        table = table[table[cohort.roles["id"]].isin(people)]
    names = weights.names[:-1] if regimes is None else regimes
    require_at_most(MAX_ARRAY_ENTRIES, len(names) * table.size, "The cloned table's size", "Name regimes or people.")

    copies, opening = [], panel.runs.opening
    for name in names:
        regime = weights.index(name)
        waited = Standing.of([*weights.regimes, None][regime], cohort).waited
        met = waited[opening] != NOT_MET if panel.spells else panel.accumulate(np.logical_or, waited != NOT_MET)
        added: dict[str, Any] = {
            "regime": name,
            "rule_met": met,
            "compatible": weights.adherence[regime].compatible,
            "propensity": np.abs((panel.on != panel.switches)[opening] - weights.chance_of_start()),
            "ipc_weight": weights.of(regime),
        }
        if cohort.rules_apply_when:
            free = (panel.can_switch & panel.runs.suspended)[opening]
            added |= {"rules_apply": ~free, "propensity": np.where(free, np.nan, added["propensity"])}
        copies.append(table.rename(columns={ours: f"{ours}_data" for ours in added}).join(pd.DataFrame(added)))
    return pd.concat(copies, ignore_index=True)
