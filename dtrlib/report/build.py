"""`dtr report`: run a study once, and build its site."""

import json
from collections.abc import Mapping, Sequence
from contextlib import chdir
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from dtrlib.report.chapter import SITE_MANIFEST, require_a_best_regime, share
from dtrlib.site import keeper
from dtrlib.site.book import Book, find_book
from dtrlib.site.build import Renderer, build_site, check_destination
from dtrlib.site.parameters import values
from dtrlib.site.qmd import read_chapter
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
    with_word: bool = False,
    jobs: int | None = None,
) -> None:
    check_destination(out)
    book = Book.read(find_book(params))
    usual = values(read_chapter(book.root, book.chapters[0])).get("params")
    study = open_study(params, overrides, jobs=jobs)
    require_a_best_regime(study)

    def parameters(folder: Path, written: dict[str, Any]) -> dict[str, Any]:
        """The command's params stand in for the front page's. Whatever else a chapter's cell says is kept."""
        named = written.get("params")
        edited = usual and isinstance(named, str) and named != usual and (book.root / named).is_file()
        with chdir(book.root):
            own = relocate(written.get("overrides") or {}, folder)
        file = book.root / str(named) if edited else params
        return {"params": relative_path(file, folder), "overrides": relocate(overrides, folder) | own}

    title = study.params.title
    with keeper.keeping() as ticket:
        share(study, ticket)
        keeper.put(ticket, SITE_MANIFEST, manifest(study))
        build_site(
            book.root,
            out,
            title=f"{title} (simulated data)" if study.params.simulation else title,
            parameters=parameters,
            fingerprint=sha256(json.dumps(manifest(study)).encode()).hexdigest(),
            write_downloads=partial(write_results, study),
            environment={keeper.TICKET: ticket},
            renderer=renderer,
            chapters=chapters,
            with_word=with_word,
        )
