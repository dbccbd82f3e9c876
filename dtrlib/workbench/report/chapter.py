"""How a chapter gets its study. Within one build each study runs once, whichever renderer is at work."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np

from dtrlib.base.errors import AnalysisWarning, InputError, suggest
from dtrlib.base.memory import Memory, recall
from dtrlib.display.words import listing
from dtrlib.workbench.report.provenance import as_people_write
from dtrlib.workbench.site import display, home, hooks, keeper, quarto_kernel, unrun
from dtrlib.workbench.site.notebooks import ParamsFile
from dtrlib.workbench.studies.analysis import open_study
from dtrlib.workbench.studies.outputs import manifest, write_results
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params, portable, relative_path, relocate
from dtrlib.workbench.studies.protocol import leaves
from dtrlib.workbench.studies.study import Study
from dtrlib.workbench.studies.yaml_file import parse_value

SITE_MANIFEST = "manifest"
"""The name under which the keeper holds the manifest of the site's downloads."""

_KEYS = {
    "horizon": "horizon",
    "treatment_model": "weights.treatment_model",
    "folds": "cv.folds",
    "replicates": "bootstrap.replicates",
    "seed": "seed",
}


def open_chapter(params: str, overrides: Mapping[str, Any] | None = None, **parameters: Any) -> Study:
    """Set the notebook up, and return its study. From here on, a slow call that the study has made is not run again.

    Parameters
    ----------
    overrides
        Dotted keys and their values, like `--set`.
    parameters
        `horizon`, `treatment_model`, `grid`, `folds`, `replicates` and `seed`. None means the value in the file.
    """
    study = _shared_study(*settle(params, overrides, parameters))
    if (site := _site_manifest(study)) and (differences := list(_differences(manifest(study), site))):
        display.notice(
            "This page shows another study",
            f"It was computed with {listing(differences, most=6)}. The downloads, and the pages without this notice, "
            "are those of the site’s own study.",
        )
    _show_new_warnings(study)
    recall(Memory(list(study.calls), note_another_analysis))
    return study


def settle(
    params: str, overrides: Mapping[str, Any] | None, parameters: Mapping[str, Any]
) -> tuple[Path, dict[str, Any]]:
    """Set the notebook up, and return the params file and the overrides that its parameters mean."""
    given = display.enable()
    # A path that was passed in is meant from the working folder, and one that stands in the notebook from its own.
    here = Path.cwd()
    file, folder = (Path(params), here) if "params" in given else home.find(params)
    with chdir(here if "overrides" in given else folder):
        settings = relocate(_mapping("overrides", overrides), here)
    settings |= _as_overrides(parameters, load_params(file, settings))
    if quarto_kernel.is_running():
        root = quarto_kernel.book_folder()
        unrun.leave_params(for_readers(file, settings, root), relocate(settings, root))
    return file, settings


def for_readers(file: Path, overrides: Mapping[str, Any], folder: Path) -> ParamsFile:
    """The params in one file, with the overrides in it and without the comments, which were not written for readers."""
    params = load_params(file, overrides)
    text = as_people_write(portable(params, file.parent, defaults=False))
    return ParamsFile(relative_path(file, folder), text, needs_no_data=params.simulation is not None)


def note_another_analysis(*_: str) -> None:
    display.notice(
        "This page shows another analysis",
        "Its code gives other results than the params do. The downloads and the other pages follow the params.",
    )


def require_a_best_regime(study: Study) -> None:
    reached = np.isfinite(study.curves["aj"].estimate[:, 0]).sum(axis=1)
    followed = min(reached[:-1].max(), reached[-1])
    if followed < study.cohort.horizon:
        advice = f"Set the horizon to {followed} or less" if followed else "Use rules that people have followed"
        raise InputError(
            f"There is no result to report: under usual care or under every regime, people run out before the "
            f"horizon. {advice}; `dtr run` writes the curves as far as they go."
        )


def share(study: Study, ticket: str) -> None:
    study.tables()  # Made once here, and kept with it.
    keeper.put(ticket, study.params.model_dump_json(), study)


