"""Words, charts and tables, drawn from tidy frames. A result's `plot` and `table` are thin calls of these.

May use `base`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dtrlib.display import (
        cautions,
        charts,
        code,
        doubts,
        findings,
        frames,
        plots,
        risks,
        subgroups,
        summaries,
        table_one,
        thresholds,
    )

__all__ = [
    "cautions",
    "charts",
    "code",
    "doubts",
    "findings",
    "frames",
    "plots",
    "risks",
    "subgroups",
    "summaries",
    "table_one",
    "thresholds",
]


def __getattr__(name: str) -> Any:
    """Each is imported when first used, because Altair is slow to load."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return import_module(f"{__name__}.{name}")
