"""The hooks, called as Quarto calls them."""

from pathlib import Path

import pytest

from dtrlib.workbench.site import hooks, keeper
from tests.site.books import EVERYTHING, write_book


@pytest.fixture
def book(tmp_path, monkeypatch):
    """With a site whose one download is earlier.csv."""
    monkeypatch.chdir(write_book(tmp_path, EVERYTHING))
    monkeypatch.setattr(hooks, "write_assets", lambda folder: folder.mkdir(parents=True))  # Bundling Vega is slow.
    monkeypatch.setenv("QUARTO_PROJECT_OUTPUT_DIR", "_site")
    Path("_site/downloads").mkdir(parents=True)
    Path("_site/downloads/earlier.csv").touch()


def test_a_study_does_not_outlive_its_render(book):
    hooks.before_render()
    ticket = hooks.TICKET_FILE.read_text()
    keeper.put(ticket, "study", "rows")
    assert keeper.get(ticket, "study") == "rows"
    hooks.after_render()
    assert keeper.get(ticket, "study") is None


@pytest.mark.parametrize(("whole", "kept"), [("1", []), ("", ["earlier.csv"])])
def test_only_a_render_of_the_whole_book_may_change_the_sites_study(book, monkeypatch, whole, kept):
    monkeypatch.setenv("QUARTO_PROJECT_RENDER_ALL", whole)
    hooks.DOWNLOADS.mkdir(parents=True)
    (hooks.DOWNLOADS / "stale.csv").touch()
    hooks.before_render()
    assert [file.name for file in hooks.DOWNLOADS.glob("*")] == kept
    hooks.after_render()