def _as_overrides(parameters: Mapping[str, Any], params: Params) -> dict[str, Any]:
    for name in parameters.keys() - {*_KEYS, "grid"}:
        raise InputError(f"There is no parameter '{name}'.{suggest(name, [*_KEYS, 'grid'])} Put it in `overrides`.")
    overrides = {key: parameters[name] for name, key in _KEYS.items() if parameters.get(name) is not None}
    keys = list(dict.fromkeys(key for family in params.regimes for key in family.grid))
    grid = parse_value(grid) if isinstance(grid := parameters.get("grid"), str) else grid
    if isinstance(grid, list | tuple | int | float) and len(keys) == 1:
        grid = {keys[0]: grid}
    for key, values in _mapping("grid", grid).items():
        if key not in keys:
            raise InputError(f"No rule has the threshold '{key}'.{suggest(key, keys)} They have: {', '.join(keys)}.")
        having = (index for index, family in enumerate(params.regimes) if key in family.grid)
        overrides |= {f"regimes.{index}.grid.{key}": np.atleast_1d(values).tolist() for index in having}
    return overrides


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    """papermill's -p gives text."""
    value = parse_value(value) if isinstance(value, str) else value
    if not isinstance(value, Mapping | None):
        example = {"grid": "{x: [7.1, 7.2]}", "overrides": "{cv.repeats: 10}"}[name]
        raise InputError(f"`{name}` must be keys and values, such as {example}, but was {value!r}.")
    return value or {}


def _ticket() -> str:
    if quarto_kernel.is_running() and (file := quarto_kernel.book_folder() / hooks.TICKET_FILE).exists():
        return file.read_text(encoding="utf-8")
    return os.environ.get(keeper.TICKET, "")


def _shared_study(params: Path, overrides: Mapping[str, Any]) -> Study:
    ticket = _ticket()
    study: Study | None = keeper.get(ticket, load_params(params, overrides).model_dump_json()) if ticket else None
    if study is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AnalysisWarning)  # The chapters show them.
            study = open_study(params, overrides, jobs=-1)
        require_a_best_regime(study)
        if ticket:
            share(study, ticket)
    return study


def _site_manifest(study: Study) -> dict[str, Any] | None:
    """Under a plain `quarto render`, the first chapter's study becomes the site's."""
    if not quarto_kernel.is_running():
        return keeper.get(ticket, SITE_MANIFEST) if (ticket := _ticket()) else None
    downloads = quarto_kernel.book_folder() / hooks.DOWNLOADS
    if not (downloads / "manifest.json").exists():
        downloads.mkdir(parents=True, exist_ok=True)
        write_results(study, downloads)
    return json.loads((downloads / "manifest.json").read_bytes())


def _differences(own: dict[str, Any], site: dict[str, Any]) -> Iterator[str]:
    ours, theirs = (dict(leaves(each["params"])) for each in (own, site))
    changed = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    for key in changed:
        here, there = (json.dumps(each.get(key), ensure_ascii=False) for each in (ours, theirs))
        yield f"{key} = {here} in place of {there}"
    if not changed and own["data_sha256"] != site["data_sha256"]:
        yield "other data"
    if own["versions"]["dtrlib"] != site["versions"]["dtrlib"]:
        yield "another version of dtrlib"


def _show_new_warnings(study: Study) -> None:
    """A chapter's steps repeat the study's warnings, which the last page lists. Any other comes from an edit."""
    show = getattr(warnings.showwarning, "otherwise", warnings.showwarning)

    def notice(message: Warning | str, category: type[Warning], *where: Any, **options: Any) -> None:
        if category is not AnalysisWarning:
            show(message, category, *where, **options)
        elif (text := study.disclosure.note(str(message))) not in study.warnings:
            display.notice("A warning from this page’s code", text)

    notice.otherwise = show  # type: ignore[attr-defined]
    warnings.showwarning = notice
    warnings.simplefilter("always", AnalysisWarning)
