"""What only older study folders need, and the import paths that stored chapters, hooks and notebooks name.

Its folders are found as if they stood in `dtrlib` itself: `dtrlib.report.tools` is `report/tools.py` here.
May use everything; nothing uses it.
"""
