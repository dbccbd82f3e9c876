"""What happens before and after Quarto renders a book, whether `dtr report` or the user started it."""

import json
import os
import shutil
import sys
from pathlib import Path

import psutil

from dtrlib.base.errors import InputError
from dtrlib.base.publish import files_in, is_ours_or_empty, our_files, publishing, record
from dtrlib.workbench.site import freezer, keeper, resources, search, takeaways, unrun, word
from dtrlib.workbench.site.assets import note_remote, write_assets
from dtrlib.workbench.site.book import CONFIG, Book, read_text
from dtrlib.workbench.site.parameters import check_used
from dtrlib.workbench.site.qmd import read_chapters
from dtrlib.workbench.site.quarto_kernel import CAPTIONS_FOLDER, NOTICES_FOLDER
from dtrlib.workbench.site.quarto_offline import SEARCH_INDEX, take_offline
from dtrlib.workbench.site.sources import naming_places
from dtrlib.workbench.site.word_style import restyle

EXECUTED = "DTR_EXECUTED"
"""Set in the environment by `dtr report`, which gives Quarto nothing to execute."""

# Quarto runs hooks in the book's folder.
DOWNLOADS = Path(".quarto/dtr-downloads")
"""Those of the site's study. While it is absent, the first chapter to run decides which study that is."""
TICKET_FILE = Path(".quarto/dtr-keeper")
_LEFT_BY_CHAPTERS = (DOWNLOADS, CAPTIONS_FOLDER, NOTICES_FOLDER, unrun.FOLDER)
_DRAFT, _PUBLISHED = Path(".quarto/site"), Path("_site")
"""Quarto empties its output folder before any hook runs. So that is a draft, which is published once it is whole."""
_ASSETS = Path("dtr-assets")
_FOREIGN = Path(".quarto/dtr-foreign.json")
_PYTHON = Path(".quarto/dtr-python")  # For the filter to call.
_RELEASED_STUDY = Path(".quarto/dtr-study.pickle")  # An earlier release left it when a render failed.


def before_render() -> None:
    _RELEASED_STUDY.unlink(missing_ok=True)
    write_assets(_ASSETS)
    shutil.copyfile(Path(__file__).with_name("quarto_filter.lua"), _ASSETS / "filter.lua")
    shutil.copyfile(Path(__file__).with_name("paper.lua"), _ASSETS / "paper.lua")
    SEARCH_INDEX.touch()
    whole = bool(os.environ.get("QUARTO_PROJECT_RENDER_ALL"))
    if _is_draft():
        _start_draft(whole)
    foreign = files_in(_site()) - our_files(_site())
    _FOREIGN.parent.mkdir(exist_ok=True)
    _FOREIGN.write_text(json.dumps([file.as_posix() for file in foreign]), encoding="utf-8")
    _PYTHON.write_text(sys.executable, encoding="utf-8")
    if EXECUTED not in os.environ:
        with naming_places(book := Book.read(Path.cwd())):
            check_used(read_chapters(book))
        _forget_what_runs_again(book, whole)
        _stop_keeper()
        TICKET_FILE.touch(mode=0o600)
        TICKET_FILE.write_text(keeper.start(_quarto_process()), encoding="utf-8")


def after_render() -> None:
    _stop_keeper()
    site = _site()
    foreign = set(map(Path, json.loads(_FOREIGN.read_bytes())))
    write_assets(site / _ASSETS)  # Quarto copies only those that it finds in a page.
    if DOWNLOADS.is_dir():
        shutil.copytree(DOWNLOADS, site / "downloads", dirs_exist_ok=True)
    pages = [site / file for file in files_in(site) - foreign if file.suffix == ".html"]
    take_offline(site, pages)
    takeaways.offer(site, pages)
    note_remote(site, [*pages, *site.glob("site_libs/bootstrap/*.css")])
    search.write_index(site, pages, site / _ASSETS)
    if EXECUTED not in os.environ:
        unrun.offer(Book.read(Path.cwd()), site)
    for file in map(Path, os.environ.get("QUARTO_PROJECT_OUTPUT_FILES", "").splitlines()):
        if file.suffix == ".docx" and "reference-doc" not in read_text(Path(CONFIG)):
            restyle(file)
    record(site, files_in(site) - foreign)  # So that `dtr report` may replace this site.
    freezer.store(_LEFT_BY_CHAPTERS)
    if _is_draft():
        _publish()


def _forget_what_runs_again(book: Book, whole: bool) -> None:
    previewing = "preview" in psutil.Process(_quarto_process()).cmdline()
    frozen = freezer.frozen(book, previewing=previewing) if whole or previewing else []
    if frozen and not previewing:
        print("Note: frozen chapters follow no change of params or data until _freeze is deleted.", file=sys.stderr)
    freezer.restore(_LEFT_BY_CHAPTERS)
    # While any page stays, its study does.
    if not whole and (_site() / "downloads").is_dir():
        shutil.rmtree(DOWNLOADS, ignore_errors=True)
        shutil.copytree(_site() / "downloads", DOWNLOADS)
    elif not frozen:
        shutil.rmtree(DOWNLOADS, ignore_errors=True)
    rendered = {Path(name).stem for name in os.environ.get("QUARTO_PROJECT_INPUT_FILES", "").splitlines()}
    for notice in NOTICES_FOLDER.glob("*.md"):
        if (whole or notice.stem in rendered) and notice.stem not in (chapter.path.stem for chapter in frozen):
            notice.unlink()


def _is_draft() -> bool:
    return _site().resolve() == _DRAFT.resolve()


def _start_draft(whole: bool) -> None:
    if not is_ours_or_empty(_PUBLISHED):
        raise InputError(f"{_PUBLISHED} holds files that dtr did not write. Move them away.")
    word.is_in(_PUBLISHED)
    if not whole and (earlier := our_files(_PUBLISHED)):  # Which `dtr report` may have written since.
        for file in files_in(_DRAFT) - earlier:
            (_DRAFT / file).unlink()
        resources.copy((_PUBLISHED / file for file in earlier), _PUBLISHED, _DRAFT)
        record(_DRAFT, earlier)


def _publish() -> None:
    """A Word file joins the site that is there. Pages replace it."""
    files, earlier = files_in(_DRAFT), our_files(_PUBLISHED)
    with publishing(_PUBLISHED) as site:
        if Path("index.html") in earlier - files:
            resources.copy((_PUBLISHED / file for file in earlier), _PUBLISHED, site)
            files = {file for file in files if file.suffix == ".docx"}
        resources.copy((_DRAFT / file for file in files), _DRAFT, site)
    print(f"Published in {_PUBLISHED}", file=sys.stderr)


def _site() -> Path:
    return Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])


def _quarto_process() -> int:
    """Past any launcher of Python."""
    others = (process.pid for process in psutil.Process().parents() if not process.name().lower().startswith("py"))
    return next(others, os.getppid())


def _stop_keeper() -> None:
    if TICKET_FILE.exists():
        keeper.stop(TICKET_FILE.read_text(encoding="utf-8"))
        TICKET_FILE.unlink()
