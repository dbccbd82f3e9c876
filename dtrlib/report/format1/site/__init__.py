"""Where the `_quarto_hooks.py` of a format 1 study folder looks for its hooks.

May use `site`; nothing uses it.
"""
