"""The two forms in which a table of steps is written out: a row a period, or a row a step."""

import numpy as np
import pandas as pd

from dtrlib.cohorts.cohort import Cohort


def row_a_step(table: pd.DataFrame, roles: dict[str, str]) -> pd.DataFrame:
    """Each run of steps spelled out. `data.steps_per_period` reads the result."""
    if "length" not in roles:
        return table
    length = table[roles["length"]].to_numpy()
    rows = table.drop(columns=roles["length"]).iloc[np.repeat(np.arange(len(table)), length)]
    within = np.arange(len(rows)) - np.repeat(np.cumsum(length) - length, length)
    return rows.assign(**{roles["time"]: rows[roles["time"]].to_numpy() + within})


def row_a_period(cohort: Cohort) -> pd.DataFrame:
    """A cohort that was given by step, with the covariates of each period's opening and the flags of its close."""
    frame, panel = cohort.to_frame(), cohort.panel
    frame[cohort.roles["time"]] = panel.time[frame.index]
    if panel.lost.any() and "lost" not in cohort.roles:
        frame["lost_" if "lost" in frame else "lost"] = panel.lost[frame.index].astype(int)
    return frame
