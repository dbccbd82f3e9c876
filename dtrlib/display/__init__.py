"""Words, charts and tables, drawn from tidy frames. A result's `plot` calls these.

May use `base`.
"""
