"""What happens before and after Quarto renders a book, whether `dtr report` or the user started it."""

import json
import os
import shutil
from pathlib import Path

from dtrlib.base.publish import files_in, our_files, record
from dtrlib.site.assets import write_assets
from dtrlib.site.quarto_kernel import CAPTIONS_FOLDER
from dtrlib.site.quarto_offline import SEARCH_INDEX, take_offline

# Quarto runs hooks in the book's folder.
_ASSETS = Path("dtr-assets")
_FOREIGN = Path(".quarto/dtr-foreign.json")
# The first chapter of a plain `quarto render` leaves these.
_DOWNLOADS = Path(".quarto/dtr-downloads")
_STUDY = Path(".quarto/dtr-study.pickle")


def before_render() -> None:
    _STUDY.unlink(missing_ok=True)  # Left by a render that failed, perhaps on other data.
    write_assets(_ASSETS)
    shutil.copyfile(Path(__file__).with_name("quarto_filter.lua"), _ASSETS / "filter.lua")
    SEARCH_INDEX.touch()
    if os.environ.get("QUARTO_PROJECT_RENDER_ALL"):  # What an earlier study left must not reach this one's site.
        for folder in (_DOWNLOADS, CAPTIONS_FOLDER):
            shutil.rmtree(folder, ignore_errors=True)
    foreign = files_in(_site()) - our_files(_site())
    _FOREIGN.parent.mkdir(exist_ok=True)
    _FOREIGN.write_text(json.dumps([file.as_posix() for file in foreign]), encoding="utf-8")


def after_render() -> None:
    _STUDY.unlink(missing_ok=True)  # It holds people's rows.
    site = _site()
    foreign = set(map(Path, json.loads(_FOREIGN.read_bytes())))
    write_assets(site / _ASSETS)  # Quarto copies only those that it finds in a page.
    if _DOWNLOADS.is_dir():
        shutil.copytree(_DOWNLOADS, site / "downloads", dirs_exist_ok=True)
    take_offline(site, [site / file for file in files_in(site) - foreign if file.suffix == ".html"])
    record(site, files_in(site) - foreign)  # So that `dtr report` may replace this site.


def _site() -> Path:
    return Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
