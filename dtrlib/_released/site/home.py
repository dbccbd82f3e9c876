"""A notebook's way back to its folder, under the released name."""

from dtrlib.workbench.site.home import recall

__all__ = ["recall"]
