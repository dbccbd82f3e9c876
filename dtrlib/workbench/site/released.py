"""The one way into `_released`: a chapter with inline values or conditional parts is handed to its dialect."""

import re
from importlib import import_module
from typing import Any

from dtrlib.workbench.site.inline import COMMENT_OR_CODE, expressions_in

MARK = "dtr_dialect"
"""In the metadata of a notebook that the dialect has read."""


def is_needed(markdown: str) -> bool:
    return bool(expressions_in(markdown) or re.search(r"(?m)^:{3,}\s*\{\s*\.when\b", COMMENT_OR_CODE.sub("", markdown)))


def dialect() -> Any:
    """Has `read`, `runnable`, `settled` and `line_of`. By name, so that an ordinary book never loads it."""
    return import_module("dtrlib._released.dialect.notebook")
