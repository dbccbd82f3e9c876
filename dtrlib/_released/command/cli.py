"""The command, under the released name."""

from dtrlib.workbench.command.cli import main

__all__ = ["main"]
