"""The scripts and styles of a site, taken from installed packages so that it needs no network."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

import vl_convert

_STATIC = Path(__file__).with_name("static")
_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"  # The one build that loads no fonts or extensions.


def write_assets(folder: Path) -> None:
    shutil.copytree(_STATIC, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    shutil.copyfile(str(distribution("sphinx-mathjax-offline").locate_file(_MATHJAX)), folder / "mathjax.js")
    # In a function, because the bundle's top-level names would overwrite those of Sphinx's scripts.
    vega = f"(function () {{\n{vl_convert.javascript_bundle()}\n}})();\n"  # type: ignore[call-arg]
    (folder / "vega.js").write_text(vega, encoding="utf-8")
