"""Inline expressions in Markdown, and values that stay plain text there."""

import re
from collections.abc import Callable

from dtrlib.base.markdown import entity, literal

CODE = r"(?<![`\\])(?P<ticks>`+)(?!`)(?P<code>(?s:.+?))(?<!`)(?P=ticks)(?!`)"
"""A code span or a fenced block."""

_COMMENT_OR_CODE = re.compile(rf"<!--(?s:.*?)-->|{CODE}")


def expressions_in(markdown: str) -> list[str]:
    return list(filter(None, map(_expression, _COMMENT_OR_CODE.finditer(markdown))))


def fill(markdown: str, value_of: Callable[[str, int], str]) -> str:
    """Replace each `{python} expression` by the text that `value_of` gives for it and its line, counted from 0."""

    def replace(found: re.Match[str]) -> str:
        if not (expression := _expression(found)):
            return found[0]
        *above, before = markdown[: found.start()].split("\n")
        value = literal(value_of(expression, len(above)))
        # At the start of a line, a number or a letter with a full stop after it would begin a list.
        return entity(value[0]) + value[1:] if value.isalnum() and not before.strip() else value

    return _COMMENT_OR_CODE.sub(replace, markdown)


def _expression(found: re.Match[str]) -> str | None:
    inline = found["ticks"] == "`" and re.fullmatch(r"(?s)\{python\}\s+(.+)", found["code"])
    return inline[1].strip() if inline else None
