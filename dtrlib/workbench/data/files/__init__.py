"""Reads a file as people have saved it, knowing nothing of what its columns mean.

May use `cohorts` and `base`.
"""
