"""The IPython extension, under the released name."""

from dtrlib.workbench.site.magics import load_ipython_extension

__all__ = ["load_ipython_extension"]
