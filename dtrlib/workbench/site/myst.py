"""Translate pages in Quarto's Markdown into MyST.

Syntax without a translation is ignored, with a note, if it only changes looks. Otherwise it is refused.
"""

import posixpath
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

from dtrlib.base.errors import Problems, suggest
from dtrlib.workbench.site import myst_cells
from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.inline import CODE
from dtrlib.workbench.site.outline import Outline, Target
from dtrlib.workbench.site.qmd import CAPTIONS, FRONT_MATTER, Notebook, front_matter, split_options

_KEY = r"\w+(?:[-:.]\w+)*"
_LABEL = re.compile(r"(sec|fig|tbl|eq)-[\w-]+")
_ATTRIBUTE = re.compile(r"""[\w-]+=(?:"[^"]*"|'[^']*'|\S*)|\S+""")
_CALLOUT = re.compile(r"\.callout-(note|warning|tip|important|caution)")
_MEANINGFUL = re.compile(
    r"\.(hidden|content-\w+|when)|(when|unless)-.*|#(fig|tbl|lst|thm|lem|cor|prp|def|exm|exr)-.*|=.*"
)
"""Attributes that hide their content, or give it a number."""
_ON_SCREEN = re.compile(r"""\.content-visible\s+when-format=["']?html["']?""")
_BYLINE = ("subtitle", "author", "date", "description", "abstract")
_REFUSED_KEYS = ("bibliography", "references", "nocite", "filters", "metadata-files", "params", "draft")
_DASHES = {"--": "\N{EN DASH}", "---": "\N{EM DASH}"}
_TAGS = {"~~": "s", "~": "sub", "^": "sup"}
_ROW = r"(?=.*\|).*\n"  # It matches in one way only: with more, a long table takes exponential time.
_TABLE = rf"^{_ROW}(?=.*\|)[|: ]*-[-|: ]*\n(?:{_ROW})*"

# At any position the first pattern that matches wins, so nothing inside code or mathematics is ever rewritten.
_TOKENS = {
    "block": r"^(?P<fence>`{3,})[ ]*\{(?P<language>[^}\n]*)\}[ ]*\n(?P<listing>(?s:.*?))^(?P=fence)[ ]*$",
    "table": rf"(?P<rows>{_TABLE})\n?(?:Table)?:[ ]+(?P<legend>(?:.|\n(?!\n|:::))*?)(?:[ ]*\{{(?P<tbl>[^{{}}`$]*)\}})?[ ]*(?=\n\n|\n:::|\n?\Z)",  # noqa: E501
    "unknown_block": r"^[ ]*`{3,}[ ]*\{.*|^:[ ].*|^\+[-=:+]+\+$|^\|[ ][^|\n]*$|^={3,}$",
    "verbatim": rf"<!--(?s:.*?)-->|{CODE}|^~~~(?s:.*?)^~~~|\\[^\w\s]|<?https?://[^\s<>)]+|^[|: ]*-[-|: ]*$",
    "equation": r"\$\$(?P<tex>(?s:.+?))\$\$(?:[ ]*\{#(?P<eq_label>eq-[\w-]+)\})?",
    "maths": r"\$(?![\s$])(?:\\.|[^\\$\n]|\n(?!\n))+?(?<!\s)\$(?!\d)",
    "heading": r"^(?P<hashes>#{1,6})[ ]+(?P<title>.*?)(?:[ ]+\{(?P<marks>[^{}`$\n]*)\})?[ ]*$",
    "div": r"^:{3,}[ ]*(?P<attributes>.*?)[ ]*$(?:\s*?\n#{1,6}[ ]+(?P<first_heading>.*))?",
    "image": r"!\[(?P<about>[^\]\n]*)\]\((?P<file>[^\s)]+)\)(?:\{(?P<image_marks>[^{}\n]*)\})?",
    "citations": rf"\[(?P<cited>(?:[^\[\]`$]*?[\s;])?-?@{_KEY}[^\[\]`$]*)\](?![({{])",
    "span": r"\[(?P<spanned>[^\[\]\n]*)\]\{(?P<span_marks>[^{}\n]*)\}",
    "footnote": r"\^\[(?P<aside>(?:[^\[\]]|\[[^\[\]]*\])*)\]",
    "script": r"(?P<sign>~~|~|(?<!\[)\^)(?P<small>(?<=~~).+?|[^\s~^\]]+)(?P=sign)",
    "looks": r"\{\{<\s*pagebreak\s*>\}\}|(?<=[)`])\{(?![=`]|.*(?:hidden|content-))[^{}\n]*\}",
    "unknown": r"\{\{<.*?>\}\}|(?<=[\])`$])\{.*?\}|\{[#.=]\w.*?\}|!\[.*?\]|^[ ]+:{3,}.*",
    "reference": rf"(?<!\w)@(?P<key>{_KEY})(?:\s*\[(?!\^)(?P<locator>[^\]]*)\](?!\())?",
    "link": r"(?<=\]\()(?P<path>[^\s()#:]*)(?P<anchor>#[^\s()]*)?(?=[\s)])",
    "dash": r"---?",
}
_TOKEN = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _TOKENS.items()), re.MULTILINE)


