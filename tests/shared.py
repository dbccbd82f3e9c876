"""Reference cases and public data, which live beside the repository and not in it."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def shared(relative):
    """The path of something under ../shared. Skips the test where it is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path
