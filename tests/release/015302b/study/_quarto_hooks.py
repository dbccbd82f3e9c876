"""Quarto runs this before and after it renders the book."""

import sys

from dtrlib.site import hooks

{"before": hooks.before_render, "after": hooks.after_render}[sys.argv[1]]()
