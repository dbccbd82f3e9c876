"""Keeps a spreadsheet from running the text of a CSV file."""

import re
from typing import Any

_NUMBER = r"[+−-]?\d[\d,]*(\.\d+)?(e[+−-]?\d+)?%?"
_ESTIMATE = re.compile(rf"{_NUMBER}( \({_NUMBER} to {_NUMBER}\))?( †)?", re.ASCII)


def inert(value: Any) -> Any:
    """Text that starts like a formula gets a leading apostrophe, unless it is a number, with or without an interval."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if risky and not _ESTIMATE.fullmatch(value) else value
