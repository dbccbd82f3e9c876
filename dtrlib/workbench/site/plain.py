"""Quarto's Markdown as the plain Markdown that JupyterLab shows."""

import re
from collections.abc import Iterable, Iterator, Mapping

from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.cited import Work
from dtrlib.workbench.site.inline import CODE, COMMENT_OR_CODE
from dtrlib.workbench.site.outline import Outline
from dtrlib.workbench.site.qmd import DIV, FENCE, FRONT_MATTER, Notebook, closes, front_matter, split_options

_KEY = r"\w+(?:[-:.]\w+)*"
_HEADING = r"^(?P<hashes>#{1,6})[ ]+(?P<title>.*?)(?:[ ]+\{(?P<marks>[^{}`$\n]*)\})?[ ]*$"
_LABEL = r"#(?P<label>(?:fig|tbl|eq)-[\w-]+)"
_NOT_ON_SCREEN = re.compile(r"""content-visible.*when-format=(?!["']?html)|content-hidden.*when-format=["']?html""")

# At any position the first pattern that matches wins, so nothing inside code or mathematics is rewritten.
_TOKENS = {
    "diagram": r"^(?P<fence>`{3,})[ ]*\{[.=]?(?P<language>\w+)[^}\n]*\}[ ]*\n(?P<listing>(?s:.*?))^(?P=fence)[ ]*$",
    "verbatim": rf"<!--(?s:.*?)-->|{CODE}|\\[^\w\s]|<?https?://[^\s<>)]+|^[|: ]*-[-|: ]*$",
    "equation": r"\$\$(?P<tex>(?s:.+?))\$\$(?:[ ]*\{#(?P<equation_label>eq-[\w-]+)\})?",
    "maths": r"\$(?![\s$])(?:\\.|[^\\$\n]|\n(?!\n))+?(?<!\s)\$(?!\d)",
    "heading": _HEADING,
    "legend": r"^(?:Table)?:[ ]+(?P<table>(?:.|\n(?!\n))*?)(?:[ ]*\{(?P<table_marks>[^{}`$]*)\})?[ ]*(?=\n\n|\n?\Z)",
    "image": r"!\[(?P<about>[^\]\n]*)\]\((?P<file>[^\s)]+)\)(?:\{(?P<image_marks>[^{}\n]*)\})?",
    "link": r"\[(?P<linked>[^\[\]]*)\](?:\((?!\w+:)[^\s()]*\)(?:\{[^{}\n]*\})?|\{[^{}\n]*\})",
    "citations": rf"\[(?P<cited>(?:[^\[\]`$]*?[\s;])?-?@{_KEY}[^\[\]`$]*)\](?!\()",
    "aside": r"\^\[(?P<said>(?:[^\[\]]|\[[^\[\]]*\])*)\]",
    "footnote": r"\[\^(?P<note>[\w-]+)\]:?",
    "reference": rf"(?<!\w)@(?P<key>{_KEY})",
    "looks": r"\{\{<\s*pagebreak\s*>\}\}|(?<=[)`])\{[#.][^{}\n]*\}",
    "dash": r"---?",
}
_TOKEN = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _TOKENS.items()), re.MULTILINE)


def names_in(pages: Mapping[Chapter, Notebook]) -> dict[str, str]:
    """What to call each label: a section by its title, and the rest by the numbers that they have on the site."""
    outline, titles = Outline(), dict[str, str]()
    for chapter, page in pages.items():
        for cell in page["cells"]:
            if cell["cell_type"] == "code":
                text = f"{{#{split_options(cell['source'])[0].get('label')}}}"
            else:
                text = _titled(COMMENT_OR_CODE.sub(lambda code: code[0] * (code["ticks"] == "`"), cell["source"]))
            for found in re.finditer(rf"(?m){_HEADING}|\{{{_LABEL}", text):
                if found["label"]:
                    outline.item(chapter, found["label"])
                    continue
                marks = (found["marks"] or "").split()
                outline.heading(chapter, len(found["hashes"]), "", None, numbered=not {".unnumbered", "-"} & {*marks})
                titles |= {mark[1:]: f"“{found['title']}”" for mark in marks if mark.startswith("#")}
    return titles | {label: target.name for label, target in outline.targets.items()}


