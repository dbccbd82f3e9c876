"""The hooks, under their released name."""

from dtrlib.workbench.site.hooks import after_render, before_render

__all__ = ["after_render", "before_render"]
