"""Hands a study to its chapters, and builds the report.

May use `site`, `studies` and all below them.
"""

# Released study folders import what is in format1/ as if it stood here.
__path__ += [f"{__path__[0]}/format1"]
