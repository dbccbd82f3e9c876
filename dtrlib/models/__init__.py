"""Formulas, and the logistic regressions and learners that are fitted to them.

May use `expansion` and all below it.
"""
