"""Where a book is, and what its `_quarto.yml` says that it holds."""

import os
import re
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from dtrlib.base.errors import InputError, suggest

CONFIG = "_quarto.yml"
MANUSCRIPT = {"manuscript.docx": Path("manuscript/paper.qmd"), "supplement.docx": Path("manuscript/supplement.qmd")}
"""What `dtr manuscript` writes, and from which file of the study folder."""
PARAMS_LINE = re.compile(r'(?m)^params = ".*"$')


@dataclass(frozen=True)
class Chapter:
    path: Path
    """Relative to the book."""
    part: str | None = None

    @property
    def notebook(self) -> str:
        return f"{self.path.stem}.ipynb"

    @property
    def short_name(self) -> str:
        return re.sub(r"^\d+[-_]", "", self.path.stem)

    def __str__(self) -> str:
        return self.path.as_posix()


@dataclass(frozen=True)
class Book:
    root: Path
    config: dict[str, Any]
    chapters: tuple[Chapter, ...]

    @classmethod
    def read(cls, root: Path) -> "Book":
        where = root / CONFIG
        config = read_yaml(where)
        try:
            chapters = tuple(_chapters(config["book"]["chapters"] + config["book"].get("appendices", [])))
        except (KeyError, TypeError):
            raise InputError(f"{where} must list the .qmd files under 'book: chapters:'.") from None
        if not chapters or str(chapters[0]) != "index.qmd":
            raise InputError(f"{where}: the first chapter must be index.qmd.")
        seen = set()
        for chapter in chapters:
            if (
                chapter.path.suffix not in (".qmd", ".ipynb")
                or chapter.path.is_absolute()
                or ".." in chapter.path.parts
            ):
                raise InputError(f"{where}: {chapter} must be a .qmd or .ipynb file inside the book's folder.")
            if chapter.notebook in seen:
                raise InputError(f"{where}: two chapters are called {chapter.path.name}. Rename or remove one.")
            seen.add(chapter.notebook)
        return cls(root, config, chapters)

    @property
    def bibliographies(self) -> list[str]:
        named = self.config.get("bibliography", [])
        return [named] if isinstance(named, str) else named

    @property
    def html(self) -> dict[str, Any]:
        """The keys that hold for a website."""
        formats = self.config.get("format")
        html = formats.get("html") if isinstance(formats, dict) else None
        return self.config | (html if isinstance(html, dict) else {})

    @property
    def code_fold(self) -> bool | str:
        """The default for a cell that does not say."""
        return self.html.get("code-fold", False)

    def chapter(self, name: str) -> Chapter:
        """The chapter with this file name, with or without its number."""
        stem = Path(name).name.removesuffix(".qmd").removesuffix(".ipynb")
        found = [c for c in self.chapters if c.path.stem == stem] or [c for c in self.chapters if c.short_name == stem]
        if len(found) > 1:
            raise InputError(f"Several chapters are called '{name}'. Say {' or '.join(c.path.stem for c in found)}.")
        if not found:
            names = [chapter.short_name for chapter in self.chapters]
            raise InputError(f"There is no chapter '{name}'.{suggest(stem, names)} The book has: {', '.join(names)}.")
        return found[0]

    def unedited(self) -> list[Chapter]:
        """The chapters that are the packaged ones, but for the params file that they name."""

        def text(file: Path) -> str | None:
            return PARAMS_LINE.sub("", read_text(file)) if file.is_file() else None

        return [it for it in self.chapters if text(self.root / it.path) == text(packaged_book() / it.path)]

    def keeping(self, chapters: Collection[Chapter]) -> "Book":
        gone = [str(chapter) for chapter in self.chapters if chapter not in chapters]

        def without(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: without(item) for key, item in value.items()}
            return [without(item) for item in value if item not in gone] if isinstance(value, list) else value

        return Book(self.root, without(self.config), tuple(chapter for chapter in self.chapters if chapter in chapters))

    def files(self) -> set[Path]:
        """The config, each file that it or a chapter names, and whatever shares a subfolder with a chapter."""
        named = {self.root / word for text in strings(self.config) for word in (text, *text.split()[:1])}
        folders = {self.root / chapter.path.parent for chapter in self.chapters} - {self.root}
        for chapter in filter(lambda path: path.is_file(), (self.root / each.path for each in self.chapters)):
            pictures = re.findall(r"!\[.*?\]\(([^\s)]+)", read_text(chapter))
            named |= {Path(os.path.normpath(chapter.parent / picture)) for picture in pictures}
        found = {self.root / CONFIG, *named, *(path for folder in folders for path in folder.rglob("*"))}
        inside = {path.relative_to(self.root) for path in found if self.root in path.parents and is_file(path)}
        return {path for path in inside if not any(part.startswith(".") for part in path.parts)}

    def copy(self, target: Path) -> None:
        for file in self.files():
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.root / file, target / file)


def packaged_book() -> Path:
    """The book that comes with dtrlib: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "book" if (package / "book" / CONFIG).exists() else package.parent


def find_book(params_file: Path) -> Path:
    """The book of the study folder that holds these params, or else the packaged one."""
    for folder in params_file.resolve().parents[:2]:
        config = folder / CONFIG
        # Searched, not parsed: a typing error in the file must be reported, not answered with another book.
        if config.is_file() and re.search(rb"(?m)^dtrlib: *true", config.read_bytes()):
            return folder
    return packaged_book()


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def read_yaml(path: Path) -> Any:
    try:
        return yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None


def _chapters(entries: list[Any], part: str | None = None) -> Iterator[Chapter]:
    for entry in entries:
        if isinstance(entry, str):
            yield Chapter(Path(entry), part)
        else:
            yield from _chapters(entry["chapters"], str(entry["part"]))


def strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings(item)


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # Most strings of a config are not file names, and some are too long to be.
        return False
