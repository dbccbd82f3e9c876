"""`dtr report` and `dtr manuscript`: run a study once, and build its site or its paper."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import chdir
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dtrlib.base.errors import InputError
from dtrlib.base.publish import check_folder, publishing
from dtrlib.workbench.report import paper, protocol, supplement
from dtrlib.workbench.report.chapter import SITE_MANIFEST, for_readers, require_a_best_regime, share
from dtrlib.workbench.site import article, home, keeper, word
from dtrlib.workbench.site.book import MANUSCRIPT, Book, Chapter, find_book, packaged_book
from dtrlib.workbench.site.build import Renderer, build_site, check_destination
from dtrlib.workbench.site.notebooks import ParamsFile
from dtrlib.workbench.site.parameters import values
from dtrlib.workbench.site.qmd import read_chapter
from dtrlib.workbench.studies.analysis import open_study
from dtrlib.workbench.studies.design import open_design
from dtrlib.workbench.studies.outputs import manifest, write_csv, write_results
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

    naming = _Naming(book, book.root, params, overrides)
    made_from = json.dumps([manifest(study), planned and planned.sha256])
    with keeper.keeping() as ticket:
        share(study, ticket)
        keeper.put(ticket, SITE_MANIFEST, manifest(study))
        build_site(
            book.root,
            out,
            title=_title(settings),
            parameters=naming.parameters,
            params_file=naming.params_file,
            fingerprint=sha256(made_from.encode()).hexdigest(),
            write_downloads=partial(write_results, study),
            environment={keeper.TICKET: ticket, home.FOLDER: str(naming.folder)},
            renderer=renderer,
            chapters=chapters,
            with_word=with_word,
        )
    home.remember(out / "notebooks", naming.folder)


def build_protocol(
    params: Path, overrides: Mapping[str, Any], out: Path, *, renderer: Renderer = "auto", with_word: bool = False
) -> str:
    """Build the page that shows no outcome, and return the protocol's hash."""
    _check_destination(out, load_params(params, overrides))
    book, design = Book.read(find_book(params)), open_design(params, overrides)
    with keeper.keeping() as ticket, TemporaryDirectory() as scratch:
        keeper.put(ticket, protocol.key(design.params), design)
        protocol.write_book(book, Path(scratch))
        naming = _Naming(Book.read(Path(scratch)), book.root, params, overrides)
        build_site(
            Path(scratch),
            out,
            title=_title(design.params),
            parameters=naming.parameters,
            params_file=naming.params_file,
            fingerprint=design.protocol.sha256,
            write_downloads=design.write,
            environment={keeper.TICKET: ticket, home.FOLDER: str(naming.folder)},
            renderer=renderer,
            with_word=with_word,
        )
    home.remember(out / "notebooks", naming.folder)
    return design.protocol.sha256


def build_manuscript(params: Path, overrides: Mapping[str, Any], out: Path, *, jobs: int | None = None) -> list[str]:
    """Write the paper, its supplement and the tables, and return the gaps that are left for the authors."""
    settings, out = load_params(params, overrides), out.resolve()
    check_folder(out)
    _spare_protocol(out, settings)
    Protocol.named_in(settings)
    own, ours, articles = Book.read(find_book(params)), Book.read(packaged_book()), {}
    for name, file in MANUSCRIPT.items():
        word.is_in(out, name)
        book = own if (own.root / file).is_file() else ours
        naming, alone = _Naming(book, own.root, params, overrides), replace(book, chapters=(Chapter(file),))
        articles[name] = article.Article.read(alone, naming.folder, naming.parameters)
    study = open_study(params, overrides, jobs=jobs)
    require_a_best_regime(study)

    with keeper.keeping() as ticket, publishing(out) as folder:
        share(study, ticket)
        keeper.put(ticket, SITE_MANIFEST, manifest(study))
        write_results(study, folder)
        write_csv(paper.estimates(study), folder / "estimates.csv")
        write_csv(supplement.versions(study), folder / "sensitivity.csv")
        write_csv(paper.other_outcomes(study), folder / "other_outcomes.csv")
        for (name, each), prefix in zip(articles.items(), ("", "S"), strict=True):
            each.write(folder / name, own, prefix, {keeper.TICKET: ticket})
        text = "\n".join(line for name in articles for line in word.paragraphs(folder / name))
    return list(dict.fromkeys(re.findall(r"\[For the authors to write\W*([^]]*)\]", text)))


def _check_destination(out: Path, params: Params) -> None:
    check_destination(out)
    _spare_protocol(out, params)


def _spare_protocol(out: Path, params: Params) -> None:
    if (planned := params.manuscript.protocol) and planned.is_relative_to(out.resolve()):
        raise InputError(f"{out} holds the protocol that the params name, which would be replaced. Use another --out.")


def _title(params: Params) -> str:
    return f"{params.title} (simulated data)" if params.simulation or params.simulated else params.title


class _Naming:
    """How the chapters name their files: from the study's folder, and so by no path of this machine."""

    def __init__(self, book: Book, root: Path, params: Path, overrides: Mapping[str, Any]) -> None:
        self._root, self._params, self._overrides = root.resolve(), params.resolve(), overrides
        self._usual = values(read_chapter(book.root, book.chapters[0])).get("params")
        self.folder = self._root if self._params.is_relative_to(self._root) else self._params.parent

    def parameters(self, _: Path, written: dict[str, Any]) -> dict[str, Any]:
        """The command's params stand in for the front page's. Whatever else a cell says is kept."""
        named = written.get("params")
        edited = self._usual and isinstance(named, str) and named != self._usual and (self._root / named).is_file()
        with chdir(self._root):
            own = relocate(written.get("overrides") or {}, self.folder)
        file = self._root / str(named) if edited else self._params
        return {"params": relative_path(file, self.folder), "overrides": relocate(self._overrides, self.folder) | own}

    def params_file(self, written: dict[str, Any]) -> ParamsFile | None:
        if "params" not in written:
            return None
        name, overrides = self.parameters(self.folder, written).values()
        with chdir(self.folder):
            return for_readers(self.folder / name, overrides, self.folder)
