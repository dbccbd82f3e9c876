"""Code cells and their outputs as MyST."""

import re
from base64 import b64encode
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

from dtrlib.base.errors import suggest
from dtrlib.site.qmd import CAPTIONS

_OPTIONS = {"tags": list, "include": bool, "echo": bool, "label": str, "fig-cap": str, "tbl-cap": str}
_EXPECTED = {list: "a list", bool: "true or false", str: "text"}


def option_problems(options: dict[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if name not in _OPTIONS:
            yield f"the built-in renderer does not know the cell option '{name}'.{suggest(str(name), _OPTIONS)}"
        elif not isinstance(value, _OPTIONS[name]):
            yield f"the cell option '{name}' must be {_EXPECTED[_OPTIONS[name]]}."
        elif name in CAPTIONS and not str(options.get("label")).startswith(name[:4]):
            yield f"'{name}' needs a label that starts with '{name[:4]}'."


def is_hidden(cell: dict[str, Any], options: dict[str, Any]) -> bool:
    tags = cell["metadata"].get("tags", [])
    return not options.get("include", True) or "parameters" in tags or "injected-parameters" in tags


def folded(code: str) -> str:
    return f'<details class="code-fold"><summary>Code</summary>\n\n{_fenced("python", code.strip())}\n\n</details>'


def figure(label: str, caption: str, outputs: list[str]) -> str:
    """A figure has its caption below it, and a table above."""
    legend = f"<figcaption>\n\n{caption}\n\n</figcaption>"
    body = [legend, *outputs] if label.startswith("tbl-") else [*outputs, legend]
    return "\n\n".join([f'<figure class="dtr-float" id="{label}">', *body, "</figure>"])


def output(result: dict[str, Any], translate: Callable[[str], str]) -> str:
    """The richest form of one output that a page can show."""
    data = result.get("data") or {"text/plain": result.get("text", "")}
    if "text/html" in data:
        return _raw(data["text/html"])
    if markdown := data.get("text/markdown") or data.get("text/latex"):
        return translate(markdown)
    for kind in ("image/svg+xml", "image/png", "image/jpeg"):
        if image := data.get(kind):
            encoded = b64encode(image.encode()).decode() if kind == "image/svg+xml" else image.strip()
            return _raw(f'<img src="data:{kind};base64,{encoded}" alt="{escape(data.get("text/plain", ""))}">')
    return _fenced("text", data.get("text/plain", "").rstrip())


def _raw(html: str) -> str:
    return _fenced("{raw} html", f'<div class="cell-output">\n{html}\n</div>')


def _fenced(info: str, content: str) -> str:
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", content))])
    return f"{fence}{info}\n{content}\n{fence}"
