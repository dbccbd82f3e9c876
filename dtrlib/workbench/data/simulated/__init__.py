"""Invented ICU stays, in which the true effect of every regime is known.

May use the statistical core.
"""
