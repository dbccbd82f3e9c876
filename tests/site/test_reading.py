"""Searching a site, and reading it on a phone and on paper, in both renderers."""

import pytest
from playwright.sync_api import expect

from tests.site.books import build, write_book
from tests.site.browser import DESKTOP, PHONE, audit, offline_page, visit

pytestmark = pytest.mark.slow

FILLER = "The value of e is some value.\n\n" * 40
BOOK = {
    "index.qmd": f"# Summary {{.unnumbered}}\n\nOf 17.05.\n\n{FILLER}",
    "chapters/01-far.qmd": f"""# Far

{FILLER}
## Doubts

{FILLER}
The *E*-value at pH < 7.05 is `<b>small</b>`.

::: {{.panel-tabset}}
## First

Nothing.

## Second

::: {{.callout-note title="More" collapse="true"}}
A hidden okapi.
:::
:::

{FILLER}""",
    "chapters/02-wide.qmd": f"""# Wide

```{{python}}
#| label: tbl-wide
#| tbl-cap: Wide.
#| code-fold: false
from dtrlib.display.tables import table

table({{f"Column_number_{{index}}": ["11.3% (9.8% to 13.0%)"] for index in range(9)}})  # {"and so on " * 9}
```

| Rule | Risk |
|------|------|
| a    | 1    |
""",
}


@pytest.fixture(scope="module", params=["sphinx", pytest.param("quarto", marks=pytest.mark.quarto)])
def site(request, tmp_path_factory):
    book = write_book(tmp_path_factory.mktemp("book"), BOOK)
    return build(book, book / "_site", renderer=request.param, title="Title", parameters=lambda folder, written: {})


@pytest.fixture
def page():
    with offline_page() as page:
        yield page


def search(page, site, query):
    visit(page, site / "index.html")
    page.get_by_role("button", name="Search").click()
    page.keyboard.type(query)
    return page.locator(".dtr-search a")


@pytest.mark.parametrize(
    ("query", "width"), [("7.05", DESKTOP["width"]), ("E-value", 900), ("<b>small", 390), ("okapi", 390)]
)
def test_search_lists_only_what_has_the_words_and_opens_at_the_hit(page, site, query, width):
    page.set_viewport_size({"width": width, "height": 700})
    results = search(page, site, query)
    expect(results).to_have_count(1)
    expect(results).to_contain_text("Doubts")
    results.click()
    marks = page.locator("main mark")
    expect(marks.first).to_be_in_viewport()
    assert "".join(marks.all_inner_texts()) == query


def test_a_phrase_comes_before_its_scattered_words(page, site):
    results = search(page, site, "value at")
    expect(results.first).to_contain_text("Doubts")
    page.get_by_role("searchbox").fill("okapi doubts")
    expect(results).to_have_count(1)
    page.get_by_role("searchbox").fill("(zebra")
    expect(page.get_by_text("Nothing found.")).to_be_visible()


def test_only_a_table_that_scrolls_says_so(page, site):
    page.set_viewport_size(PHONE)
    visit(page, site / "chapters/02-wide.html")
    expect(page.locator("#tbl-wide .dtr-scrolls")).to_have_count(1)
    assert "Scroll" in page.locator(".dtr-scrolls").evaluate("node => getComputedStyle(node, '::before').content")


def test_nothing_is_cut_off_in_print(site):
    assert audit(site) == []


def test_a_printed_table_keeps_its_caption(page, site):
    """Columns break as pages do, and unlike them can be measured."""
    visit(page, site / "chapters/02-wide.html")
    page.emulate_media(media="print")
    apart = page.locator("#tbl-wide").evaluate("""(figure) => {
      const [sheets, filler] = [document.createElement("div"), document.createElement("div")];
      sheets.style = "columns: 2; column-fill: auto; height: 600px";
      figure.replaceWith(sheets);
      sheets.append(filler, figure);
      const edge = filler.getBoundingClientRect().right;
      const sheet = (part) => figure.querySelector(part).getBoundingClientRect().left > edge;
      return [...Array(60).keys()].filter((step) => {
        filler.style.height = `${10 * step}px`;
        return sheet("figcaption") !== sheet("td");
      });
    }""")
    assert apart == []
