"""Each check of the audit can fail."""

import pytest

from tests.site.browser import audit

pytestmark = pytest.mark.slow

FAULTS = {
    "logged": ("<script>console.error('no')</script>", "console error"),
    "thrown": ("<script>missing()</script>", "console error"),
    "remote": ('<img src="http://127.0.0.1:9/a.png">', "outside request"),
    "file": ('<a href="missing.html">a</a>', "broken link"),
    "anchor": ('<a href="sound.html#missing">a</a>', "broken link"),
    "reference": ("?@fig-missing", "unresolved reference"),
    "value": ("<code>{python} x</code>", "unresolved reference"),
    "raw": (r'<span class="math">\(x\)</span>', "untypeset mathematics"),
    "wrong": ('<p class="math"><mjx-container><i data-mjx-error="no"></i></mjx-container>', "untypeset mathematics"),
    "chart": ('<div class="dtr-chart">a</div>', "dead chart"),
    "wide": ('<p style="width: 900px">a</p>', "clipped on a phone"),
    "code": (f'<pre style="overflow: auto">{"a " * 200}</pre>', "cut off in print"),
    "table": ('<div style="overflow: auto"><table width="900"><tr><td>a</table></div>', "cut off in print"),
    "cut": ('<div style="overflow: hidden"><p style="width: 900px">a</p></div>', "clipped on a phone"),
}
SOUND = '<a id="a" href="#a">a</a><code>@fig-a</code><div style="overflow: auto"><p style="width: 900px">a</p></div>'


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    site = tmp_path_factory.mktemp("faulty")
    for name, (body, _) in (FAULTS | {"sound": (SOUND, None)}).items():
        (site / f"{name}.html").write_text(f"<!doctype html><main>{body}</main>")
    return audit(site, patience=2)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_found(faults, name):
    assert any(fault.startswith(f"{name}.html: {FAULTS[name][1]}") for fault in faults)


def test_a_sound_page_passes(faults):
    assert [fault for fault in faults if fault.startswith("sound")] == []


def test_an_empty_site_fails(tmp_path):
    assert audit(tmp_path) == [f"{tmp_path}: no pages"]
