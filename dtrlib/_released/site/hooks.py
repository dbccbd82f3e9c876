"""The hooks, under the released name."""

from dtrlib.workbench.site.hooks import after_render, before_render

__all__ = ["after_render", "before_render"]
