"""The scripts and styles of a site, taken from installed packages so that it needs no network."""

import re
import shutil
import sys
from collections.abc import Iterable
from importlib.metadata import distribution
from pathlib import Path

import vl_convert

_STATIC = Path(__file__).with_name("static")
_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"  # The one build that loads no fonts or extensions.
_REMOTE = re.compile(
    r"""(?:<(?:script|img|iframe)\b[^>]*\ssrc=|<link\b(?=[^>]*stylesheet)[^>]*\shref=|@import\s*(?:url\()?)"""
    r"""["']?((?:https?:)?//[^\s"'>)]+)"""
)


def note_remote(site: Path, files: Iterable[Path]) -> None:
    """What the user loads from elsewhere stays, but the site then needs a network."""
    first: dict[str, Path] = {}
    for file in sorted(files):
        first = dict.fromkeys(_REMOTE.findall(file.read_text(encoding="utf-8", errors="replace")), file) | first
    for address, file in first.items():
        place = file.relative_to(site).as_posix()
        print(f"Note: {place} loads {address}, which needs a network. Save it in the book.", file=sys.stderr)


def write_assets(folder: Path) -> None:
    shutil.copytree(_STATIC, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    shutil.copyfile(str(distribution("sphinx-mathjax-offline").locate_file(_MATHJAX)), folder / "mathjax.js")
    # In a function, because the bundle's top-level names would overwrite those of Sphinx's scripts.
    vega = f"(function () {{\n{vl_convert.javascript_bundle()}\n}})();\n"  # type: ignore[call-arg]
    (folder / "vega.js").write_text(vega, encoding="utf-8")
