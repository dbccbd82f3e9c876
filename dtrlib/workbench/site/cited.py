"""The works of a book's bibliography, in plain words."""

import codecs
from contextlib import suppress
from typing import Any, NamedTuple

import latexcodec  # noqa: F401  It registers the codec "ulatex".
from pybtex.database import parse_string
from pybtex.exceptions import PybtexError

from dtrlib.workbench.site.book import Book, read_text


class Work(NamedTuple):
    authors: str
    year: str
    entry: str
    """Markdown for a list of references."""


def works_of(book: Book) -> dict[str, Work]:
    """Quarto reads more formats than BibTeX. What is in those is cited by its key."""
    works: dict[str, Work] = {}
    for name in book.bibliographies:
        with suppress(PybtexError):
            entries = parse_string(read_text(book.root / name), "bibtex").entries
            works |= {key: _work(key, entry) for key, entry in entries.items()}
    return works


def _work(key: str, entry: Any) -> Work:
    people = entry.persons.get("author") or entry.persons.get("editor") or []
    names = [_text(" ".join(person.prelast_names + person.last_names)) for person in people] or [key]
    authors = f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)
    fields = {name.lower(): _text(value) for name, value in entry.fields.items()}
    year = fields.get("year") or fields.get("date", "n.d.")[:4]
    source = next((fields[name] for name in ("journal", "booktitle", "publisher") if name in fields), "")
    title = fields.get("title", "")
    parts = [f"{authors} ({year}).", title and title + "." * (title[-1] not in ".?!"), source and f"*{source}*."]
    link = f"<https://doi.org/{entry.fields['doi']}>" if "doi" in fields else ""
    return Work(authors, year, " ".join(filter(None, [*parts, link])))


def _text(latex: str) -> str:
    with suppress(ValueError):
        latex = codecs.decode(latex, "ulatex")  # type: ignore[call-overload]
    return latex.replace("{", "").replace("}", "")
