"""The user's files that a book needs. Only what is named is copied, since the folder may also hold people's rows."""

import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import yaml

from dtrlib.workbench.site.book import Book, Chapter, is_file, strings
from dtrlib.workbench.site.inline import COMMENT_OR_CODE
from dtrlib.workbench.site.qmd import Notebook, front_matter

_FOUND_BY_QUARTO = (
    *("_quarto*.y*ml*", "_variables.yml", "_metadata.y*ml", "_language*.yml", "_environment*"),
    *("_brand.y*ml", "_brand/**/*", "_extensions/**/*"),
)
_LINK = re.compile(
    r"""(?m)(?:\]\(|^\[[^^\]]+\]:[ ]*|\b(?:src|href|poster)=|\burl\(|@import[ ]+)"""
    r"""(?:<([^>\n]+)>|"([^"\n]+)"|'([^'\n]+)'|([^\s)>]+))"""
)
_ARGUMENT = re.compile(r"""(?m)(?:\{\{<\s*(?:video|embed)\s+|^(?:%%|//)\|\s*file:\s*)["']?([^\s"'#>]+)""")


def linked(book: Book, pages: Mapping[Chapter, Notebook]) -> set[Path]:
    """What the site must hold: the files that pages link to or show, and those under `resources`."""
    found = _matching(book.root, book.root, book.config.get("project", {}))
    for chapter, page in pages.items():
        folder = book.root / chapter.path.parent
        found |= _matching(book.root, folder, _front_matter(chapter, page))
        for text in _texts(page):
            found |= _existing(book.root, folder, _addresses(COMMENT_OR_CODE.sub("", text)))
    return found - {book.root / chapter.path for chapter in book.chapters}


def copy_for_rendering(book: Book, pages: Mapping[Chapter, Notebook], scratch: Path) -> Path:
    """Copy the book and all that it names, and return the copy's root. A path that leads out of the book holds."""
    found = {book.root / file for file in book.files()} | linked(book, pages)
    found |= {file for pattern in _FOUND_BY_QUARTO for file in book.root.glob(pattern) if file.is_file()}
    for chapter, page in pages.items():
        arguments = (argument for text in _texts(page) for argument in _ARGUMENT.findall(text))
        names = [*strings(_front_matter(chapter, page)), *arguments]
        found |= _existing(book.root, book.root / chapter.path.parent, names)
    unread = set(found)
    while unread:
        file = unread.pop()
        unread |= (new := _existing(book.root, file.parent, _named_in(file)) - found)
        found |= new
    top = Path(os.path.commonpath(found))
    top = top.parent if top.is_file() else top
    copy(found, top, scratch)
    return scratch / book.root.relative_to(top)


def copy(files: Iterable[Path], root: Path, target: Path) -> None:
    for name in (file.relative_to(root) for file in files if file.is_relative_to(root)):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(root / name, target / name)
        (target / name).chmod((target / name).stat().st_mode | stat.S_IWUSR)  # The book may be read-only.


def _front_matter(chapter: Chapter, page: Notebook) -> dict[str, Any]:
    return front_matter(page["cells"][0]["source"], str(chapter)) if page["cells"] else {}


def _texts(page: Notebook) -> Iterator[str]:
    for cell in page["cells"]:
        if cell["cell_type"] != "code":
            yield cell["source"]
        for output in cell.get("outputs", []):
            yield output.get("text", "") if "output: asis" in cell["source"] else ""
            yield from (output.get("data", {}).get(kind, "") for kind in ("text/markdown", "text/html"))


def _addresses(text: str) -> Iterator[str]:
    addresses = ("".join(forms) for forms in _LINK.findall(text))
    return (unquote(re.split("[#?]", address)[0]) for address in addresses if not re.match(r"\w+:", address))


def _named_in(file: Path) -> Iterator[str]:
    with suppress(yaml.YAMLError, UnicodeDecodeError):  # Quarto will say so.
        if file.suffix in (".yml", ".yaml") and file.name.startswith("_") and file.stem != "_variables":
            for text in strings(yaml.safe_load(file.read_text(encoding="utf-8-sig"))):
                yield from (text, *_addresses(text))
        elif file.suffix in (".css", ".scss", ".html"):
            yield from _addresses(file.read_text(encoding="utf-8-sig"))


def _existing(root: Path, folder: Path, names: Iterable[str]) -> set[Path]:
    paths = (root / name[1:] if name.startswith("/") else folder / name for name in names)
    return {Path(os.path.normpath(path)) for path in paths if is_file(path)}


def _matching(root: Path, folder: Path, keys: dict[str, Any]) -> set[Path]:
    found: set[Path] = set()
    for pattern in strings(keys.get("resources")):
        start = root if pattern.lstrip("!").startswith("/") else folder
        paths = list(start.glob(re.sub(r"\*\*$", "**/*", pattern.lstrip("!/"))))
        files = {Path(os.path.normpath(it)) for path in paths for it in (path, *path.rglob("*")) if it.is_file()}
        found = found - files if pattern.startswith("!") else found | files
    return found
