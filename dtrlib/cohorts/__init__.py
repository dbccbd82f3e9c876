"""The checked table of people and periods, laid out for the estimators.

May use `base`.
"""
