"""What only the chapters of format 1 study folders call, as `dtrlib.report.evidence` and `dtrlib.report.site`.

May use all of `report`; nothing uses it.
"""
