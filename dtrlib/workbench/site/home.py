"""Where a running notebook was published, so that its relative paths hold from any folder.

A notebook is sent around, so it holds no path of this machine, and papermill does not tell a kernel where it lies.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import psutil
from jupyter_core.paths import jupyter_data_dir

_bookmark: list[Path] = []


def remember(folder: Path) -> str:
    """Note the folder among the user's own Jupyter files, and return the code by which a notebook recalls it."""
    token = sha256(os.fsencode(folder)).hexdigest()[:16]
    with suppress(OSError):
        _file(token).parent.mkdir(parents=True, exist_ok=True)
        _file(token).write_bytes(os.fsencode(folder))
    return f'from dtrlib.site import home\n\nhome.recall("{token}")'


def recall(token: str) -> None:
    with suppress(OSError):
        _bookmark[:] = [Path(os.fsdecode(_file(token).read_bytes()))]


def folder_for(path: str) -> Path:
    """The folder from which the notebook means this path: where it lies, or runs, or was first written."""
    folders = (*_on_the_command_line(), Path.cwd(), *_bookmark)
    return next((folder for folder in folders if (folder / path).is_file()), Path.cwd())


def _on_the_command_line() -> Iterator[Path]:
    with suppress(psutil.Error):
        for process in psutil.Process().parents()[:2]:  # On Windows a launcher stands between.
            notebooks = (Path(process.cwd(), word) for word in process.cmdline() if word.endswith(".ipynb"))
            if "papermill" in " ".join(process.cmdline()[:3]) and (source := next(notebooks, None)):
                yield source.parent


def _file(token: str) -> Path:
    return Path(jupyter_data_dir(), "dtrlib", token)
