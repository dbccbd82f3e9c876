"""How a chapter gets its study. Within one build the analysis runs once, whichever renderer is at work."""

import os
import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.display.words import Words
from dtrlib.site import display
from dtrlib.studies.analysis import open_study
from dtrlib.studies.outputs import write_results
from dtrlib.studies.params_file import load_params
from dtrlib.studies.study import Study

STUDY_FILE = "DTR_STUDY_FILE"
"""The environment variable through which `dtr report` hands its kernels the finished study."""


def begin(params: str, overrides: Mapping[str, Any] | None = None) -> tuple[Study, Words]:
    """Set the notebook up to show charts offline, and return the study with its words."""
    display.enable()
    if STUDY_FILE in os.environ:
        study = _load(Path(os.environ[STUDY_FILE]), params, overrides) or _run(params, overrides)
    elif "QUARTO_PROJECT_ROOT" in os.environ:
        study = _share_between_chapters(Path(os.environ["QUARTO_PROJECT_ROOT"]) / ".quarto", params, overrides)
    else:
        study = _run(params, overrides)
    return study, study.words


def require_a_best_regime(study: Study) -> None:
    reached = np.isfinite(study.curves["aj"].estimate[:, 0]).sum(axis=1)
    followed = min(reached[:-1].max(), reached[-1])
    if followed < study.cohort.horizon:
        advice = f"Set the horizon to {followed} or less" if followed else "Use rules that people have followed"
        raise InputError(
            f"There is no result to report: under usual care or under every regime, people run out before the "
            f"horizon. {advice}; `dtr run` writes the curves as far as they go."
        )


def save(study: Study, file: Path) -> None:
    """The file holds people's rows, so it is private, and must not outlive the build."""
    file.touch(mode=0o600)
    with file.open("wb") as stream:
        pickle.dump(study, stream, pickle.HIGHEST_PROTOCOL)


def _load(file: Path, params: str, overrides: Mapping[str, Any] | None) -> Study | None:
    """The saved study, unless this chapter asks for another."""
    with file.open("rb") as stream:
        study: Study = pickle.load(stream)
    return study if study.params == load_params(params, overrides) else None


def _run(params: str, overrides: Mapping[str, Any] | None) -> Study:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnalysisWarning)  # The chapters show them.
        study = open_study(params, overrides, jobs=-1)
    require_a_best_regime(study)
    return study


def _share_between_chapters(folder: Path, params: str, overrides: Mapping[str, Any] | None) -> Study:
    """The first chapter of a plain `quarto render` runs the study. The book's hooks clear what it leaves."""
    file, downloads = folder / "dtr-study.pickle", folder / "dtr-downloads"
    if file.exists():
        return _load(file, params, overrides) or _run(params, overrides)
    study = _run(params, overrides)
    downloads.mkdir(parents=True, exist_ok=True)
    write_results(study, downloads)
    save(study, file)
    return study
