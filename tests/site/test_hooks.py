"""The hooks, called as Quarto calls them."""

from pathlib import Path

import pytest

from dtrlib.site import hooks


@pytest.fixture
def leave(tmp_path, monkeypatch):
    """Leaves what the first chapter of a plain `quarto render` does."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hooks, "write_assets", lambda folder: folder.mkdir(parents=True))  # Bundling Vega is slow.
    monkeypatch.setenv("QUARTO_PROJECT_OUTPUT_DIR", "_site")
    monkeypatch.setenv("QUARTO_PROJECT_RENDER_ALL", "1")

    def files(download):
        Path(".quarto/dtr-downloads").mkdir(parents=True)
        Path(".quarto/dtr-downloads", download).touch()
        Path(".quarto/dtr-study.pickle").touch()

    return files


def test_a_study_neither_outlives_its_render_nor_reaches_the_next(leave):
    leave("stale.csv")
    hooks.before_render()
    assert not Path(".quarto/dtr-study.pickle").exists()
    leave("curves.csv")
    hooks.after_render()
    assert not Path(".quarto/dtr-study.pickle").exists()
    assert [file.name for file in Path("_site/downloads").iterdir()] == ["curves.csv"]
