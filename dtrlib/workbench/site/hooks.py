"""What happens before and after Quarto renders a book, whether `dtr report` or the user started it."""

import json
import os
import shutil
import sys
from pathlib import Path

import psutil

from dtrlib.base.publish import files_in, our_files, record
from dtrlib.workbench.site import keeper, search, takeaways
from dtrlib.workbench.site.assets import write_assets
from dtrlib.workbench.site.book import CONFIG, Book, read_text
from dtrlib.workbench.site.parameters import check_used
from dtrlib.workbench.site.qmd import read_chapters
from dtrlib.workbench.site.quarto_kernel import CAPTIONS_FOLDER, NOTICES_FOLDER
from dtrlib.workbench.site.quarto_offline import SEARCH_INDEX, take_offline
from dtrlib.workbench.site.word_style import restyle

EXECUTED = "DTR_EXECUTED"
"""Set in the environment by `dtr report`, which gives Quarto nothing to execute."""

# Quarto runs hooks in the book's folder.
DOWNLOADS = Path(".quarto/dtr-downloads")
"""Those of the site's study. While it is absent, the first chapter to run decides which study that is."""
TICKET_FILE = Path(".quarto/dtr-keeper")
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
    for folder in (DOWNLOADS, CAPTIONS_FOLDER, NOTICES_FOLDER):
        shutil.rmtree(folder, ignore_errors=True)
    if not os.environ.get("QUARTO_PROJECT_RENDER_ALL") and (_site() / "downloads").is_dir():
        shutil.copytree(_site() / "downloads", DOWNLOADS)  # The other pages stay, so their study does.
    foreign = files_in(_site()) - our_files(_site())
    _FOREIGN.parent.mkdir(exist_ok=True)
    _FOREIGN.write_text(json.dumps([file.as_posix() for file in foreign]), encoding="utf-8")
    _PYTHON.write_text(sys.executable, encoding="utf-8")
    if EXECUTED not in os.environ:
        check_used(read_chapters(Book.read(Path.cwd())))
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
    search.write_index(site, pages, site / _ASSETS)
    for file in map(Path, os.environ.get("QUARTO_PROJECT_OUTPUT_FILES", "").splitlines()):
        if file.suffix == ".docx" and "reference-doc" not in read_text(Path(CONFIG)):
            restyle(file)
    record(site, files_in(site) - foreign)  # So that `dtr report` may replace this site.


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
