import errno
import json
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dtrlib.base import publish as module
from dtrlib.base.errors import BuildError, InputError
from dtrlib.base.publish import ATTIC, LEDGER, check_folder, is_ours_or_empty, publishing, replacing_file


def publish(out, files, then=None):
    with publishing(out) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_text(text)
        if then:
            raise then


def tree(folder):
    """Everything under a folder, with the text of each file."""
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")}


def forbid_writing(monkeypatch, folder):
    """As Windows does: `os.access` still says yes."""
    mkdir = Path.mkdir

    def refusing(path, *arguments, **options):
        if path.parent == folder and not path.exists():
            raise PermissionError(errno.EACCES, "Access is denied")
        mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", refusing)


def hold_open(monkeypatch, file):
    """As Excel does on Windows: the file can be read, but not written, renamed, replaced or deleted."""

    def guard(owner, name, is_refused):
        real = getattr(owner, name)

        def guarded(*arguments, **options):
            if is_refused(*arguments):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, guarded)

    for name in ("rename", "replace", "unlink"):
        guard(module.os, name, lambda *paths: file in map(Path, paths))
    guard(Path, "open", lambda path, mode="r", *_: path == file and mode not in ("r", "rb"))


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", {"a.csv": "old", "stale/b.csv": "old"})
    (tmp_path / "out/notes.txt").write_text("mine")
    return tmp_path / "out"


def test_staging_is_an_empty_sibling(out, monkeypatch):
    monkeypatch.setattr(module, "_WINDOWS", False)
    with publishing(out) as staging:
        assert staging.parent == out.parent
        assert tree(staging) == {}


def test_our_files_are_replaced_and_others_are_kept(out):
    publish(out, {"a.csv": "new", "c.csv": "new"})
    found = tree(out)
    assert json.loads(found.pop(LEDGER)) == ["a.csv", "c.csv"]
    assert found == {"a.csv": "new", "c.csv": "new", "notes.txt": "mine"}
    assert list(out.parent.iterdir()) == [out]


def test_the_working_folder_takes_results(out, monkeypatch):
    monkeypatch.chdir(out)
    publish(Path(), {"a.csv": "new"})
    assert Path("a.csv").read_text() == "new"


def test_staging_is_inside_when_the_parent_is_read_only(out, monkeypatch):
    forbid_writing(monkeypatch, out.parent)
    with publishing(out) as staging:
        assert staging.parent == out
        (staging / "a.csv").write_text("new")
    assert set(tree(out)) == {LEDGER, "a.csv", "notes.txt"}


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_in_the_block_changes_nothing(out, failure):
    before = tree(out.parent)
    with pytest.raises(failure):
        publish(out, {"a.csv": "new"}, then=failure)
    assert tree(out.parent) == before


