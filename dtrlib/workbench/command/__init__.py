"""The `dtr` command, and the drafting of a new study.

May use everything; nothing uses it.
"""
