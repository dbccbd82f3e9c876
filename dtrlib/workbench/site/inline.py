"""Code and inline expressions in Markdown."""

import re

CODE = r"(?<![`\\])(?P<ticks>`+)(?!`)(?P<code>(?s:.+?))(?<!`)(?P=ticks)(?!`)"
"""A code span or a fenced block."""

COMMENT_OR_CODE = re.compile(rf"<!--(?s:.*?)-->|{CODE}")


def expressions_in(markdown: str) -> list[str]:
    return list(filter(None, map(expression_of, COMMENT_OR_CODE.finditer(markdown))))


def expression_of(found: re.Match[str]) -> str | None:
    inline = found["ticks"] == "`" and re.fullmatch(r"(?s)\{python\}\s+(.+)", found["code"])
    return inline[1].strip() if inline else None
