"""The IPython extension, under the released name."""

from dtrlib._released.dialect.magics import load_ipython_extension

__all__ = ["load_ipython_extension"]
