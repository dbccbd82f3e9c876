"""Inline values, which stay plain text in Markdown."""

import re
from collections.abc import Callable

from dtrlib.base.markdown import entity, literal
from dtrlib.workbench.site.inline import COMMENT_OR_CODE, expression_of


def fill(markdown: str, value_of: Callable[[str, int], str]) -> str:
    """Replace each `{python} expression` by the text that `value_of` gives for it and its line, counted from 0."""

    def replace(found: re.Match[str]) -> str:
        if not (expression := expression_of(found)):
            return found[0]
        *above, before = markdown[: found.start()].split("\n")
        value = literal(value_of(expression, len(above)))
        # At the start of a line, a number or a letter with a full stop after it would begin a list.
        return entity(value[0]) + value[1:] if value.isalnum() and not before.strip() else value

    return COMMENT_OR_CODE.sub(replace, markdown)
