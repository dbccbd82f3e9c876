"""From the `data` section of the params, and the file that it names, to a cohort's table.

May use `files` and the statistical core.
"""