@pytest.mark.parametrize("completed", [False, True])
@pytest.mark.parametrize("step", range(6))
def test_a_failure_at_any_step_of_the_swap_changes_nothing(out, monkeypatch, step, completed):
    before, move, steps = tree(out.parent), shutil.move, iter(range(100))

    def interrupted(source, target):
        if next(steps) != step:
            return move(source, target)
        if completed:
            move(source, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(out, {"a.csv": "new", "fresh/c.csv": "new"})
    assert tree(out.parent) == before


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/inner.csv"])
def test_a_clash_with_another_file_is_refused(out, name):
    before = tree(out.parent)
    with pytest.raises(InputError, match=r"holds notes\.txt, which dtr did not write"):
        publish(out, {"a.csv": "new", name: "new"})
    assert tree(out.parent) == before


def test_a_ledger_cannot_reach_outside_its_folder(out):
    outside = out.parent / "thesis.txt"
    outside.write_text("mine")
    (out / "link").symlink_to(out.parent)
    (out / LEDGER).write_text(json.dumps(["../thesis.txt", str(outside), "link/thesis.txt"]))
    publish(out, {"c.csv": "new"})
    assert outside.read_text() == "mine"


def test_a_damaged_ledger_is_refused(out):
    (out / LEDGER).write_text("[1")
    with pytest.raises(InputError, match="is damaged"):
        publish(out, {"a.csv": "new"})


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/results"])
def test_a_file_is_not_a_folder(out, name):
    with pytest.raises(InputError, match=r"notes\.txt is a file"):
        publish(out / name, {})


def test_a_read_only_folder_is_refused(out, monkeypatch):
    forbid_writing(monkeypatch, out)
    with pytest.raises(InputError, match="read-only"):
        publish(out, {})


def test_one_file_is_replaced_whole_or_not_at_all(tmp_path):
    def write(text, then=None):
        with replacing_file(tmp_path / "table.csv.gz") as staged:
            assert staged.name == "table.csv.gz"
            staged.write_text(text)
            if then:
                raise then

    write("old")
    with pytest.raises(KeyboardInterrupt):
        write("half", then=KeyboardInterrupt)
    assert tree(tmp_path) == {"table.csv.gz": "old"}
    write("new")
    assert tree(tmp_path) == {"table.csv.gz": "new"}


def test_a_folder_is_not_a_file(tmp_path):
    with pytest.raises(InputError, match="Name a file"), replacing_file(tmp_path):
        pass


def test_a_run_waits_for_the_exchange_of_another(out, monkeypatch):
    move, rivals = shutil.move, []
    with ThreadPoolExecutor(1) as pool:

        def move_and_let_a_rival_in(source, target):
            move(source, target)
            if not rivals and target == out / "a.csv":
                rivals.append(pool.submit(publish, out, {"a.csv": "second", "c.csv": "second"}))
                with pytest.raises(TimeoutError):
                    rivals[0].result(timeout=0.3)

        monkeypatch.setattr(shutil, "move", move_and_let_a_rival_in)
        publish(out, {"a.csv": "first", "b.csv": "first"})
        rivals[0].result()
    found = tree(out)
    assert json.loads(found.pop(LEDGER)) == ["a.csv", "c.csv"]
    assert found == {"a.csv": "second", "c.csv": "second", "notes.txt": "mine"}


def test_a_run_that_was_killed_in_the_exchange_is_noticed_before_the_work(out, monkeypatch):
    monkeypatch.setattr(module, "_PATIENCE", 0)
    (out / ATTIC).mkdir()
    (out / "a.csv").rename(out / ATTIC / "a.csv")
    with pytest.raises(InputError, match="was killed"):
        check_folder(out)
    assert (out / ATTIC / "a.csv").read_text() == "old"
    shutil.rmtree(out / ATTIC)
    publish(out, {"a.csv": "new"})
    assert (out / "a.csv").read_text() == "new"


def test_a_full_disk_is_named_and_changes_nothing(out):
    before = tree(out.parent)
    with pytest.raises(BuildError, match="disk filled up"):
        publish(out, {"a.csv": "new"}, then=OSError(errno.ENOSPC, "No space left on device"))
    assert tree(out.parent) == before


def test_on_windows_results_are_made_with_the_permissions_of_their_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_WINDOWS", True)
    (tmp_path / "out").mkdir()
    with publishing(tmp_path / "out") as staging:
        assert staging.parent == tmp_path / "out"
        assert stat.S_IMODE(staging.stat().st_mode) == stat.S_IMODE(staging.parent.stat().st_mode)
        assert is_ours_or_empty(tmp_path / "out")


def test_on_windows_an_open_file_is_named_before_the_work(out, monkeypatch):
    monkeypatch.setattr(module, "_WINDOWS", True)
    hold_open(monkeypatch, out / "a.csv")
    with pytest.raises(InputError, match=r"a\.csv: it is open in another program"):
        check_folder(out)


def test_a_file_that_is_opened_meanwhile_is_named_and_nothing_changes(out, monkeypatch):
    before = tree(out.parent)
    with pytest.raises(InputError, match=r"b\.csv: it is open"), publishing(out):
        hold_open(monkeypatch, out / "stale/b.csv")
    assert tree(out.parent) == before


def test_one_open_file_is_named(out, monkeypatch):
    hold_open(monkeypatch, out / "a.csv")
    with pytest.raises(InputError, match="it is open"), replacing_file(out / "a.csv") as staged:
        staged.write_text("new")
    assert (out / "a.csv").read_text() == "old"
