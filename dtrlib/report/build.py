"""`dtr report`: run a study once, and build its site."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dtrlib.report.chapter import STUDY_FILE, require_a_best_regime, save
from dtrlib.site.book import find_book
from dtrlib.site.build import Renderer, build_site, check_destination
from dtrlib.studies.analysis import open_study
from dtrlib.studies.outputs import manifest, write_results
from dtrlib.studies.params_file import relative_path, relocate


def build_report(
    params: Path,
    overrides: Mapping[str, Any],
    out: Path,
    *,
    renderer: Renderer = "auto",
    chapters: Sequence[str] = (),
    jobs: int | None = None,
) -> None:
    check_destination(out)
    study = open_study(params, overrides, jobs=jobs)
    require_a_best_regime(study)
    title = study.params.title
    with TemporaryDirectory(prefix="dtr-") as private:
        study.tables()  # Made once here, and saved with it.
        save(study, Path(private) / "study.pickle")
        build_site(
            find_book(params),
            out,
            title=f"{title} (simulated data)" if study.params.simulation else title,
            parameters=lambda folder: {
                "params": relative_path(params, folder),
                "overrides": relocate(overrides, folder),
            },
            fingerprint=sha256(json.dumps(manifest(study)).encode()).hexdigest(),
            write_downloads=partial(write_results, study),
            environment={STUDY_FILE: str(Path(private) / "study.pickle")},
            renderer=renderer,
            chapters=chapters,
        )
