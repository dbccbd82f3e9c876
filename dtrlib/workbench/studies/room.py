"""The room that a study's analysis and results will take."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from dtrlib.base.machine import available_memory, require_disk, require_memory
from dtrlib.cohorts.columns import as_numbers
from dtrlib.workbench.data.timeline.steps import most_trials
from dtrlib.workbench.studies.inputs import Source, make_regimes
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.preflight import check_settings

ADVICE = "Use fewer regimes, estimators or periods, or name the times that matter under contrasts.times."

_USUAL_BYTES_A_ROW = 100
# On the low side of what was measured, so that no study which would fit is refused.
_FEWEST_BYTES_A_ROW = 55
_HELD_BYTES_A_ROW = 120
# For each row of stacked trials: see benchmarks/registry.py.
_ANALYSIS_BYTES_A_ROW, _EXTRA_BYTES_A_ROW, _AMPLE = 130, 35, 1.5


@dataclass(frozen=True)
class Room:
    """Bytes. The data, the models and any strata come on top."""

    least_disk: int
    usual_disk: int
    memory: int

    @classmethod
    def of(cls, params: Params) -> Self:
        check_settings(params, made := make_regimes(params))
        regimes, times = len(made), params.horizon
        # The doubly robust estimator may have the horizon alone.
        estimators = len({"aj", *params.estimators} - {"dr"})
        outcomes = 1 + bool(params.simulation or (params.records or params.data.outcome or params.data).competing)
        estimates = regimes * times * (estimators * outcomes + 1)
        compared = len(params.contrasts.times or range(times)) * len(set(params.contrasts.reference))
        differences_and_ratios, diagnostics = 2 * regimes * compared * estimators * outcomes, regimes * times
        rows = estimates + differences_and_ratios + diagnostics
        replicates = 8 * estimates * (params.bootstrap.replicates or 0)
        return cls(rows * _FEWEST_BYTES_A_ROW, rows * _USUAL_BYTES_A_ROW, rows * _HELD_BYTES_A_ROW + replicates)

    def require(self, out: Path) -> None:
        require_disk(self.least_disk, out, f"{ADVICE} Or choose another folder.")
        require_memory(self.memory, f"{ADVICE} Fewer bootstrap.replicates help too.")


def require_room_for_trials(params: Params, source: Source) -> None:
    """The table has fitted. What its analysis adds depends on the estimators, which its reader does not know."""
    if "trial" not in source.roles:
        return
    extras = {
        "robustness.leave_out: false": params.robustness.leave_out,
        "no dr among the estimators": "dr" in params.estimators,
    }
    a_row = _ANALYSIS_BYTES_A_ROW + _EXTRA_BYTES_A_ROW * sum(extras.values())
    so_far = np.bincount(as_numbers(source.table[source.roles["trial"]]).astype(np.intp)).cumsum()
    fits = most_trials(_AMPLE * a_row * so_far, available_memory())
    advice = f"With trials: {fits} it would fit." if fits else "Use longer periods or a shorter horizon."
    if less := " and ".join(name for name, on in extras.items() if on):
        advice += f" It needs less with {less}."
    require_memory(a_row * len(source.table), advice)
