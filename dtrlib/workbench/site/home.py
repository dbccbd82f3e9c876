"""Where a running chapter finds its params.

A notebook is sent around, so it holds no path of this machine, and papermill does not tell a kernel where it lies.
"""

import atexit
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from tempfile import mkdtemp

import psutil
from jupyter_core.paths import jupyter_data_dir

from dtrlib.base.errors import InputError
from dtrlib.workbench.site.book import CONFIG

FOLDER = "DTR_HOME"
"""The environment variable in which a build names the folder that its chapters' paths are meant from."""

further_folders: list[Path] = []
"""Where else to look."""
_kept: dict[str, Path] = {}


def remember(notebooks: Path, folder: Path) -> None:
    """Note among the user's own Jupyter files from which folder these notebooks mean their paths."""
    with suppress(OSError):
        _note(notebooks).parent.mkdir(parents=True, exist_ok=True)
        _note(notebooks).write_bytes(os.fsencode(folder))


def keep_params(name: str, text: str) -> None:
    """Have these params stand in for the file of this name, should it not be found."""
    folder = Path(mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _kept[name] = folder / Path(name).name
    _kept[name].write_text(text, encoding="utf-8")


def find(params: str) -> tuple[Path, Path]:
    """The params file, and the folder from which the notebook means its other paths."""
    for folder, file in _places(Path(params)):
        if (folder / file).is_file():
            return folder / file, folder
    if params in _kept:
        return _kept[params], Path.cwd()
    raise InputError(
        f"The params, {params}, were not found. Save {Path(params).name} beside this notebook, or write its path after "
        "`params =` above. Each page of the report links to it. The paths in it must lead to your copy of the data."
    )


def _places(params: Path) -> Iterator[tuple[Path, Path]]:
    if FOLDER in os.environ:
        yield Path(os.environ[FOLDER]), params
    for start in (*_on_the_command_line(), Path.cwd()):
        yield start, params
        if ".." not in params.parts and not params.is_absolute():
            yield start, Path(params.name)
        if _note(start).is_file():
            yield Path(os.fsdecode(_note(start).read_bytes())), params
        yield from ((folder, params) for folder in start.parents if (folder / CONFIG).is_file())
    yield from ((folder, params) for folder in further_folders)


def _on_the_command_line() -> Iterator[Path]:
    with suppress(psutil.Error):
        for process in psutil.Process().parents()[:2]:  # On Windows a launcher stands between.
            notebooks = (Path(process.cwd(), word) for word in process.cmdline() if word.endswith(".ipynb"))
            if "papermill" in " ".join(process.cmdline()[:3]) and (source := next(notebooks, None)):
                yield source.parent.resolve()


def _note(notebooks: Path) -> Path:
    return Path(jupyter_data_dir(), "dtrlib", f"{sha256(os.fsencode(notebooks.resolve())).hexdigest()[:16]}.home")
