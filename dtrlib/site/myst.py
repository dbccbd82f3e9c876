"""Translate notebooks in Quarto's Markdown into MyST pages, and refuse the syntax that has no translation."""

import posixpath
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dtrlib.base.errors import Problems, suggest
from dtrlib.site import myst_cells
from dtrlib.site.book import Chapter
from dtrlib.site.inline import CODE
from dtrlib.site.outline import Outline, Target
from dtrlib.site.qmd import Notebook, split_options

_KEY = r"\w+(?:[-:.]\w+)*"
_LABEL = re.compile(r"(sec|fig|tbl|eq)-[\w-]+")
_CALLOUT = re.compile(r'\{\.callout-(?P<kind>note|warning|tip|important)(?:\s+title="(?P<title>[^"`]*)")?\s*\}')
_DASHES = {"--": "\N{EN DASH}", "---": "\N{EM DASH}"}

# At any position the first pattern that matches wins, so nothing inside code or mathematics is ever rewritten.
_TOKENS = {
    "unknown_block": r"^[ ]*`{3,}[ ]*\{.*|^:[ ].*|^\+[-=:+]+\+$|^\|[ ][^|\n]*$|\A---$|^={3,}$",
    "verbatim": rf"<!--(?s:.*?)-->|{CODE}|^~~~(?s:.*?)^~~~|\\[^\w\s]|<?https?://[^\s<>)]+|^[|: ]*-[-|: ]*$",
    "equation": r"\$\$(?P<tex>(?s:.+?))\$\$(?:[ ]*\{#(?P<eq_label>eq-[\w-]+)\})?",
    "maths": r"\$(?![\s$])(?:\\.|[^\\$\n]|\n(?!\n))+?(?<!\s)\$(?!\d)",
    "heading": r"^(?P<hashes>#{1,6})[ ]+(?P<title>.*?)(?:[ ]+\{(?P<marks>[^{}`$\n]*)\})?[ ]*$",
    "div": r"^:{3,}[ ]*(?P<attributes>.*?)[ ]*$",
    "citations": rf"\[@{_KEY}(?:;\s*@{_KEY})*\](?![({{])",
    "unknown": (
        r"\{\{<.*?>\}\}|(?<=[\])`$])\{.*?\}|\{[#.=]\w.*?\}|!\[.*?\]|\^\[.*?\]|~~.+?~~|~[^\s~]+~|(?<!\[)\^[^\s^\]]+\^"
        r"|\[(?:[^\[\]`$\n]*[\s-])?@[^\[\]\n]*\]|^[ ]+:{3,}.*"
        rf"|(?<!\w)@{_KEY}\s*\[(?!\^)[^\]]*\](?!\()"  # Quarto takes the brackets for a page number, and may drop them.
    ),
    "reference": rf"(?<!\w)@(?P<key>{_KEY})",
    "link": r"(?<=\]\()(?P<path>[^\s()#:]*)(?P<anchor>#[^\s()]*)?(?=[\s)])",
    "dash": r"---?",
}
_TOKEN = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _TOKENS.items()), re.MULTILINE)


def translate(notebooks: Mapping[Chapter, Notebook], citable: Collection[str]) -> dict[Chapter, str]:
    """A page for each notebook. On notebooks that are yet to be executed, this checks them, naming file and line."""
    targets: dict[str, Target] = {}
    for _ in range(2):  # As in LaTeX, the first pass finds the labels that the second refers to.
        outline, problems = Outline(), Problems()
        pages = {
            chapter: _Page(chapter, outline, targets, citable, problems).write(notebook)
            for chapter, notebook in notebooks.items()
        }
        targets = outline.targets
    problems.raise_any()
    return pages


