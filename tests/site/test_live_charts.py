"""What the report's charts do in a browser. The renderer has no part in that, so the page is a bare one."""

import altair as alt
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

import dtrlib as dtr
from dtrlib.workbench.site.assets import write_assets
from dtrlib.workbench.site.display import enable
from dtrlib.workbench.site.takeaways import offer
from tests.site.browser import DESKTOP, offline_page, visit
from tests.ward import cohort_of, stepped_ward

pytestmark = pytest.mark.slow

SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll(".dtr-chart :is(.role-axis, .role-mark) text")]
  .map((text) => parseFloat(text.getAttribute("font-size")) * text.ownerSVGElement.getScreenCTM().a))"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    cohort = cohort_of(stepped_ward(300, 3, 1), 3)
    weights = dtr.fit_weights(cohort, dtr.regime_grid('="{x}"', "score >= x", x=[1, 2, 3]), treatment_model="score")
    risks = dtr.aalen_johansen(weights)
    (explorer,) = risks.explore(dtr.treated_proportion(weights))
    charts = {"curves": risks.plot(), "try": explorer, "flow": cohort.plot(), "forest": risks.plot_forest()}
    grid = dtr.regime_grid("{x}, {y}", "score >= x and score < y", x=[0, 1, 2, 3, 4, 5], y=[8, 9])
    crossed = dtr.aalen_johansen(dtr.fit_weights(cohort, grid, treatment_model="score"))
    charts["heat"] = crossed.plot_thresholds(crossed=True)
    with alt.renderers.enable("default"):
        enable()
        shown = {name: chart._repr_mimebundle_()["text/html"] for name, chart in charts.items()}
    figures = "".join(f'<div id="fig-{name}">{html}</div>' for name, html in shown.items())
    site = tmp_path_factory.mktemp("charts")
    write_assets(site)
    head = '<meta charset="utf-8"><script src="report.js"></script><link rel="stylesheet" href="report.css">'
    (site / "page.html").write_text(f'<!doctype html>{head}<main style="margin: 16px">{figures}</main>', "utf-8")
    offer(site, [site / "page.html"])
    return site / "page.html"


@pytest.fixture
def page(file):
    with offline_page() as page:
        visit(page, file)
        yield page


def test_text_stays_legible_on_a_phone_and_a_slider_keeps_its_place(page):
    slider = page.locator("#fig-try input")
    slider.fill(moved := "1" if slider.input_value() == "3" else "3")
    page.set_viewport_size(DESKTOP | {"width": 390})
    page.wait_for_function(f"() => innerWidth == 390 && ({SMALLEST_TEXT})() >= 10.5")
    expect(slider).to_have_value(moved)


def test_a_heat_map_has_numbers_only_where_they_fit(page):
    numbers = page.locator("#fig-heat .role-mark text", has_text="%")
    expect(numbers).to_have_count(12)
    page.set_viewport_size(DESKTOP | {"width": 390})
    expect(numbers).to_have_count(0)


def test_the_downloads_hold_the_rule_that_the_slider_shows(page):
    def download(kind):
        with page.expect_download() as started:
            page.locator("#fig-try").get_by_role("link", name=kind).click()
        return started.value.path()

    pictures = set()
    for value in "213":
        page.locator("#fig-try input").fill(value)
        if value == "2":
            continue  # Wherever it began, each of the others is now a move.
        assert f'>="{value}"' in download("SVG").read_text(encoding="utf-8").replace("&quot;", '"')
        rules = pd.read_csv(download("CSV"))["Rule"].str.removesuffix(" †")
        assert list(rules) == [f'\'="{value}"'] * 4 + ["Usual care"] * 4
        with Image.open(download("PNG")) as picture:
            assert round(picture.info["dpi"][0]) == 300
            pictures.add(picture.tobytes())
    assert len(pictures) == 2


def test_after_a_click_in_the_legend_the_tooltip_is_that_rules(page):
    chart = page.locator("#fig-curves")
    label = chart.locator(".role-legend-label text").first
    label.click(force=True)
    # All the curves start from one point, where the last one drawn lies on top.
    chart.locator(".mark-symbol.role-mark path[opacity='0']").first.hover(force=True)
    expect(page.locator("#vg-tooltip-element .value").first).to_have_text(label.text_content())
