"""`dtr init --update` brings in the new chapters and loses nothing of the user's."""

import shutil

import pytest

from dtrlib.workbench.command.cli import main
from dtrlib.workbench.site.book import Book
from tests.shared import ROOT

RISKS = "chapters/04-aalen-johansen.qmd"


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def append(file, text):
    file.write_text(file.read_text(encoding="utf-8") + text, encoding="utf-8")


def update(folder):
    assert main(["init", str(folder), "--update"]) == 0
    return contents(folder)


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests/release/format1/study", tmp_path / "old", ignore=lambda *_: ["__pycache__"])


@pytest.fixture
def fresh(tmp_path):
    assert main(["init", str(tmp_path / "new")]) == 0
    return tmp_path / "new"


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_an_unedited_folder_becomes_a_new_one_with_its_own_params(released, fresh, ending):
    for name, content in contents(released).items():
        (released / name).write_bytes(content.replace(b"\n", ending))
    own = contents(released)["params/study.yml"]
    after = update(released)
    assert after["params/study.yml"] == own
    now = {name: content.replace(b"\r\n", b"\n") for name, content in after.items()}
    assert now | {"params/study.yml": b""} == contents(fresh) | {"params/study.yml": b""}


def test_an_edited_chapter_is_kept_beside_the_new_one(released, fresh, capsys):
    append(released / RISKS, "\nMy own sentence.\n")
    (released / "chapters/04-aalen-johansen.edited.qmd").write_text("From an earlier update.")
    before, after = contents(released), update(released)
    assert after[RISKS] == contents(fresh)[RISKS]
    assert after["chapters/04-aalen-johansen.edited2.qmd"] == before[RISKS]
    assert after["chapters/04-aalen-johansen.edited.qmd"] == b"From an earlier update."
    assert "04-aalen-johansen.edited2.qmd" in capsys.readouterr().out
    assert update(released) == after


def test_the_users_own_chapters_references_and_params_stay_in_force(released, fresh):
    config = released / "_quarto.yml"
    listed = config.read_text().replace("- chapters/05-msm.qmd", "- chapters/mine.qmd  # Ours.")
    config.write_text(listed)
    (released / "chapters/05-msm.qmd").rename(released / "chapters/mine.qmd")
    append(released / "references.bib", "\n@misc{ours,\n  title = {Ours}\n}\n")
    for file in released.rglob("*.qmd"):
        file.write_bytes(file.read_bytes().replace(b"params/study.yml", b"params/sepsis.yml"))

    after = update(released)
    expected = [str(chapter).replace("05-msm", "mine") for chapter in Book.read(fresh).chapters]
    assert list(map(str, Book.read(released).chapters)) == expected
    assert b"# Ours." in after["_quarto.yml"]
    assert after[RISKS] == contents(fresh)[RISKS].replace(b"params/study.yml", b"params/sepsis.yml")
    assert [name for name in after if ".edited" in name or "05-msm" in name] == []
    assert after["references.bib"].count(b"\n@") == contents(fresh)["references.bib"].count(b"\n@") + 1


def test_an_edit_stays_in_place_while_there_is_nothing_newer(fresh, capsys):
    append(fresh / RISKS, "\nMy own sentence.\n")
    before = contents(fresh)
    assert update(fresh) == before
    assert "up to date" in capsys.readouterr().out


def test_only_a_study_folder_can_be_updated(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--update"]) == 2
    assert "not a study folder" in capsys.readouterr().err
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("line", ['params = "params/other.yml"', "params='params/other.yml'  # Ours."])
@pytest.mark.parametrize("release", ["format1", "015302b"])
def test_a_chapter_keeps_its_own_params(tmp_path, fresh, release, line):
    folder = shutil.copytree(ROOT / "tests/release" / release / "study", tmp_path / "old")

    def with_line(file):
        return file.read_bytes().replace(b'params = "params/study.yml"', line.encode())

    (folder / RISKS).write_bytes(with_line(folder / RISKS))
    after = update(folder)
    assert after[RISKS] == with_line(fresh / RISKS)
    assert line.encode() in after[RISKS]
    assert after["index.qmd"] == contents(fresh)["index.qmd"]
    assert update(folder) == after
