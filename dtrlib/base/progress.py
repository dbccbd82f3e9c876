"""A progress bar for terminals and Jupyter that stays quiet in a pipe."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

QUIET = "DTR_QUIET"
"""Set this environment variable to hide the bars, as the chapters of a report must."""


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs. The block calls what it is given with each amount of work done."""
    watched = sys.stderr.isatty() or ("ipykernel" in sys.modules and find_spec("ipywidgets"))  # Rich draws with it.
    if not watched or os.environ.get(QUIET):
        yield lambda _: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda amount: bar.advance(task, amount)
