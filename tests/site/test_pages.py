"""One book with all the syntax, rendered in each of the three ways and read in a browser."""

import sys

import pandas as pd
import pytest
import yaml
from PIL import Image
from playwright.sync_api import expect

from dtrlib.base.publish import files_in, our_files
from tests.site.books import EVERYTHING, HOSTILE, PLAIN_QUARTO, QUARTO, build, quarto_render, write_book
from tests.site.browser import DESKTOP, PHONE, audit, offline_page, visit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["sphinx", QUARTO, PLAIN_QUARTO])
def route(request):
    return request.param


@pytest.fixture(scope="module")
def site(route, tmp_path_factory):
    book = write_book(tmp_path_factory.mktemp("book"), EVERYTHING)
    if route != "plain quarto":
        return build(book, book / "_site", renderer=route)
    (book / "values.yml").write_text(yaml.safe_dump({"label": HOSTILE}))
    quarto_render(book, "--execute-params", "values.yml")
    return book / "_site"


@pytest.fixture(scope="class")
def tab(site):
    with offline_page() as page:
        yield page


@pytest.fixture
def page(site, tab):
    tab.set_viewport_size(DESKTOP)
    visit(tab, site / "chapters/01-evidence.html")
    return tab


def test_the_audit_finds_nothing(site):
    assert audit(site) == []


def test_the_site_is_ours_and_names_no_folder_of_this_machine(site):
    assert our_files(site) == files_in(site)
    for file in files_in(site):
        content = (site / file).read_bytes()
        assert str(site.parent).encode() not in content
        assert sys.prefix.encode() not in content


class TestReading:
    """These share a browser, which must be closed before the audit opens its own."""

    def test_values_appear_as_typed(self, site, page, route):
        assert f"Heading {HOSTILE}" in page.locator("main h2", has_text="Heading").inner_text()
        assert page.locator("#fig-bars figcaption").inner_text().strip() == f"Figure\xa01.1: Caption {HOSTILE}"
        assert page.locator("#tbl-wide figcaption").inner_text().strip() == f"Table\xa01.1: Wide {HOSTILE}"
        assert page.locator("#tbl-wide td").first.inner_text() == HOSTILE
        assert page.locator("table.table td").first.inner_text() == HOSTILE
        visit(page, site / "index.html")
        assert f"Value: {HOSTILE}. Bare: “{HOSTILE}”. Kinds: 0.5, () and" in page.inner_text("main")
        if route != "plain quarto":
            assert HOSTILE in page.title()
            assert page.get_by_role("link", name=HOSTILE).first.is_visible()

    def test_set_up_is_hidden_and_code_is_shown_unless_folded(self, page):
        text = page.text_content("main")
        assert [
            word for word in ("extra =", "label =", "set-up output", "Optional", "great_tables") if word in text
        ] == []
        assert "The alternative is kept." in text
        assert "folded away" in text
        assert [it for it in ("alt.Chart", "folded away") if it in page.inner_text("main")] == ["alt.Chart"]
        assert "1.2" in page.locator("main h2", has_text="Last").inner_text()

    def test_findings_are_body_text_and_their_cautions_are_warnings(self, page):
        assert page.locator("main section > p, main .cell > p", has_text="Found").all_inner_texts() == [
            f"Found. {HOSTILE}",
            "Found too.",
        ]
        warnings = page.locator(".admonition.warning, .callout-warning").all_inner_texts()
        assert [" ".join(each.split()).removeprefix("Warning ") for each in warnings[1:]] == [
            f"Mind {HOSTILE} It is thin.",
            "And So on.",
        ]

    def test_a_cell_that_shows_nothing_leaves_no_frame(self, page):
        assert page.locator("main figure").count() == 2
        assert all(text.strip() for text in page.locator("main pre").all_text_contents())

    def test_tabs_show_one_part_at_a_time(self, page):
        assert "Shown at first (see Archer 2001, 759)" in page.inner_text("main").replace(", 2001, p.", " 2001,")
        assert "never_run" not in page.inner_text("main")
        page.get_by_role("tab", name="Second tab").click()
        expect(page.get_by_text("never_run")).to_be_visible()

    def test_references_and_citations_are_resolved(self, site, page):
        visit(page, site / "index.html")
        text = page.inner_text("main").replace("\xa0", " ").replace(", 200", " 200")
        assert "Figure 1.1, Table 1.1 and Equation 1.1 for more (Archer 2001; Baker 2002), as Baker (2002) says" in text

    def test_a_chart_answers_its_reader_even_on_a_phone(self, site, page):
        page.set_viewport_size(PHONE)
        visit(page, site / "chapters/01-evidence.html")
        bars = page.locator("#fig-bars .mark-rect path")
        bars.first.hover()
        expect(page.locator("#vg-tooltip-element .value")).to_have_text(HOSTILE)
        bars.first.click()
        expect(bars.last).to_have_attribute("opacity", "0.2")
        page.locator("#fig-bars input[type=range]").fill("2")
        expect(bars).to_have_count(1)

    def test_a_chart_has_alt_text(self, page):
        assert page.locator("#fig-bars .vega-embed").get_attribute("aria-label") == HOSTILE

    def test_each_figure_and_table_links_to_its_files(self, site, page):
        def files(label):
            links = page.locator(f"#{label} .dtr-downloads a").all()
            return {link.inner_text(): site / "chapters" / link.get_attribute("href") for link in links}

        figure, table = files("fig-bars"), files("tbl-wide")
        assert figure["SVG"].read_text(encoding="utf-8").startswith("<svg")
        with Image.open(figure["PNG"]) as picture:
            assert round(picture.info["dpi"][0]) == 300
            assert picture.width > 6 * 300
        assert pd.read_csv(figure["CSV"]).to_dict("list") == {"name": [HOSTILE, "</script>"], "size": [1, 2]}
        assert pd.read_csv(table["CSV"]).to_dict("list") == {f"column_{i}": [HOSTILE] for i in range(12)}
        assert page.locator("main .dtr-downloads").count() == 3  # The table that is written in Markdown too.

    def test_search_works_from_a_file(self, page):
        page.get_by_role("button", name="Search").click()
        page.keyboard.type("zebras")
        results = page.locator(".dtr-search a")
        expect(results.first).to_be_visible()
        assert "index.html" in results.first.get_attribute("href")
