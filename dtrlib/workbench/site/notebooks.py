"""The executed notebooks that a site publishes, and that the next build may reuse."""

import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import nbformat

from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.qmd import Notebook

_SEALS = ".seals.json"
_LAYOUT = 2
"""Of a notebook's cells. One from an earlier release is executed again."""


def save(notebooks: Mapping[Chapter, Notebook], folder: Path, fingerprint: str) -> None:
    seals = {}
    for chapter, notebook in notebooks.items():
        content = to_bytes(notebook)
        (folder / chapter.notebook).write_bytes(content)
        seals[chapter.notebook] = _seal(content, fingerprint)
    (folder / _SEALS).write_text(json.dumps(seals, indent=1), encoding="utf-8")


def reuse(chapters: Sequence[Chapter], folder: Path, fingerprint: str) -> dict[Chapter, Notebook]:
    """Those that were executed for this fingerprint, and that nobody has since re-run or edited in Jupyter."""
    found = {}
    for chapter in chapters:
        with suppress(OSError, ValueError, KeyError):
            content = (folder / chapter.notebook).read_bytes()
            if json.loads((folder / _SEALS).read_bytes())[chapter.notebook] == _seal(content, fingerprint):
                found[chapter] = nbformat.reads(content.decode(), as_version=4)
    if missing := [chapter.path.stem for chapter in chapters if chapter not in found]:
        which = f"{', '.join(missing)} too" if found else "every chapter"
        print(f"Executing {which}: the site holds no unchanged notebooks for these params and data.", file=sys.stderr)
    return found


def to_bytes(notebook: Notebook) -> bytes:
    return f"{nbformat.writes(nbformat.from_dict(notebook))}\n".encode()


def _seal(content: bytes, fingerprint: str) -> str:
    return sha256(f"{_LAYOUT} {fingerprint}".encode() + content).hexdigest()
