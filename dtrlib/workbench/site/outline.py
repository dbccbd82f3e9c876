"""Number the headings, figures, tables and equations of a book as Quarto does."""

from collections import Counter
from dataclasses import dataclass

from dtrlib.workbench.site.book import Chapter

_NAMES = {"fig": "Figure", "tbl": "Table", "eq": "Equation"}


@dataclass(frozen=True)
class Target:
    chapter: Chapter
    name: str
    """What a reference to it says, such as "Figure 2.1"."""


class Outline:
    """Hands out numbers to the parts of a book, which must come in reading order."""

    def __init__(self) -> None:
        self.targets: dict[str, Target] = {}
        self._sections = [0]
        self._numbered = False
        self._counts: Counter[str] = Counter()

    def heading(self, chapter: Chapter, level: int, title: str, label: str | None, *, numbered: bool) -> str:
        """The number of a heading, or "" if it has none."""
        if level == 1:
            self._numbered = numbered
            self._counts.clear()
        number, name = "", title
        if numbered and self._numbered:
            self._sections = (self._sections + [0] * level)[:level]
            self._sections[-1] += 1
            number = ".".join(map(str, self._sections))
            name = f"{'Chapter' if level == 1 else 'Section'}\N{NO-BREAK SPACE}{number}"
        if label:
            self.targets[label] = Target(chapter, name)
        return number

    def item(self, chapter: Chapter, label: str) -> str:
        """The number of a figure, a table or an equation."""
        kind = label.partition("-")[0]
        self._counts[kind] += 1
        number = f"{self._sections[0]}.{self._counts[kind]}" if self._numbered else str(self._counts[kind])
        self.targets[label] = Target(chapter, f"{_NAMES[kind]}\N{NO-BREAK SPACE}{number}")
        return number