class Plain:
    """Takes the texts of one chapter in their order, since a callout may hold several."""

    def __init__(self, names: Mapping[str, str], works: Mapping[str, Work]) -> None:
        self._names, self._works = names, works
        self._divs: list[str] = []
        self._notes: list[str] = []
        self._cited: set[Work] = set()
        self._has_list = False

    def prose(self, markdown: str) -> str:
        lines = self._without_divs(_TOKEN.sub(self._token, _titled(markdown)))
        return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n")

    def caption(self, label: str, text: str) -> str:
        name = f"**{self._names[label]}.** " if label in self._names else ""
        return f"{name}{self._inline(' '.join(text.split()))}".strip()

    def references(self) -> str:
        """The list of all that has been cited, unless the chapter has the book's own."""
        return "\n".join(["## References\n", *_listed(self._cited)]) if self._cited and not self._has_list else ""

    def _inline(self, text: str) -> str:
        return _TOKEN.sub(self._token, text)

    def _token(self, token: re.Match[str]) -> str:
        match token.lastgroup:
            case "diagram" if "{=" in token[0].partition("\n")[0]:
                return token["listing"] * (token["language"] == "html")
            case "diagram":
                listing = re.sub(r"(?m)^%%\|.*\n", "", token["listing"])
                return f"{token['fence']}{token['language']}\n{listing}{token['fence']}"
            case "equation" if name := self._names.get(token["equation_label"]):
                return f"$$\n{token['tex'].strip()} \\qquad ({name.split()[-1]})\n$$"
            case "equation":
                return f"$${token['tex']}$$"
            case "heading":
                return f"{token['hashes']} {self._inline(token['title'])}"
            case "legend":
                return "\n" + self.caption(_label(token["table_marks"]), token["table"])
            case "image":
                return f"![]({token['file']})\n\n{self.caption(_label(token['image_marks']), token['about'])}".strip()
            case "link":  # The rest of the site does not travel with a notebook.
                return "" if _NOT_ON_SCREEN.search(token[0]) else self._inline(token["linked"])
            case "citations":
                text = re.sub(
                    rf"(-?)@({_KEY})", lambda it: self._name(it[2], "{1}" if it[1] else "{0} {1}"), token["cited"]
                )
                return f"({text})"
            case "reference":
                return self._name(token["key"], "{0} ({1})")
            case "aside":
                return f" ({self._inline(token['said'])})"
            case "footnote":
                self._notes += [token["note"]] * (token["note"] not in self._notes)
                return f"<sup>{self._notes.index(token['note']) + 1}</sup>"
            case "dash":
                return "\N{EN DASH}" if token[0] == "--" else "\N{EM DASH}"
            case "looks":
                return ""
        return token[0]

    def _name(self, key: str, form: str) -> str:
        if work := self._works.get(key):
            self._cited.add(work)
            return form.format(work.authors, work.year)
        return self._names.get(key, key)

    def _without_divs(self, markdown: str) -> Iterator[str]:
        """A callout becomes a quotation under its title."""
        fence, untitled = "", ""
        for line in markdown.split("\n"):
            said = [line]
            if untitled and line.strip():
                heading = re.match(r"#+ (.*)", line)
                yield from self._quoted([f"**{heading[1] if heading else untitled}**", ""])
                untitled = ""
                if heading:
                    continue
            if fence:
                fence = "" if closes(fence, line) else fence
            elif opening := FENCE.fullmatch(line):
                fence = opening["fence"]
            elif (div := DIV.fullmatch(line)) and div["attributes"]:
                yield from self._quoted([""])
                self._divs.append(div["attributes"])
                kind, title = re.search(r"callout-(\w+)", line), re.search(r"""title=(["'])(.*?)\1""", line)
                said = [f"**{title[2]}**", ""] if title else []
                if "#refs" in line:
                    self._has_list, said = True, _listed(self._works.values())
                untitled = kind[1].title() if kind and not title else ""
            elif div:
                self._divs, said = self._divs[:-1], [""]
            yield from self._quoted(said)

    def _quoted(self, lines: list[str]) -> list[str]:
        margin = "> " * sum("callout-" in div for div in self._divs)
        return [] if any(map(_NOT_ON_SCREEN.search, self._divs)) else [margin + line for line in lines]


def _listed(works: Iterable[Work]) -> list[str]:
    return sorted((f"- {work.entry}" for work in works), key=str.casefold)


def _titled(markdown: str) -> str:
    """With a heading in place of its front matter."""
    if not (found := FRONT_MATTER.match(markdown)):
        return markdown
    title = front_matter(markdown, "A chapter").get("title")
    return f"# {title}\n" * bool(title) + markdown[found.end() :]


def _label(marks: str | None) -> str:
    return found["label"] if (found := re.search(_LABEL, marks or "")) else ""
