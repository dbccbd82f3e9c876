"""How a chapter gets its study, under the released name."""

from dtrlib.workbench.report.chapter import begin

__all__ = ["begin"]
