"""Text that stays text in Markdown."""

import re

# All ASCII punctuation but , % ; / ? which no Markdown reads, and a full stop inside a word or number.
_MARKUP = re.compile(r"[!\"#$&'()*+\-:<=>@\[\\\]^_`{|}~]|\.(?!\w)")


def literal(text: str) -> str:
    """Markdown that shows as this text, in Pandoc and in CommonMark alike."""
    return _MARKUP.sub(lambda found: _escaped(found[0]), " ".join(text.split()))


def _escaped(character: str) -> str:
    # Pandoc ends a quotation even at a quote that is written as an entity.
    return f"\\{character}" if character in "\"'" else entity(character)


def entity(character: str) -> str:
    return f"&#{ord(character)};"
