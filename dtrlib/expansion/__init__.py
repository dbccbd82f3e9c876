"""Rules for starting treatment, and who follows each for how long: clone and censor.

May use `cohorts` and `base`.
"""
