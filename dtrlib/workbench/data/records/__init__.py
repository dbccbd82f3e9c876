"""From timestamped records to a cohort's table, without looking ahead: `prepare` carries out `schema`.

May use `files` and the statistical core.
"""