@dataclass
class _Pass:
    """What the pages of one pass over the book share."""

    citable: Collection[str]
    code_fold: bool | str
    chapters: list[str]
    targets: dict[str, Target]
    outline: Outline = field(default_factory=Outline)
    problems: Problems = field(default_factory=Problems)
    notes: list[str] = field(default_factory=list)


@dataclass
class _Div:
    kind: str
    closer: str
    tab_level: int = 0


def translate(
    notebooks: Mapping[Chapter, Notebook], citable: Collection[str], code_fold: bool | str = False
) -> tuple[dict[Chapter, str], list[str]]:
    """A page for each notebook, and notes on what was ignored. Before they are executed, problems name their line."""
    shared = _Pass(citable, code_fold, list(map(str, notebooks)), {})
    for _ in range(2):  # As in LaTeX, the first pass finds the labels that the second refers to.
        shared = _Pass(citable, code_fold, shared.chapters, shared.outline.targets)
        pages = {chapter: _Page(chapter, shared).write(notebook) for chapter, notebook in notebooks.items()}
    shared.problems.raise_any()
    return pages, shared.notes


class _Page:
    def __init__(self, chapter: Chapter, shared: _Pass) -> None:
        self._chapter = chapter
        self._shared = shared
        self._outline = shared.outline
        self._line: int | None = None  # Executed notebooks no longer know their lines.
        self._titles = 0
        self._titled_in_yaml = False
        self._divs: list[_Div] = []
        self._footnotes: list[str] = []

    def write(self, notebook: Notebook) -> str:
        blocks: list[str] = []
        for index, cell in enumerate(notebook["cells"]):
            self._line = cell["metadata"].get("dtr", {}).get("line")
            if cell["cell_type"] == "code":
                blocks += self._code(cell)
            elif not index and (found := FRONT_MATTER.match(cell["source"])):
                blocks += self._front_matter(front_matter(cell["source"], str(self._chapter)))
                blocks.append(self._prose("\n" * found[0].count("\n") + cell["source"][found.end() :]))
            else:
                blocks.append(self._prose(cell["source"]))
        if self._titles != 1:
            problem = f"a chapter needs exactly one title, as '# Title' or in its YAML, but has {self._titles}."
            self._shared.problems.add(f"{self._chapter}: {problem}")
        return "\n\n".join([*blocks, *self._footnotes]) + "\n"

    def _front_matter(self, keys: dict[str, Any]) -> Iterator[str]:
        if "title" in keys:
            yield self._prose(f"# {' '.join(str(keys['title']).split())}")
            self._titled_in_yaml = True
        for key, value in keys.items():
            if key in _BYLINE:
                each = value if isinstance(value, list) else [value]
                yield self._prose(", ".join(str(it.get("name", "") if isinstance(it, dict) else it) for it in each))
            elif key in _REFUSED_KEYS:
                self._unknown(f"{key}:")
            elif key not in ("title", "execute"):
                self._ignore(f"{key}:")

    def _code(self, cell: dict[str, Any]) -> Iterator[str]:
        options, code = split_options(cell["source"])
        for problem in myst_cells.option_problems(options):
            self._refuse(problem)
        for option in filter(myst_cells.only_changes_looks, sorted(map(str, options.keys() - {"fig-width"}))):
            self._ignore(option)
        if myst_cells.is_hidden(cell, options):
            return
        if options.get("echo", True):
            yield myst_cells.listing(code, {"code-fold": self._shared.code_fold} | options)
        outputs = [myst_cells.output(output, options, self._prose) for output in myst_cells.shown(cell, options)]
        if not outputs and not self._line:  # Before it is executed, any cell may yet have a figure.
            return
        caption = next((str(options[key]) for key in CAPTIONS if key in options), "")
        yield self._float(str(options.get("label", "")), caption, outputs, is_table="tbl-cap" in options)

    def _float(self, label: str, caption: str, body: list[str], *, is_table: bool) -> str:
        """A figure or a table. It has a number if it has a label."""
        caption = self._prose(" ".join(caption.split()))
        if not (label.startswith(("fig-", "tbl-")) and _LABEL.fullmatch(label)):
            return myst_cells.figure("", caption, body, is_table=is_table) if caption else "\n\n".join(body)
        self._outline.item(self._chapter, self._new(label))
        caption = f"{self._outline.targets[label].name}: {caption}".removesuffix(": ")
        return myst_cells.figure(label, caption, body, is_table=label.startswith("tbl-"))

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
            case "block":
                return self._block(token["language"].strip(), token["listing"].rstrip("\n"))
            case "table":
                label = self._attributes(token["tbl"], "#tbl-").get("#", "")
                return self._float(label, token["legend"], [self._prose(token["rows"])], is_table=True)
            case "image":
                marks = self._attributes(token["image_marks"], "#fig-", "fig-alt=")
                picture = f"![{marks.get('fig-alt', token['about'])}]({token['file']})"
                return self._float(marks.get("#", ""), token["about"], [picture], is_table=False)
            case "equation":
                return self._equation(token["tex"], token["eq_label"])
            case "heading":
                return self._heading(token["hashes"], token["title"], token["marks"])
            case "div":
                return self._div(token["attributes"], token["first_heading"], token[0].partition("\n")[2])
            case "citations":
                return self._citations(token["cited"])
            case "reference":
                return self._reference(token["key"], token["locator"])
            case "span":
                self._attributes(token["span_marks"])
                return self._prose(token["spanned"])
            case "footnote":
                mark = f"[^inline-{len(self._footnotes)}]"
                self._footnotes.append(f"{mark}: {self._prose(' '.join(token['aside'].split()))}")
                return mark
            case "script":
                return f"<{_TAGS[token['sign']]}>{self._prose(token['small'])}</{_TAGS[token['sign']]}>"
            case "looks":
                return self._ignore(token[0])
            case "link":
                return self._address(token["path"]) + (token["anchor"] or "")
            case _:
                return self._unknown(token[0])

    def _attributes(self, text: str | None, *known: str) -> dict[str, str]:
        """Those that start in a known way, with an id under "#". The others are ignored or refused."""
        found: dict[str, str] = {}
        for mark in _ATTRIBUTE.findall(_ON_SCREEN.sub("", text or "")):
            if mark.startswith(known):
                name, _, value = mark.partition("=")
                found |= {"#": mark[1:]} if mark[0] == "#" else {name: value[1:-1] if value[:1] in "\"'" else value}
            elif _MEANINGFUL.fullmatch(mark):
                self._unknown(mark)
            else:
                self._ignore(mark)
        return found

    def _block(self, language: str, listing: str) -> str:
        if language.startswith("="):  # As in Quarto, what is meant for another format is left out.
            return myst_cells.fenced("{raw} html", listing) if language == "=html" else ""
        if language in ("mermaid", "dot"):
            return self._refuse(f"the built-in renderer cannot draw a {language} diagram. Use a picture, or Quarto.")
        name, _, rest = language.partition(" ")
        self._attributes(rest)
        return myst_cells.fenced(name.strip(".{}"), listing)

    def _equation(self, tex: str, label: str | None) -> str:
        if not label:
            return f"\n$$\n{tex.strip()}\n$$\n"
        number = self._outline.item(self._chapter, self._new(label))
        return f'\n<div id="{label}">\n\n$$\n{tex.strip()} \\qquad ({number})\n$$\n\n</div>\n'

    def _heading(self, hashes: str, title: str, attributes: str | None) -> str:
        marks, title = self._attributes(attributes, "#", ".unnumbered", "-"), self._prose(title)
        label, inside = marks.get("#"), self._divs[-1] if self._divs else _Div("", "")
        if inside.kind == "tabs" and inside.tab_level in (0, len(hashes)):
            earlier, inside.tab_level, inside.closer = inside.tab_level, len(hashes), "\n</div>\n</div>\n"
            return "\n</div>\n" * bool(earlier) + f'\n<div class="dtr-tab">\n\n**{title}**\n'
        anchor = f'<div id="{label}"></div>\n\n' if label else ""
        if any(div.kind for div in self._divs):  # Sphinx has no sections inside other things.
            if label:
                self._outline.heading(self._chapter, 2, title, self._new(label), numbered=False)
            return f"\n{anchor}**{title}**\n"
        if hashes == "#" and self._titled_in_yaml:
            hashes = "##"
        self._titles += hashes == "#"
        numbered = not {".unnumbered", "-"} & marks.keys()
        number = self._outline.heading(self._chapter, len(hashes), title, label and self._new(label), numbered=numbered)
        return f"{anchor}{hashes} {number}{number and '&ensp;'}{title}"

    def _div(self, attributes: str, first_heading: str | None, rest: str) -> str:
        """`rest` is a heading that comes straight after the fence, which a callout takes for its title."""
        fence = ":" * max(3, 9 - len(self._divs))  # In MyST an outer fence must be the longer.
        attributes = attributes[1:-1] if attributes.startswith("{") else attributes and f".{attributes}"
        if not attributes:
            opening = self._divs.pop().closer if self._divs else ""
        elif attributes.strip() == "#refs":
            self._divs.append(_Div("references", fence))
            opening = f"{fence}{{bibliography}}"
        elif callout := _CALLOUT.search(attributes):
            marks = self._attributes(attributes, callout[0], "title=", "collapse=")
            if first_heading and "title" not in marks:
                marks["title"], rest = first_heading, ""
            title = self._prose(marks.get("title") or callout[1].title())
            if "collapse" in marks:
                self._divs.append(_Div("callout", "\n</details>\n"))
                state = " open" * (marks["collapse"] == "false")
                opening = f'<details class="dtr-callout"{state}><summary>{escape(title)}</summary>\n'
            else:
                self._divs.append(_Div("callout", fence))
                opening = f"{fence}{{admonition}} {title}\n:class: {callout[1]}\n"
        elif self._attributes(attributes, ".panel-tabset"):
            self._divs.append(_Div("tabs", "\n</div>\n"))
            opening = '<div class="dtr-tabs">\n'
        else:
            self._divs.append(_Div("", ""))
            opening = ""
        self._line = self._line and self._line + 1
        return f"{opening}\n{self._prose(rest)}" if rest else opening

    def _citations(self, text: str) -> str:
        pattern = rf"(?s)\s*(?P<before>.*?)(?P<year_only>-?)@(?P<key>{_KEY})[,\s]*(?P<after>.*)"
        items = [re.fullmatch(pattern, item) for item in " ".join(text.split()).split(";")]
        cited = [item for item in items if item]
        if len(cited) < len(items) or any(_LABEL.fullmatch(item["key"]) for item in cited):
            return self._prose(text.replace(";", ",").replace("-@", "@"))
        keys = [_with_notes(self._cited(item["key"]), item["before"], item["after"]) for item in cited]
        return f"{{cite:{'yearpar' if all(item['year_only'] for item in cited) else 'p'}}}`{','.join(keys)}`"

    def _reference(self, key: str, locator: str | None) -> str:
        # Quarto takes brackets that follow for a page number, and drops them if they cannot be one.
        if locator is not None and (_LABEL.fullmatch(key) or "@" in locator):
            return self._refuse(f"put a word between @{key} and [{locator}], which Quarto would read as part of it.")
        if not _LABEL.fullmatch(key):
            return f"{{cite:t}}`{_with_notes(self._cited(key), '', locator or '')}`"
        if target := self._shared.targets.get(key):
            return f"[{target.name}]({self._address(f'/{target.chapter}')}#{key})"
        hint = (
            suggest(key, self._shared.targets)
            if self._line
            else " Does the cell with that label show nothing for this study?"
        )
        return self._refuse(f"@{key} refers to nothing.{hint}")

    def _cited(self, key: str) -> str:
        if key not in (citable := self._shared.citable):
            self._refuse(f"@{key} is not in the bibliography.{suggest(key, citable)} Write \\@ for a plain @.")
        return key

    def _address(self, path: str) -> str:
        if path.startswith("/"):
            path = posixpath.relpath(path, f"/{self._chapter.path.parent.as_posix()}")
        file = posixpath.normpath(posixpath.join(self._chapter.path.parent.as_posix(), path))
        is_page = path.endswith(".qmd") or (path and file in self._shared.chapters)
        return f"{posixpath.splitext(path)[0]}.html" if is_page else path

    def _new(self, label: str) -> str:
        if earlier := self._outline.targets.get(label):
            self._refuse(f"the label {label} is already used in {earlier.chapter}. Rename one.")
        return label

    def _unknown(self, syntax: str) -> str:
        return self._refuse(f"the built-in renderer does not know '{syntax.strip()}'. Rewrite it, or use Quarto.")

    def _ignore(self, syntax: str) -> str:
        self._shared.notes.append(f"{self._place}: the built-in renderer ignores '{syntax}', which only changes looks.")
        return ""

    def _refuse(self, problem: str) -> str:
        self._shared.problems.add(f"{self._place}: {problem}")
        return ""

    @property
    def _place(self) -> str:
        return f"{self._chapter}:{self._line}" if self._line else str(self._chapter)


def _with_notes(key: str, before: str, after: str) -> str:
    """Such as {see}key{p. 759}."""
    return f"{{{before.strip()}}}" * bool(before.strip()) + key + f"{{{after.strip()}}}" * bool(after.strip())
