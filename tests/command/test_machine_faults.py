"""The command on a machine that is too small, or whose output is not UTF-8."""

import errno
import io
import os
import sys
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import duckdb
import pyarrow as pa
import pytest

from dtrlib.base import machine
from dtrlib.base.parallel import replicate
from dtrlib.workbench.command import cli
from dtrlib.workbench.studies import analysis
from dtrlib.workbench.studies.params_file import load_params
from dtrlib.workbench.studies.room import Room
from tests.studies.studies import Folder


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


def fail_with(monkeypatch, error):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(analysis, "open_study", failing)


def test_check_survives_redirection_under_cp1252(folder, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding="cp1252"))
    assert cli.main(["check", str(folder.params), "--set", "regimes.0.name=é ≥ {x}"]) == 0
    assert r"é \u2265 1" in written.getvalue().decode("cp1252")


@pytest.mark.parametrize("error", [MemoryError(), pa.ArrowMemoryError("malloc"), duckdb.OutOfMemoryException("block")])
def test_running_out_of_memory_gets_one_message(folder, monkeypatch, capsys, error):
    fail_with(monkeypatch, error)
    assert folder.status() == 1
    assert capsys.readouterr().err.startswith("Error: The memory ran out.")


def test_another_failure_keeps_its_traceback(folder, monkeypatch):
    fail_with(monkeypatch, ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        folder.status()


def test_a_worker_that_dies_points_to_memory():
    with pytest.raises(MemoryError, match="worker"):
        replicate(lambda _: os._exit(1), 2, seed=0, jobs=2, description="")


def test_too_little_room_is_refused_before_the_work(folder, monkeypatch, capsys):
    fail_with(monkeypatch, AssertionError("The work began."))
    monkeypatch.setattr(machine, "available_memory", lambda: 10**6)
    assert folder.status("bootstrap.replicates=10000") == 2
    assert "of memory, but 1.0 MB is free" in capsys.readouterr().err
    monkeypatch.setattr(machine.shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    assert folder.status() == 2
    assert "but its disk has" in capsys.readouterr().err


@pytest.mark.parametrize(("watched", "answer", "status"), [(True, "n\n", 1), (True, "y\n", 0), (False, "", 0)])
def test_large_results_are_asked_about_in_a_terminal(folder, monkeypatch, capsys, watched, answer, status):
    monkeypatch.setattr(cli, "_ASK_ABOVE_BYTES", 1000)
    monkeypatch.setenv("DTR_QUIET", "1")
    monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: watched)
    assert folder.status() == status
    assert "The tables will take" in capsys.readouterr().err
    assert folder.out.exists() == (status == 0)


def test_the_foreseen_size_is_near_the_real_one(folder):
    settings = {"regimes.0.grid.x": [1 + step / 100 for step in range(100)]}
    written = folder.run(*(f"{key}={value}" for key, value in settings.items())).contents()
    size = sum(len(written[f"{name}.csv"]) for name in ("curves", "contrasts", "treated", "diagnostics"))
    room = Room.of(load_params(folder.params, settings))
    assert room.least_disk < size
    assert room.usual_disk == pytest.approx(size, rel=0.3)


@pytest.mark.parametrize("update", [False, True])
@pytest.mark.parametrize(("call", "room"), [("write_text", 0), ("write_text", 3), ("mkdir", 2), ("mkdir", 7)])
def test_init_on_a_full_disk_leaves_all_as_it_was(tmp_path, monkeypatch, capsys, update, call, room):
    study = tmp_path / "new" / "study"
    if update:
        assert cli.main(["init", str(study)]) == 0
        (study / ".dtr-book.json").write_text("{}")
        for chapter in study.rglob("0*.qmd"):
            chapter.write_text("mine")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def filling(path, *arguments, **options):
        if next(calls) >= room and not path.exists():
            if call == "write_text":
                path.touch()
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, *arguments, **options)

    before, calls, real = contents(), count(), getattr(Path, call)
    monkeypatch.setattr(Path, call, filling)
    assert cli.main(["init", str(study), *["--update"] * update]) == 1
    assert f"The disk of {study} is full, so nothing was written." in capsys.readouterr().err
    assert contents() == before
