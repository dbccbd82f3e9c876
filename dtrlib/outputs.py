"""A study's result tables and manifest, and the files that hold them."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dtrlib.params_file import portable
from dtrlib.resampling import Estimate

if TYPE_CHECKING:
    from dtrlib.study import Study

FORMAT_VERSION = 1

DESCRIPTIONS = {
    "curves": "The risk of each outcome by regime, estimator and time",
    "treated": "The share who have started treatment, by regime and period",
    "contrasts": "Risk differences and ratios, with paired intervals",
    "best": "The best regime's risk and difference from usual care, allowing for its choice",
    "selection": "Intervals that hold for all regimes at once, and the regimes that cannot be told from the best",
    "bands": "Bands that hold a whole curve",
    "cv": "The regime chosen for each fold, and its risk in the training and test parts",
    "cv_curves": "The cross-validated and in-sample curves",
    "cv_wins": "How often each regime was chosen",
    "support": "The people behind each regime, and why any is flagged",
    "diagnostics": "People, events and weights by regime and period",
    "balance": "Covariate balance before and after weighting",
    "coefficients": "The coefficients of the models, with errors clustered by person",
    "strata": "The curves within each stratum",
    "strata_cv": "The cross-validation of a choice made for each stratum",
    "strata_cv_curves": "The cross-validated and in-sample curves of that choice",
    "truncation": "What the cap on the weights changed",
    "robustness": "The risk at the horizon with the weights capped at several percentiles",
    "fixed_competing": "The curves with the competing event's hazard held at usual care's",
    "truth": "The simulator's true curves",
}
_PACKAGES = ("dtrlib", "numpy", "scipy", "pandas", "formulaic", "scikit-learn")


def tables(study: "Study") -> dict[str, pd.DataFrame]:
    def with_intervals(result: Estimate) -> pd.DataFrame:
        return study.bootstrap.intervals(result) if study.bootstrap and result.statistic else result.to_frame()

    def stack(results: Any) -> pd.DataFrame:
        # An MSM repeats Aalen-Johansen's rows for usual care.
        table = pd.concat(map(with_intervals, results))
        return table.drop_duplicates(["regime", "estimator", "outcome", "time"])

    made = {
        "curves": stack(study.curves.values()),
        "treated": with_intervals(study.treated),
        "cv": study.cv.to_frame(),
        "cv_curves": study.cv.curves(),
        "cv_wins": study.cv.wins(),
        "support": study.diagnostics.summary(),
        "diagnostics": study.diagnostics.to_frame(),
        **study.details,
    }
    made["balance"] = _without_few(made["balance"], study)
    if study.selection:
        made |= {"best": study.selection.summary(), "selection": study.selection.to_frame()}
    if study.fixed_competing:
        made["fixed_competing"] = with_intervals(study.fixed_competing)
    if study.strata:
        strata = study.strata
        parts = {name: _flag(stack(group.values()), strata.thin[name]) for name, group in strata.curves.items()}
        made["strata"] = pd.concat(parts, names=["stratum"]).reset_index("stratum")
        folds = strata.cv.to_frame()
        made["strata_cv"] = folds[folds["stratum"].isin(list(strata.curves))].assign(estimator=strata.cv.estimator)
        made["strata_cv_curves"] = strata.cv.curves().assign(estimator=strata.cv.estimator)

    thin, disclose = study.diagnostics.thin, study.disclosure.table
    return {name: disclose(_flag(made[name], thin).reset_index(drop=True)) for name in DESCRIPTIONS if name in made}


def manifest(study: "Study") -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "params": portable(study.params, study.path.parent),
        "data_sha256": study.source.sha256,
        "simulated": study.params.simulation is not None,
        "seed": study.params.seed,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        "best_regime": study.curves["aj"].best,
        "failed_folds": study.cv.failed,
        "failed_replicates": study.bootstrap.failed if study.bootstrap else 0,
        "notes": list(map(study.disclosure.note, study.source.notes)),
        "warnings": list(study.warnings),
    }


def write_results(study: "Study", folder: Path) -> None:
    for name, table in study.tables().items():
        write_csv(table, folder / f"{name}.csv")
    text = json.dumps(manifest(study), indent=2, ensure_ascii=False)
    (folder / "manifest.json").write_text(f"{text}\n", encoding="utf-8", newline="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8, in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_inert)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        risky = {value: _inert(value) for value in safe[column].dropna().unique() if _inert(value) != value}
        if risky:
            safe[column] = safe[column].astype(object).replace(risky)
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def _without_few(balance: pd.DataFrame, study: "Study") -> pd.DataFrame:
    followed = balance.merge(study.diagnostics.by_time[["regime", "time", "compatible"]], how="left")["compatible"]
    return balance[followed.to_numpy() >= study.disclosure.fewest_described]


def _flag(table: pd.DataFrame, thin: dict[str, str]) -> pd.DataFrame:
    if "regime" not in table or "thin_support" in table:
        return table
    return table.assign(thin_support=table["regime"].isin(list(thin)))
