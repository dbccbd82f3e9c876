"""Dynamic treatment regimes with competing risks: when should treatment start?

The names in `__all__` are the public interface. Each is imported when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dtrlib.analysis import open_study
    from dtrlib.cohort import Cohort
    from dtrlib.comparison import contrasts
    from dtrlib.crossval import cross_validate
    from dtrlib.data.files import read_table
    from dtrlib.data.simulation import Scenario, simulate_aki, true_risks
    from dtrlib.diagnostics import balance, diagnose
    from dtrlib.errors import AnalysisWarning, InputError
    from dtrlib.estimators.aalen_johansen import aalen_johansen, fixed_competing_hazard
    from dtrlib.estimators.direct import direct, treated_proportion
    from dtrlib.estimators.doubly_robust import doubly_robust
    from dtrlib.estimators.msm import fit_msm
    from dtrlib.expansion import clone_table
    from dtrlib.missing import Fill
    from dtrlib.regimes import Regime, regime_grid
    from dtrlib.resampling import bootstrap
    from dtrlib.selection import confidence_band, select
    from dtrlib.weights import Truncation, fit_weights

_MODULES = {
    "cohort": ["Cohort"],
    "comparison": ["contrasts"],
    "crossval": ["cross_validate"],
    "data.files": ["read_table"],
    "data.simulation": ["Scenario", "simulate_aki", "true_risks"],
    "diagnostics": ["balance", "diagnose"],
    "errors": ["AnalysisWarning", "InputError"],
    "estimators.aalen_johansen": ["aalen_johansen", "fixed_competing_hazard"],
    "estimators.direct": ["direct", "treated_proportion"],
    "estimators.doubly_robust": ["doubly_robust"],
    "estimators.msm": ["fit_msm"],
    "expansion": ["clone_table"],
    "missing": ["Fill"],
    "regimes": ["Regime", "regime_grid"],
    "resampling": ["bootstrap"],
    "selection": ["confidence_band", "select"],
    "analysis": ["open_study"],
    "weights": ["Truncation", "fit_weights"],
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
    "fit_msm",
    "fit_weights",
    "fixed_competing_hazard",
    "open_study",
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
