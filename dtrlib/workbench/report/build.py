"""`dtr report`: run a study once, and build its site."""

import json
from collections.abc import Mapping, Sequence
from contextlib import chdir
from functools import partial
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dtrlib.base.errors import InputError
from dtrlib.workbench.report import protocol
from dtrlib.workbench.report.chapter import SITE_MANIFEST, require_a_best_regime, share
from dtrlib.workbench.site import keeper
from dtrlib.workbench.site.book import Book, find_book
from dtrlib.workbench.site.build import Renderer, build_site, check_destination
from dtrlib.workbench.site.parameters import values
from dtrlib.workbench.site.qmd import read_chapter
from dtrlib.workbench.studies.analysis import open_study
from dtrlib.workbench.studies.design import open_design
from dtrlib.workbench.studies.outputs import manifest, write_results
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params, relative_path, relocate
from dtrlib.workbench.studies.protocol import Protocol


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
    settings = load_params(params, overrides)
    _check_destination(out, settings)
    book, planned = Book.read(find_book(params)), Protocol.named_in(settings)
    study = open_study(params, overrides, jobs=jobs)
    require_a_best_regime(study)

    made_from = json.dumps([manifest(study), planned and planned.sha256])
    with keeper.keeping() as ticket:
        share(study, ticket)
        keeper.put(ticket, SITE_MANIFEST, manifest(study))
        build_site(
            book.root,
            out,
            title=_title(settings),
            parameters=partial(_parameters, book, book.root, params, overrides),
            fingerprint=sha256(made_from.encode()).hexdigest(),
            write_downloads=partial(write_results, study),
            environment={keeper.TICKET: ticket},
            renderer=renderer,
            chapters=chapters,
            with_word=with_word,
        )


def build_protocol(
    params: Path, overrides: Mapping[str, Any], out: Path, *, renderer: Renderer = "auto", with_word: bool = False
) -> str:
    """Build the page that shows no outcome, and return the protocol's hash."""
    _check_destination(out, load_params(params, overrides))
    book, design = Book.read(find_book(params)), open_design(params, overrides)
    with keeper.keeping() as ticket, TemporaryDirectory() as scratch:
        keeper.put(ticket, protocol.key(design.params), design)
        protocol.write_book(book, Path(scratch))
        build_site(
            Path(scratch),
            out,
            title=_title(design.params),
            parameters=partial(_parameters, Book.read(Path(scratch)), book.root, params, overrides),
            fingerprint=design.protocol.sha256,
            write_downloads=design.write,
            environment={keeper.TICKET: ticket},
            renderer=renderer,
            with_word=with_word,
        )
    return design.protocol.sha256


def _check_destination(out: Path, params: Params) -> None:
    check_destination(out)
    if (planned := params.manuscript.protocol) and planned.is_relative_to(out.resolve()):
        raise InputError(f"{out} holds the protocol that the params name, which would be replaced. Use another --out.")


def _title(params: Params) -> str:
    return f"{params.title} (simulated data)" if params.simulation else params.title


def _parameters(
    book: Book, root: Path, params: Path, overrides: Mapping[str, Any], folder: Path, written: dict[str, Any]
) -> dict[str, Any]:
    """The command's params stand in for the front page's. Whatever else a cell says is kept, and meant from `root`."""
    usual, named = values(read_chapter(book.root, book.chapters[0])).get("params"), written.get("params")
    edited = usual and isinstance(named, str) and named != usual and (root / named).is_file()
    with chdir(root):
        own = relocate(written.get("overrides") or {}, folder)
    file = root / str(named) if edited else params
    return {"params": relative_path(file, folder), "overrides": relocate(overrides, folder) | own}
