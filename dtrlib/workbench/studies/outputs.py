"""Writes a study's tables and manifest."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from dtrlib.base.spreadsheet import inert
from dtrlib.workbench.studies.params_file import portable
from dtrlib.workbench.studies.study import Study

FORMAT_VERSION = 1

_PACKAGES = ("dtrlib", "numpy", "scipy", "pandas", "formulaic", "scikit-learn")


def manifest(study: Study) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "params": portable(study.params, study.path.parent),
        "data_sha256": study.source.sha256,
        "simulated": bool(study.params.simulation or study.params.simulated),
        "seed": study.params.seed,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        "steps_per_period": study.cohort.steps_per_period,
        "lead_estimator": study.lead.estimator,
        "best_regime": study.lead.best,
        "failed_folds": study.cv.failed,
        "failed_replicates": study.bootstrap.failed if study.bootstrap else 0,
        "notes": list(map(study.disclosure.note, study.source.notes)),
        "warnings": list(study.warnings),
    }


def write_results(study: Study, folder: Path) -> None:
    write_tables(study.tables(), manifest(study), folder)


def write_tables(tables: dict[str, pd.DataFrame], described: dict[str, Any], folder: Path) -> None:
    """Each table as CSV, and `described` as the manifest."""
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    text = json.dumps(described, indent=2, ensure_ascii=False)
    (folder / "manifest.json").write_text(f"{text}\n", encoding="utf-8", newline="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8, in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=inert)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        risky = {value: inert(value) for value in safe[column].dropna().unique() if inert(value) != value}
        if risky:
            safe[column] = safe[column].astype(object).replace(risky)
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")
