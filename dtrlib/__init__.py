"""Dynamic treatment regimes with competing risks: when should treatment start?

The names in `__all__` are the public interface. Each is imported when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dtrlib.base.errors import AnalysisWarning, InputError
    from dtrlib.cohorts.cohort import Cohort
    from dtrlib.cohorts.missing import Fill
    from dtrlib.estimators.aalen_johansen import aalen_johansen, fixed_competing_hazard
    from dtrlib.estimators.diagnostics import balance, diagnose
    from dtrlib.estimators.direct import direct, treated_proportion
    from dtrlib.estimators.doubly_robust import doubly_robust
    from dtrlib.estimators.msm import fit_msm
    from dtrlib.expansion.regimes import Regime, regime_grid
    from dtrlib.inference.comparison import contrasts
    from dtrlib.inference.crossval import cross_validate
    from dtrlib.inference.resampling import bootstrap
    from dtrlib.inference.selection import confidence_band, select
    from dtrlib.weighting.clones import clone_table
    from dtrlib.weighting.weights import Truncation, fit_weights
    from dtrlib.workbench.data.files.read import read_table
    from dtrlib.workbench.data.simulated.daily import Scenario, simulate_aki, true_risks
    from dtrlib.workbench.hospitals.export import export
    from dtrlib.workbench.hospitals.pooled import pool
    from dtrlib.workbench.studies.analysis import open_study

# Stored chapters and notebooks import what is in _released/ as if it stood here.
__path__ += [f"{__path__[0]}/_released"]

_MODULES = {
    "base.errors": ["AnalysisWarning", "InputError"],
    "cohorts.cohort": ["Cohort"],
    "cohorts.missing": ["Fill"],
    "workbench.hospitals.export": ["export"],
    "workbench.hospitals.pooled": ["pool"],
    "workbench.data.files.read": ["read_table"],
    "workbench.data.simulated.daily": ["Scenario", "simulate_aki", "true_risks"],
    "estimators.aalen_johansen": ["aalen_johansen", "fixed_competing_hazard"],
    "estimators.diagnostics": ["balance", "diagnose"],
    "estimators.direct": ["direct", "treated_proportion"],
    "estimators.doubly_robust": ["doubly_robust"],
    "estimators.msm": ["fit_msm"],
    "expansion.regimes": ["Regime", "regime_grid"],
    "inference.comparison": ["contrasts"],
    "inference.crossval": ["cross_validate"],
    "inference.resampling": ["bootstrap"],
    "inference.selection": ["confidence_band", "select"],
    "workbench.studies.analysis": ["open_study"],
    "weighting.clones": ["clone_table"],
    "weighting.weights": ["Truncation", "fit_weights"],
}

__all__ = [
    "AnalysisWarning",
    "Cohort",
    "Fill",
    "InputError",
    "Regime",
    "Scenario",
    "Truncation",
    "aalen_johansen",
    "balance",
    "bootstrap",
    "clone_table",
    "confidence_band",
    "contrasts",
    "cross_validate",
    "diagnose",
    "direct",
    "doubly_robust",
    "export",
    "fit_msm",
    "fit_weights",
    "fixed_competing_hazard",
    "open_study",
    "pool",
    "read_table",
    "regime_grid",
    "select",
    "simulate_aki",
    "treated_proportion",
    "true_risks",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"dtrlib.{module}"), name)
    raise AttributeError(f"module 'dtrlib' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
