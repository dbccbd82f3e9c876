"""Hands a study to its chapters, and builds the report.

May use `site`, `studies` and all below them.
"""
