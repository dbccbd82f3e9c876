"""`dtrlib.site`: what `_quarto_hooks.py` and the notebooks of a built site import."""
