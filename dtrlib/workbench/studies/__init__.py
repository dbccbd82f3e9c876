"""A params file, the analysis that it describes, and the tables that are written.

May use `data` and the statistical core.
"""
