"""Sphinx's settings. Each build copies this file to its conf.py, beside a file with the title."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle


@dataclass
class RoundBrackets(AuthorYearReferenceStyle):
    """Cites as Quarto does."""

    bracket_parenthetical: BracketStyle = field(default_factory=lambda: BracketStyle(left="(", right=")", sep="; "))
    bracket_textual: BracketStyle = field(default_factory=lambda: BracketStyle(left="(", right=")"))


register_plugin("sphinxcontrib.bibtex.style.referencing", "round", RoundBrackets)

extensions = ["myst_parser", "sphinxcontrib.bibtex"]

myst_enable_extensions = ["colon_fence", "dollarmath", "smartquotes"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "$5 or $10" is not mathematics.
myst_all_links_external = True  # The translation has resolved them.
myst_update_mathjax = False
smartquotes = False  # Sphinx's, unlike MyST's, would also curl the quotes of an inline value.
suppress_warnings = ["myst.header", "misc.highlighting_failure"]

bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "round"

html_title = Path("title.txt").read_text(encoding="utf-8")
html_theme = "sphinx_book_theme"
html_theme_options = {
    "article_header_end": [],
    "footer_content_items": [],
    "home_page_in_toc": True,
    "logo": {"text": escape(html_title)},  # The theme escapes the title everywhere but here and on the search page.
    "navbar_persistent": [],
    "search_bar_text": "Search",
}
html_context = {"default_mode": "light"}
html_css_files = ["report.css"]
html_js_files = ["report.js"]
mathjax_path = "mathjax.js"
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False
html_show_search_summary = False  # Summaries are fetched, which file:// forbids.


def setup(app: Sphinx) -> None:
    def name_search_page(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object) -> None:
        if page == "search":
            context["title"] = escape(html_title)

    app.connect("html-page-context", name_search_page)
