"""Errors, limits, progress, safe writing and what all results share.

Uses nothing else of dtrlib.
"""
