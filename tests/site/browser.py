"""Read a site in a real browser, from file:// and with the network off."""

import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import sync_playwright

DESKTOP = {"width": 1300, "height": 900}
PHONE = {"width": 375, "height": 700}
A4 = {"width": 673, "height": 1000}
"""Within the margins."""


_UNRESOLVED = r"""() => {
  const main = (document.querySelector("main") ?? document.body).cloneNode(true);
  const spans = [...main.querySelectorAll("code:not(pre code)")].map((code) => code.textContent);
  main.querySelectorAll("pre, code, script, style").forEach((node) => node.remove());
  return [
    ...(main.textContent.match(/@(fig|tbl|sec|eq)-[\w-]+|\[@\w+|:::|\{#[\w-]+\}/g) ?? []),
    ...spans.filter((text) => text.startsWith("{python}")),
    ...[...main.querySelectorAll(".quarto-unresolved-ref, .problematic, .citation strong")].map((n) => n.textContent),
  ];
}"""

# MathJax draws an unknown command in red.
_UNTYPESET = """() => [...document.querySelectorAll(".math")]
  .filter((math) => !math.querySelector("mjx-container") || math.querySelector("[data-mjx-error], g[fill=red]"))
  .map((math) => math.textContent.trim())"""

_CLIPPED = """() => {
  const scrolls = (node) => node && node !== document.body && (
    (/auto|scroll/.test(getComputedStyle(node).overflowX) && node.getBoundingClientRect().right <= innerWidth + 1)
    || scrolls(node.parentElement));
  const sticksOut = (node) => node.checkVisibility() && node.getBoundingClientRect().right > innerWidth + 1;
  const clipped = [...document.querySelectorAll(":is(article, main:not(:has(article))) *:not(svg *)")]
    .filter((node) => !node.closest("mjx-assistive-mml"))
    .filter((node) => sticksOut(node) && (node.closest(".dtr-chart") || !scrolls(node.parentElement)))
    .slice(0, 1)
    .map((node) => `<${node.localName}> ${node.textContent.trim().slice(0, 40)}`);
  return clipped.length || document.documentElement.scrollWidth <= innerWidth + 1 ? clipped : ["the page"];
}"""

_CUT_ON_PAPER = """() => [...document.querySelectorAll("main :is(pre, table)")]
  .filter((node) => node.checkVisibility())
  .filter((node) => node.scrollWidth > node.clientWidth + 1 || node.getBoundingClientRect().right > innerWidth + 1)
  .map((node) => `<${node.localName}> ${node.textContent.trim().slice(0, 40)}`)"""


@contextmanager
def offline_page():
    """A browser tab with no network. Skips the test where Chromium is missing."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on PATH, so the site was not checked in a browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_context(offline=True, viewport=DESKTOP).new_page()
        page.route(lambda url: not _is_local(url), lambda route: route.abort())
        yield page
        browser.close()


def visit(page, file, patience=20):
    """Open a page and wait, for at most `patience` seconds, until its mathematics and charts are drawn."""
    page.goto(file.resolve().as_uri(), timeout=max(patience, 30) * 1000)
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
    page.wait_for_selector(".dtr-chart:not(.dtr-live)", state="detached", timeout=patience * 1000)


def audit(site, patience=20):
    """All that is wrong with the pages of a site, one line each."""
    site = site.resolve()
    files = [file for file in sorted(site.rglob("*.html")) if "_static" not in file.relative_to(site).parts]
    if not files:
        return [f"{site}: no pages"]
    faults, links, anchors = [], {}, {}

    def note(kind, *details):
        faults.extend(f"{file.relative_to(site).as_posix()}: {kind}: {detail}" for detail in details)

    with offline_page() as page:
        page.on("console", lambda message: message.type == "error" and note("console error", message.text))
        page.on("pageerror", lambda error: note("console error", error.message))
        page.on("request", lambda request: _is_local(request.url) or note("outside request", request.url))
        for file in files:
            page.set_viewport_size(DESKTOP)
            try:
                visit(page, file, patience)
            except BrowserTimeout:
                note("dead chart", "it was never drawn")
            note("unresolved reference", *page.evaluate(_UNRESOLVED))
            note("untypeset mathematics", *page.evaluate(_UNTYPESET))
            links[file] = page.evaluate("[...document.links].map((link) => link.href)")
            anchors[file] = {"", *page.evaluate("[...document.querySelectorAll('[id]')].map((node) => node.id)")}
            page.set_viewport_size(A4)
            page.emulate_media(media="print")
            note("cut off in print", *page.evaluate(_CUT_ON_PAPER))
            page.emulate_media(media="screen")
            page.set_viewport_size(PHONE)
            note("clipped on a phone", *page.evaluate(_CLIPPED))

    for file in files:
        note("broken link", *(link for link in dict.fromkeys(links[file]) if _is_broken(link, site, anchors)))
    return faults


def _is_local(url):
    return urlsplit(url).scheme in ("file", "data", "blob", "about")


def _is_broken(link, site, anchors):
    url = urlsplit(link)
    if url.scheme != "file":
        return False
    target = Path(url2pathname(url.path))
    if site not in target.parents or not target.is_file():
        return True
    return unquote(url.fragment) not in anchors.get(target, {""})
