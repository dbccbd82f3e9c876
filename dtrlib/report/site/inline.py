"""Inline expressions in Markdown, and values that stay plain text there."""

import re
from collections.abc import Callable

CODE = r"(?<![`\\])(?P<ticks>`+)(?!`)(?P<code>(?s:.+?))(?<!`)(?P=ticks)(?!`)"
"""A code span or a fenced block."""

_COMMENT_OR_CODE = re.compile(rf"<!--(?s:.*?)-->|{CODE}")
# All ASCII punctuation but , % ; / ? which no Markdown reads, and a full stop inside a word or number.
_MARKUP = re.compile(r"[!\"#$&'()*+\-:<=>@\[\\\]^_`{|}~]|\.(?!\w)")


def literal(text: str) -> str:
    """Markdown that shows as this text, in Pandoc and in CommonMark alike."""
    return _MARKUP.sub(lambda found: _entity(found[0]), " ".join(text.split()))


def fill(markdown: str, value_of: Callable[[str, int], str]) -> str:
    """Replace each `{python} expression` by the text that `value_of` gives for it and its line, counted from 0."""

    def replace(found: re.Match[str]) -> str:
        if found["ticks"] != "`" or not (expression := re.fullmatch(r"(?s)\{python\}\s+(.+)", found["code"])):
            return found[0]
        *above, before = markdown[: found.start()].split("\n")
        value = literal(value_of(expression[1].strip(), len(above)))
        # At the start of a line, a number or a letter with a full stop after it would begin a list.
        return _entity(value[0]) + value[1:] if value.isalnum() and not before.strip() else value

    return _COMMENT_OR_CODE.sub(replace, markdown)


def _entity(character: str) -> str:
    return f"&#{ord(character)};"
