"""Quarto may reuse a chapter's results without running it. What that run left beside them must then last too."""

import json
import shutil
from collections.abc import Iterable
from contextlib import suppress
from hashlib import md5
from pathlib import Path

from dtrlib.workbench.site.book import Book, Chapter, read_text
from dtrlib.workbench.site.qmd import front_matter

# Quarto runs hooks in the book's folder.
_SHARED, _HIDDEN = Path("_freeze"), Path(".quarto/_freeze")


def frozen(book: Book, *, previewing: bool) -> list[Chapter]:
    """The chapters that Quarto will not run again. A preview has a hidden freezer, even without `freeze`."""

    def is_frozen(chapter: Chapter) -> bool:
        text = read_text(book.root / chapter.path)
        layers = (book.config, front_matter(text, str(chapter)))
        asked = [keys["freeze"] for it in layers for keys in (it, it.get("execute") or {}) if "freeze" in keys]
        freeze = asked[-1] if asked else False
        digest = md5(text.encode(), usedforsecurity=False).hexdigest()
        results = ((_SHARED if freeze else _HIDDEN) / chapter.path.with_suffix("")).glob("execute-results/*.json")
        with suppress(ValueError, KeyError):
            hashes = [json.loads(file.read_bytes())["hash"] for file in results if freeze or previewing]
            return bool(hashes) if freeze is True else digest in hashes
        return False

    return list(filter(is_frozen, book.chapters))


def store(folders: Iterable[Path]) -> None:
    """Beside the frozen results, which people commit and pass on without `.quarto`."""
    for folder in folders if _SHARED.is_dir() else ():
        _replace(_SHARED / folder.name, folder)


def restore(folders: Iterable[Path]) -> None:
    for folder in folders if any(_SHARED.glob("dtr-*")) else ():
        _replace(folder, _SHARED / folder.name)


def _replace(target: Path, source: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    if source.is_dir():
        shutil.copytree(source, target)
