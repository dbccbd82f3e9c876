"""One .qmd file as a Word file of its own, as for a journal."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from dtrlib.workbench.site import cells, execute, home, takeaways, word
from dtrlib.workbench.site.book import Book, packaged_book
from dtrlib.workbench.site.parameters import values, with_values
from dtrlib.workbench.site.qmd import Notebook, read_chapters
from dtrlib.workbench.site.sources import naming_places


@dataclass(frozen=True)
class Article:
    book: Book
    """With this file as its one chapter."""
    source: Notebook
    folder: Path
    """The study's, in which the cells run."""

    @classmethod
    def read(cls, book: Book, folder: Path, parameters: Callable[[Path, dict[str, Any]], dict[str, Any]]) -> Self:
        """Refuses what it can before a study is run. `parameters` is as for `build_site`."""
        word.find_pandoc()
        word.reference(folder)
        with naming_places(book):
            (source,) = read_chapters(book).values()
        return cls(book, with_values(source, parameters(folder, values(source))), folder)

    def write(self, file: Path, cited: Book, prefix: str, environment: dict[str, str]) -> None:
        """With its figures and tables as files beside it. `cited` gives the references and their style."""
        # An older study folder lacks some of the entries that we cite.
        entries = [packaged_book() / "references.bib", *(cited.root / name for name in cited.bibliographies)]
        style = cited.root / cited.config.get("csl", Path(__file__).with_name("numbered.csl"))
        keys = {"bibliography": list(dict.fromkeys(map(str, entries))), "csl": str(style), "prefix": prefix}
        (chapter,), environment = self.book.chapters, environment | {home.FOLDER: str(self.folder)}
        with naming_places(self.book), TemporaryDirectory() as scratch:
            executed = execute.execute_chapters({chapter: cells.runnable(self.source)}, self.folder, environment)
            page = {chapter: cells.page(executed[chapter])}
            word.render(self.book, page, file, folder=self.folder, scratch=Path(scratch), article=True, **keys)
        takeaways.save(executed[chapter], file.parent)
