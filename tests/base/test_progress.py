"""A bar on a terminal, and silence in a pipe."""

import io
import sys

import pytest

import dtrlib as dtr
from tests.ward import ward, weights_of


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown_on(monkeypatch):
    for name in ("DTR_QUIET", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)

    def run(stream):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            weights = weights_of(ward(days=2))
            dtr.cross_validate(weights)
            dtr.bootstrap(dtr.aalen_johansen(weights), replicates=4)
        return stream.getvalue()

    return run


def test_a_terminal_shows_a_bar_that_reaches_the_end(shown_on, capsys):
    text = shown_on(Terminal())
    assert "Cross-validation" in text
    assert "100%" in text.rpartition("Bootstrap")[2]
    assert not capsys.readouterr().out


def test_a_pipe_gets_nothing(shown_on, capsys):
    assert not shown_on(io.StringIO())
    assert not capsys.readouterr().out


def test_the_bar_can_be_switched_off(shown_on, monkeypatch):
    monkeypatch.setenv("DTR_QUIET", "1")
    assert not shown_on(Terminal())


def test_a_notebook_that_cannot_draw_a_bar_gets_no_warning_in_its_place(shown_on, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr("rich.progress.Progress", lambda **_: pytest.fail("Rich would warn at every refresh."))
    assert not shown_on(io.StringIO())
