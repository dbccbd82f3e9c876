"""Bytes to text, for params and for tables."""

import codecs
import re

from dtrlib.base.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has an accent here and there. Other scripts give long runs, or bytes that cp1252 hardly uses.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d]")


def decode(raw: bytes, name: str, *, remedy: str, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text, with every line end as "\\n", and whether its encoding was assumed to be cp1252.

    `remedy` ends the message when the file `name` cannot be decoded.
    """
    stated = stated_encoding(raw, encoding, remedy)
    try:
        text, assumed = raw.decode(stated or "utf-8"), False
    except UnicodeError as error:
        if stated or not looks_western(raw):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            expected = (stated or "utf-8").removesuffix("-sig").upper()
            raise InputError(f"{name}, line {line}: the text's encoding is not {expected}. {remedy}") from None
        text, assumed = raw.decode("cp1252"), True
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, assumed


def stated_encoding(opening: bytes, given: str | None, remedy: str) -> str | None:
    """The encoding that a file's first bytes show, or else the given one."""
    stated = next((codec for mark, codec in _MARKS.items() if opening.startswith(mark)), given)
    try:
        "a".encode(stated or "utf-8")
    except LookupError:
        raise InputError(f"There is no text encoding called '{given}'. {remedy}") from None
    return stated or _unmarked_utf16(opening)


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of Latin text is zero."""
    for codec, low, high in (("utf-16-le", raw[0:64:2], raw[1:64:2]), ("utf-16-be", raw[1:64:2], raw[0:64:2])):
        if all(low) and 2 * high.count(0) > len(high):
            return codec
    return None


def looks_western(raw: bytes) -> bool:
    # In a file that is partly UTF-8, cp1252 would give one word two spellings.
    partly_utf8 = not raw.decode("utf-8", errors="ignore").isascii()
    return not partly_utf8 and not _NOT_WESTERN.search(raw)
