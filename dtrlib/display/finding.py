"""What a result says of itself: sentences, and the cautions that go with them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from dtrlib.base.markdown import literal


@dataclass(frozen=True, repr=False)
class Finding:
    """Shows as Markdown in a notebook and as text elsewhere. All its text stays text."""

    paragraphs: tuple[tuple[str, str], ...] = ()
    """Each has words in bold, and then the rest. Either may be empty."""
    cautions: tuple[tuple[str, str], ...] = ()
    """Each has a title and a text."""

    @classmethod
    def of(cls, headline: str = "", *rest: object) -> Self:
        """A paragraph that opens in bold. Of the `rest`, whatever is not a sentence is left out."""
        text = " ".join(each for each in rest if isinstance(each, str) and each)
        return cls(((headline, text),) if headline or text else ())

    @classmethod
    def caution(cls, title: str, *sentences: object) -> Self:
        """Nothing, if there is no sentence."""
        return cls(cautions=tuple((title, text) for _, text in cls.of("", *sentences).paragraphs))

    @classmethod
    def joined(cls, findings: Iterable["Finding"]) -> "Finding":
        return sum(findings, cls())

    def __add__(self, other: "Finding") -> "Finding":
        return Finding(self.paragraphs + other.paragraphs, self.cautions + other.cautions)

    def __bool__(self) -> bool:
        return bool(self.paragraphs or self.cautions)

    def __repr__(self) -> str:
        parts = [*self.paragraphs, *((f"{title}.", text) for title, text in self.cautions)]
        return "\n\n".join(" ".join(filter(None, part)) for part in parts)

    def _repr_markdown_(self) -> str:
        cautions = (f"> {_paragraph(f'{title}.', text)}" for title, text in self.cautions)
        return "\n\n".join([*(_paragraph(*each) for each in self.paragraphs), *cautions])


def _paragraph(bold: str, text: str) -> str:
    return " ".join(filter(None, [bold and f"**{literal(bold)}**", literal(text)]))
