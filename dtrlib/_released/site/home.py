"""A stored notebook's way back to the folder in which it was published."""

import os
from contextlib import suppress
from pathlib import Path

from jupyter_core.paths import jupyter_data_dir

from dtrlib.workbench.site import home


def recall(token: str) -> None:
    with suppress(OSError):
        home.further_folders[:] = [Path(os.fsdecode(Path(jupyter_data_dir(), "dtrlib", token).read_bytes()))]