class _Page:
    def __init__(
        self,
        chapter: Chapter,
        outline: Outline,
        targets: dict[str, Target],
        citable: Collection[str],
        problems: Problems,
    ) -> None:
        self._chapter = chapter
        self._outline = outline
        self._targets = targets
        self._citable = citable
        self._problems = problems
        self._line: int | None = None  # Executed notebooks no longer know their lines.
        self._titles = 0
        self._closers: list[str] = []

    def write(self, notebook: Notebook) -> str:
        blocks: list[str] = []
        for cell in notebook["cells"]:
            self._line = cell["metadata"].get("dtr", {}).get("line")
            blocks += [self._prose(cell["source"])] if cell["cell_type"] == "markdown" else self._code(cell)
        if self._titles != 1:
            self._problems.add(f"{self._chapter}: a chapter needs exactly one '# Title', but has {self._titles}.")
        return "\n\n".join(blocks) + "\n"

    def _code(self, cell: dict[str, Any]) -> Iterator[str]:
        options, code = split_options(cell["source"])
        for problem in myst_cells.option_problems(options):
            self._refuse(problem)
        if myst_cells.is_hidden(cell, options):
            return
        if options.get("echo", True):
            yield myst_cells.folded(code)
        outputs = [myst_cells.output(output, self._prose) for output in cell["outputs"]]
        label = str(options.get("label", ""))
        if not (label.startswith(("fig-", "tbl-")) and _LABEL.fullmatch(label)):
            yield from outputs
            return
        self._outline.item(self._chapter, self._new(label))
        text = self._prose(" ".join(str(options.get(f"{label[:3]}-cap", "")).split()))
        yield myst_cells.figure(label, f"{self._outline.targets[label].name}: {text}".removesuffix(": "), outputs)

    def _prose(self, markdown: str) -> str:
        first = self._line

        def replace(token: re.Match[str]) -> str:
            self._line = first and first + markdown.count("\n", 0, token.start())
            return self._token(token)

        translated = _TOKEN.sub(replace, markdown)
        self._line = first
        return translated

    def _token(self, token: re.Match[str]) -> str:
        match token.lastgroup:
            case "verbatim" if token["ticks"] == "`" and re.match(
                r"(?!\{python\} .*\Z)\{(python|r|julia)\}\s", token["code"]
            ):
                return self._refuse(f"write {token[0]} as `{{python}} expression`, on one line.")
            case "verbatim" | "maths":
                return token[0]
            case "dash":
                return _DASHES[token[0]]
            case "equation":
                return self._equation(token["tex"], token["eq_label"])
            case "heading":
                return self._heading(token["hashes"], token["title"], (token["marks"] or "").split())
            case "div":
                return self._div(token["attributes"])
            case "citations":
                return self._citations(re.findall(_KEY, token[0]))
            case "reference":
                return self._reference(token["key"])
            case "link":
                return self._address(token["path"]) + (token["anchor"] or "")
            case _:
                return self._unknown(token[0])

    def _equation(self, tex: str, label: str | None) -> str:
        if not label:
            return f"\n$$\n{tex.strip()}\n$$\n"
        number = self._outline.item(self._chapter, self._new(label))
        return f'\n<div id="{label}">\n\n$$\n{tex.strip()} \\qquad ({number})\n$$\n\n</div>\n'

    def _heading(self, hashes: str, title: str, marks: list[str]) -> str:
        label = next((mark[1:] for mark in marks if mark.startswith("#")), None)
        for mark in set(marks) - {f"#{label}", ".unnumbered", "-"}:
            self._unknown(f"{{{mark}}}")
        if self._closers:
            self._refuse('a callout cannot hold a heading. Give it a title="..." instead.')
        self._titles += hashes == "#"
        title = self._prose(title)
        numbered = not {".unnumbered", "-"} & set(marks)
        number = self._outline.heading(self._chapter, len(hashes), title, label and self._new(label), numbered=numbered)
        anchor = f'<div id="{label}"></div>\n\n' if label else ""
        return f"{anchor}{hashes} {number}{number and '&ensp;'}{title}"

    def _div(self, attributes: str) -> str:
        if not attributes:
            return self._closers.pop() if self._closers else ""
        fence = ":" * max(3, 9 - len(self._closers))  # In MyST an outer fence must be the longer.
        self._closers.append(fence)
        if attributes == "{#refs}":
            return f"{fence}{{bibliography}}"
        if callout := _CALLOUT.fullmatch(attributes):
            title = self._prose(callout["title"] or callout["kind"].title())
            return f"{fence}{{admonition}} {title}\n:class: {callout['kind']}\n"
        return self._unknown(f"::: {attributes}")

    def _citations(self, keys: list[str]) -> str:
        if any(_LABEL.fullmatch(key) for key in keys):
            return ", ".join(map(self._reference, keys))
        return f"{{cite:p}}`{','.join(map(self._cited, keys))}`"

    def _reference(self, key: str) -> str:
        if not _LABEL.fullmatch(key):
            return f"{{cite:t}}`{self._cited(key)}`"
        if target := self._targets.get(key):
            return f"[{target.name}]({self._address(f'/{target.chapter}')}#{key})"
        hint = suggest(key, self._targets) if self._line else " Is its label in a part that this study leaves out?"
        return self._refuse(f"@{key} refers to nothing.{hint}")

    def _cited(self, key: str) -> str:
        if key not in self._citable:
            self._refuse(f"@{key} is not in the bibliography.{suggest(key, self._citable)} Write \\@ for a plain @.")
        return key

    def _address(self, path: str) -> str:
        if path.startswith("/"):
            path = posixpath.relpath(path, f"/{self._chapter.path.parent.as_posix()}")
        return re.sub(r"\.qmd$", ".html", path)

    def _new(self, label: str) -> str:
        if earlier := self._outline.targets.get(label):
            self._refuse(f"the label {label} is already used in {earlier.chapter}. Rename one.")
        return label

    def _unknown(self, syntax: str) -> str:
        return self._refuse(f"the built-in renderer does not know '{syntax.strip()}'. Rewrite it, or use Quarto.")

    def _refuse(self, problem: str) -> str:
        self._problems.add(f"{self._chapter}:{self._line}: {problem}" if self._line else f"{self._chapter}: {problem}")
        return ""
