"""Code cells and their outputs as MyST."""

import re
from base64 import b64encode
from collections.abc import Callable, Iterator
from html import escape, unescape
from typing import Any

from dtrlib.base.errors import suggest

_SWITCH = ((True, False), "true or false")
_OPTIONS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("eval", "include", "warning", "error"), _SWITCH),
    **dict.fromkeys(("label", "fig-cap", "tbl-cap", "fig-alt", "code-summary"), (str, "text")),
    "tags": (list, "a list"),
    "echo": ((True, False, "fenced"), "true or false"),
    "output": ((True, False, "asis"), "true, false or asis"),
    "code-fold": ((True, False, "show"), "true, false or show"),
}
_LOOKS = re.compile(
    r"fig-(width|height|align|asp|dpi|format|pos|env|link|scap|subcap|column|responsive)|tbl-(colwidths|subcap|column)"
    r"|code-(line-numbers|overflow|copy)|(fig-|tbl-)?cap-location|out-(width|height)|layout(-\w+)?|lst-(label|cap)"
    r"|column|classes|panel|message|cache|filename|html-table-processing"
)
_CAUTION = re.compile(r"(?m)^> \*\*(.+?)(?:\.|&#46;)?\*\* ?(.*)$(?!\n>)")


def only_changes_looks(option: str) -> bool:
    return bool(_LOOKS.fullmatch(str(option)))


def option_problems(options: dict[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if name in _OPTIONS:
            allowed, expected = _OPTIONS[name]
            if not (isinstance(value, allowed) if isinstance(allowed, type) else value in allowed):
                yield f"the cell option '{name}' must be {expected}."
        elif not only_changes_looks(name):
            yield f"the built-in renderer does not know the cell option '{name}'.{suggest(str(name), _OPTIONS)}"


def is_hidden(cell: dict[str, Any], options: dict[str, Any]) -> bool:
    return not options.get("include", True) or "parameters" in cell["metadata"].get("tags", [])


def shown(cell: dict[str, Any], options: dict[str, Any]) -> list[dict[str, Any]]:
    """The outputs that say something. A finding may not."""
    outputs = [] if options.get("output") is False else cell["outputs"]
    return [each for each in outputs if "data" not in each or any(form != "" for form in each["data"].values())]


def with_callouts(markdown: str) -> str:
    """Jupyter has no callouts, so a finding gives each caution as a quotation that opens in bold."""
    return _CAUTION.sub(r"::: {.callout-warning}\n## \1\n\n\2\n:::", markdown)


def listing(code: str, options: dict[str, Any]) -> str:
    fold, block = options["code-fold"], fenced("python", code.strip())
    summary = f"<summary>{escape(options.get('code-summary', 'Code'))}</summary>"
    return (
        f'<details class="code-fold"{" open" * (fold == "show")}>{summary}\n\n{block}\n\n</details>' if fold else block
    )


def figure(label: str, caption: str, outputs: list[str], *, is_table: bool) -> str:
    """A figure has its caption below it, and a table above."""
    legend = f"<figcaption>\n\n{caption}\n\n</figcaption>"
    body = [legend, *outputs] if is_table else [*outputs, legend]
    anchor = f' id="{label}"' if label else ""
    return "\n\n".join([f'<figure class="dtr-float"{anchor}>', *body, "</figure>"])


def output(result: dict[str, Any], options: dict[str, Any], translate: Callable[[str], str]) -> str:
    """The richest form of one output that a page can show."""
    data = result.get("data") or {"text/markdown" if options.get("output") == "asis" else "text/plain": result["text"]}
    if "text/html" in data:
        return _raw(data["text/html"], options)
    if markdown := data.get("text/markdown") or data.get("text/latex"):
        return translate(with_callouts(markdown))
    for kind in ("image/svg+xml", "image/png", "image/jpeg"):
        if image := data.get(kind):
            encoded = b64encode(image.encode()).decode() if kind == "image/svg+xml" else image.strip()
            return _raw(f'<img src="data:{kind};base64,{encoded}" alt="{escape(data.get("text/plain", ""))}">', options)
    return fenced("text", data.get("text/plain", "").rstrip())


def fenced(info: str, content: str) -> str:
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", content))])
    return f"{fence}{info}\n{content}\n{fence}"


def _raw(html: str, options: dict[str, Any]) -> str:
    attributes = ""
    if alt := options.get("fig-alt"):
        text = escape(unescape(re.sub(r"\\(?=[\"'])", "", alt)))  # Its values were escaped for Markdown.
        html = re.sub(r'(<img [^>]*alt=")[^"]*', lambda found: found[1] + text, html)
    if isinstance(inches := options.get("fig-width"), int | float):
        attributes = f' style="width: {inches:g}in; margin: auto"'
    return fenced("{raw} html", f'<div class="cell-output"{attributes}>\n{html}\n</div>')
