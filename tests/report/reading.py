"""Read the packaged chapters without a kernel or a renderer, which takes a moment and not a minute."""

import ast
import html
import re
from dataclasses import dataclass, field
from unittest.mock import patch

from dtrlib._released.dialect.values import fill
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.site.qmd import CAPTIONS, read_chapter, split_options
from tests.shared import ROOT

BOOK = Book.read(ROOT)
ANALYSIS = [chapter.short_name for chapter in BOOK.chapters[:11]]


@dataclass
class Page:
    text: str = ""
    shown: dict = field(default_factory=dict)
    """The table or the chart of each label."""
    notices: list = field(default_factory=list)

    def cells(self, label):
        return [cell for row in self.shown[label].rows for cell in row]

    def everything(self):
        outputs = (each.to_json() if hasattr(each, "to_json") else repr(each) for each in self.shown.values())
        return " ".join([self.text, *outputs, *self.notices])


def read(name, study, *edit, book=BOOK):
    """The page that a chapter makes of this study, after an optional change of its text from one thing to another."""
    page, prose, answers = Page(), [], {}
    names = {"display": lambda shown: page.shown.setdefault(len(page.shown), shown)}

    def holds(line, test):
        if line not in answers:
            answers[line] = {"True": True, "False": False}[str(eval(test, names))]
        return answers[line]

    def filled(markdown):
        return fill(markdown, lambda expression, _: str(eval(expression, names)))

    cells = read_chapter(book.root, book.chapter(name))["cells"]
    assert not edit or any(edit[0] in cell["source"] for cell in cells)
    with (
        patch("dtrlib.report.tools.begin", return_value=(study, study.words)),
        patch("dtrlib.report.chapter.begin", return_value=(study, study.words)),
        patch("dtrlib.workbench.site.display.notice", lambda title, _: page.notices.append(title)),
    ):
        for cell in cells:
            source = cell["source"].replace(*edit) if edit else cell["source"]
            if not all(holds(*each) for each in cell["metadata"]["dtr"].get("when", {}).items()):
                continue
            if cell["cell_type"] == "markdown":
                prose.append(filled(source))
                continue
            options, code = split_options(source)
            if (result := _run(code, names)) is not None:
                page.shown[options.get("label", len(page.shown))] = result
            prose += [filled(options[key]) for key in CAPTIONS if key in options]
    page.text = " ".join(html.unescape(re.sub(r"\\(?=[\"'])|\*\*", "", " ".join(prose))).split())
    return page


def datasets(chart):
    return [row for rows in chart.to_dict()["datasets"].values() for row in rows]


def figures(text):
    return [float(figure) for figure in re.findall(r"-?[\d.]+", text.replace("−", "-").replace(",", ""))]


def _run(code, names):
    *statements, last = ast.parse(code).body
    exec(compile(ast.Module(statements, []), "cell", "exec"), names)
    if isinstance(last, ast.Expr):
        return eval(compile(ast.Expression(last.value), "cell", "eval"), names)
    return exec(compile(ast.Module([last], []), "cell", "exec"), names)
