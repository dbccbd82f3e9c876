"""Read the packaged chapters without a kernel or a renderer, which takes a moment and not a minute."""

import ast
import html
import re
import warnings
from dataclasses import dataclass, field, replace
from unittest.mock import patch

from altair.utils.schemapi import debug_mode

from dtrlib._released.dialect.values import fill
from dtrlib.base import memory
from dtrlib.display.finding import Finding
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.site.qmd import CAPTIONS, read_chapter, split_options
from tests.shared import ROOT

BOOK = Book.read(ROOT)
CHAPTERS = [chapter.short_name for chapter in BOOK.chapters]
ANOTHER_ANALYSIS = "This page shows another analysis"


@dataclass
class Page:
    prose: list = field(default_factory=list)
    findings: list = field(default_factory=list)
    """With whatever was printed."""
    shown: dict = field(default_factory=dict)
    """The table or the chart of each label."""
    notices: list = field(default_factory=list)
    names: dict = field(default_factory=dict)
    """The variables after the last cell."""
    computed: list = field(default_factory=list)
    """The slow calls that were not remembered."""

    @property
    def said(self):
        """What the cells say of this study."""
        return " ".join(" ".join(map(str, self.findings)).split())

    @property
    def text(self):
        prose = html.unescape(re.sub(r"\\(?=[\"'])|\*\*", "", " ".join(self.prose)))
        return " ".join([*prose.split(), self.said])

    def cells(self, label):
        return [cell for row in self.shown[label].rows for cell in row]

    def outputs(self, validate=False):
        """Each table and chart as text. Checking a chart against its schema is slow."""
        return {
            key: each.to_json(validate=validate) if hasattr(each, "to_json") else repr(each)
            for key, each in self.shown.items()
        }

    def everything(self):
        return " ".join([self.text, *self.outputs().values(), *self.notices])

    def show(self, output, label=None):
        if isinstance(output, Finding | str):
            self.findings.append(output)
        elif output is not None:
            self.shown[len(self.shown) if label is None or label in self.shown else label] = output


def read(name, study, book=BOOK, **rebound):
    """The page that a chapter makes of this study. A `rebound` variable gets that value once it is first set."""
    page, options, tells = Page(), {}, memory._tells
    page.names |= {"display": lambda shown: page.show(shown, options.get("label")), "print": page.show}

    def watched(call, *rest):
        page.computed.append(call)
        return tells(call, *rest)

    def filled(markdown):  # Only a released folder's chapters have inline values and conditions.
        return fill(markdown, lambda expression, _: str(eval(expression, page.names)))

    with (
        warnings.catch_warnings(),
        debug_mode(False),  # Altair would check each part of a chart as it is made, which takes most of the time.
        memory.remembering(None),
        patch.object(memory, "_tells", watched),
        patch("dtrlib.workbench.report.chapter.settle", return_value=(None, {})),
        patch("dtrlib.workbench.report.chapter._shared_study", return_value=study),
        patch("dtrlib.workbench.book.begin_protocol", return_value=study),
        patch("dtrlib._released.report.chapter.follow"),
        patch("dtrlib.workbench.site.display.notice", lambda title, _: page.notices.append(title)),
    ):
        for cell in read_chapter(book.root, book.chapter(name))["cells"]:
            if any(str(eval(test, page.names)) != "True" for test in cell["metadata"]["dtr"].get("when", {}).values()):
                continue
            if cell["cell_type"] == "markdown":
                page.prose.append(filled(cell["source"]))
                continue
            options, code = split_options(cell["source"])
            page.show(_run(code, page.names, rebound), options.get("label"))
            page.prose += [filled(options[key]) for key in CAPTIONS if key in options]
    assert not rebound, f"The chapter has no {list(rebound)}."
    return page


def with_interval(study, **limits):
    """The study, with another interval for its best regime's difference from usual care."""
    chosen = replace(study.selection, difference=study.selection.difference._replace(**limits))
    return replace(study, selection=chosen, headline=chosen)


def datasets(chart):
    return [row for rows in chart.to_dict()["datasets"].values() for row in rows]


def figures(text):
    return [float(figure) for figure in re.findall(r"-?[\d.]+", text.replace("−", "-").replace(",", ""))]


def _run(code, names, rebound):
    value = None
    for statement in ast.parse(code).body:
        if isinstance(statement, ast.Expr):
            value = eval(compile(ast.Expression(statement.value), "cell", "eval"), names)
        else:
            value = exec(compile(ast.Module([statement], []), "cell", "exec"), names)
        names |= {name: rebound.pop(name) for name in rebound.keys() & names.keys()}
    return value
