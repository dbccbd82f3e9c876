from html import unescape
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies
from markdown_it import MarkdownIt

from dtrlib._released.dialect.values import fill
from dtrlib.base.errors import InputError
from dtrlib.workbench.site.book import Chapter
from dtrlib.workbench.site.myst import translate
from dtrlib.workbench.site.qmd import read_chapter

CHAPTER = Chapter(Path("one.qmd"))


@pytest.fixture
def page(tmp_path):
    """Translates a chapter whose body starts on line 3."""

    def translated(body):
        (tmp_path / "one.qmd").write_text(f"# Title {{#sec-one}}\n\n{body}\n", encoding="utf-8")
        return translate({CHAPTER: read_chapter(tmp_path, CHAPTER)}, ["a", "b"])[0][CHAPTER].replace("\xa0", " ")

    return translated


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("::: {.callout-note}\nText", 3, "never closed"),
        ('::: {.content-hidden when-format="html"}\nText\n:::', 3, "content-hidden"),
        ("::: {#fig-both}\nText\n:::", 3, "fig-both"),
        ("A [secret]{.hidden}", 3, "hidden"),
        ("[@c, p. 3]", 3, "not in the bibliography"),
        (":::", 3, "closes nothing"),
        ('::: {.when test="x"}\n:::', 3, "write a conditional part as"),
        ("Text\n{{< include other.qmd >}}", 4, "other.qmd does not exist"),
        ("## Heading {.hidden}", 3, "hidden"),
        ("## Again {#sec-one}", 3, "already used"),
        ("```{r}\n1\n```", 3, "cannot run"),
        ("An `{r} 1` value", 3, "{r}"),
        ("A `{python} 1 +\n2` value", 3, "one line"),
        ("```{python}\n1", 3, "never closed"),
        ("```{python}\n#| ecko: false\n```", 4, "Did you mean 'echo'"),
        ("```{python}\n#| echo: maybe\n```", 4, "true or false"),
        ("```{python}\n#| fig-cap: a: b\n```", 4, "not valid YAML"),
        ("```{python}\n1\n```\n\n\nSee @sec-once.", 8, "Did you mean 'sec-one'"),
        ("As @c says", 3, "not in the bibliography"),
        ("@sec-one [@a]", 3, "sec-one"),
    ],
)
def test_unknown_syntax_is_refused_with_file_and_line(page, body, line, message):
    with pytest.raises(InputError) as refusal:
        page(body)
    assert refusal.value.problems[0].startswith(f"one.qmd:{line}: ")
    assert message in refusal.value.problems[0]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("::: callout-caution\n## Mind *this*\nText\n:::", "{admonition} Mind *this*\n:class: caution"),
        ("[see @a, pp. 3, 5; @b] and @a [p. 759]", "{cite:p}`{see}a{pp. 3, 5},b` and {cite:t}`a{p. 759}`"),
        ("Archer [-@a]", "{cite:yearpar}`a`"),
        ("| a |\n|---|\n| 1 |\n\n: Two\nlines {#tbl-t}\n\nSee @tbl-t.", "Table 1.1: Two lines"),
        ("![A ward](a.png){#fig-w width=50%}", "![A ward](a.png)\n\n<figcaption>\n\nFigure 1.1: A ward"),
        ("H~2~O, m^2^, ~~not this~~", "H<sub>2</sub>O, m<sup>2</sup>, <s>not this</s>"),
        ("A note^[on @a].", "[^inline-0]: on {cite:t}`a`"),
        ("```{python}\n#| code-fold: show\n1\n```", '<details class="code-fold" open>'),
        ("::: {.callout-tip}\nText\n:::\n\n## After", "## 1.1&ensp;After"),
    ],
)
def test_ordinary_quarto_is_translated(page, body, expected):
    assert expected in page(body)


def test_what_only_changes_looks_is_ignored_with_a_note(tmp_path):
    body = "::: {.column-margin}\nA [small]{.smallcaps} word\n:::\n\n```{python}\n#| fig-align: left\n```"
    (tmp_path / "one.qmd").write_text(f"---\ntitle: Mine\ntoc: false\n---\n\n{body}\n")
    pages, notes = translate({CHAPTER: read_chapter(tmp_path, CHAPTER)}, [])
    assert pages[CHAPTER].startswith("# 1&ensp;Mine")
    assert "A small word" in pages[CHAPTER]
    places = [(note.split(":")[1], note.split("'")[1]) for note in notes]
    assert places == [("1", "toc:"), ("6", ".column-margin"), ("7", ".smallcaps"), ("11", "fig-align")]


def test_all_problems_are_listed_at_once(page):
    with pytest.raises(InputError, match="2 problems"):
        page("@c\n\n[x]{.hidden}")


@pytest.mark.parametrize(
    "body",
    [
        "`@fig-x [@c] {{< a >}} -- [x]{.y}`",
        "``a ` @c``",
        "````markdown\n```{python}\n# Not a title @c\n```\n::: {.x}\n````",
        r"$a^{2}b^{3} [0, 1]{x} @c -- \$ y$",
        r"me@example.org, \@c and <https://example.org/~a~/@c--d>",
        "| a | b |\n|:--|--:|" + "\n| 1 | 2 |" * 40,
        "<!-- @c {{< a >}} -->",
        "Notes[^1][^2]",
    ],
)
def test_code_and_mathematics_are_not_rewritten(page, body):
    assert page(body).endswith(f"\n\n{body}\n")


def test_references_are_numbered_as_in_quarto(page):
    text = page(
        "@sec-one @sec-deep @eq-second @tbl-t and [@a; @b] and @a.\n\n## A\n\n## B {.unnumbered}\n\n## C\n\n"
        "### D {#sec-deep}\n\n$$x$$ {#eq-first}\n\n$$y$$ {#eq-second}\n\n```{python}\n#| label: tbl-t\n```"
    )
    assert (
        "[Chapter 1](one.html#sec-one) [Section 1.2.1](one.html#sec-deep) [Equation 1.2](one.html#eq-second) "
        "[Table 1.1](one.html#tbl-t) and {cite:p}`a,b` and {cite:t}`a`."
    ) in text


@settings(derandomize=True, deadline=None)
@given(strategies.text(strategies.characters(min_codepoint=32, max_codepoint=126)).filter(str.strip))
def test_any_value_is_plain_text(value):
    html = MarkdownIt("commonmark", {"typographer": True}).enable("smartquotes").render
    rendered = html(fill("`{python} x`. Next", lambda *_: value)).removeprefix("<p>").removesuffix("</p>\n")
    assert "<" not in rendered
    assert unescape(rendered) == " ".join(value.split()) + ". Next"


def test_a_number_fits_inside_mathematics_and_quoted_expressions_stay():
    assert fill("$x = `{python} x`$ `` `{python} x` ``", lambda *_: "7.05") == "$x = 7.05$ `` `{python} x` ``"
