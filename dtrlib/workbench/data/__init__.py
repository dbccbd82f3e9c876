"""Where a cohort's table comes from: `files`, ready-made `tables`, hospital `records` or `simulated` stays.

May use the statistical core, which never uses it.
"""
