"""All that a chapter imports besides `dtrlib`. Study folders hold copies of the chapters, so these names must last."""

from dtrlib.workbench.report.chapter import open_chapter as begin
from dtrlib.workbench.report.protocol import open_protocol as begin_protocol

__all__ = ["begin", "begin_protocol"]
