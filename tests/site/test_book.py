import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.command.scaffold import LEDGER, create_study
from dtrlib.workbench.site.book import Book, find_book, packaged_book
from tests.site.books import EVERYTHING, write_book


@pytest.mark.parametrize("params", ["study.yml", "params/study.yml"])
def test_a_study_uses_its_own_book(tmp_path, params):
    assert find_book(write_book(tmp_path, EVERYTHING) / params) == tmp_path


def test_another_quarto_project_is_not_our_book(tmp_path):
    (tmp_path / "_quarto.yml").write_text("book: {chapters: [index.qmd]}")
    assert find_book(tmp_path / "study.yml") == packaged_book()


def test_a_copy_holds_the_book_and_nothing_else(tmp_path):
    create_study(tmp_path, None)
    names = {path.name for path in tmp_path.iterdir()}
    assert names - {"chapters", "manuscript", "params", LEDGER} == {
        "_quarto.yml",
        "_quarto_hooks.py",
        "index.qmd",
        "references.bib",
    }
    assert all((tmp_path / chapter.path).is_file() for chapter in Book.read(tmp_path).chapters)


def test_a_copy_overwrites_nothing(tmp_path):
    (tmp_path / "index.qmd").write_text("mine")
    with pytest.raises(InputError, match=r"already holds index\.qmd"):
        create_study(tmp_path, None)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("name", ["evidence", "01-evidence", "chapters/01-evidence.qmd"])
def test_a_chapter_is_found_with_or_without_its_number(tmp_path, name):
    assert str(Book.read(write_book(tmp_path, EVERYTHING)).chapter(name)) == "chapters/01-evidence.qmd"


def test_an_unknown_chapter_suggests_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'evidence'"):
        Book.read(write_book(tmp_path, EVERYTHING)).chapter("evidense")


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("book: [", "not valid YAML"),
        ("", "must list the .qmd files"),
        ("book: {chapters: [a.qmd]}", "first chapter must be index.qmd"),
        ("book: {chapters: [index.qmd, ../a.qmd]}", "inside the book's folder"),
        ("book: {chapters: [index.qmd, a.qmd, {part: P, chapters: [b/a.qmd]}]}", "two chapters are called a.qmd"),
    ],
)
def test_a_bad_table_of_contents_is_refused(tmp_path, config, message):
    (tmp_path / "_quarto.yml").write_text(config)
    with pytest.raises(InputError, match=message):
        Book.read(tmp_path)
