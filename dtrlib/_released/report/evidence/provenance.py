"""The last page."""

from dtrlib.workbench.report.provenance import command, downloads, params, versions_table, warnings

__all__ = ["command", "downloads", "params", "versions_table", "warnings"]
