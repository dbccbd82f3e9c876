"""Where the `_quarto_hooks.py` of commit fdb290d looks for its hooks."""
