"""The tools of a released protocol page."""

from collections.abc import Mapping
from typing import Any

from IPython.core.getipython import get_ipython

from dtrlib._released.dialect.quarto import follow
from dtrlib._released.report.chapter import require_a_first_start
from dtrlib.display.words import Words
from dtrlib.workbench.report.protocol import balance_table, flow_table, open_protocol
from dtrlib.workbench.studies.design import Design

__all__ = ["balance_table", "begin", "flow_table"]


def begin(params: str, overrides: Mapping[str, Any] | None = None, **parameters: Any) -> tuple[Design, Words]:
    follow(get_ipython())
    design = open_protocol(params, overrides, **parameters)
    require_a_first_start(design.params)
    return design, design.words
