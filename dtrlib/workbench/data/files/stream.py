"""Reads CSV and TSV of any size, block by block, with the layout and the rules of `delimited`."""

import codecs
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from dtrlib.base.arrays import Ints
from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files.delimited import find_layout, note_layout
from dtrlib.workbench.data.files.encoding import looks_western, stated_encoding
from dtrlib.workbench.data.files.grid import Options
from dtrlib.workbench.data.files.rows import Layout, split

BLOCK_BYTES = 2**22
GZIP = b"\x1f\x8b"

_OPENING_BYTES = 2**18


class Stream:
    """Only the columns that are asked for need be in a known encoding."""

    def __init__(self, path: Path, source: str, options: Options) -> None:
        self._path, self._source, self._options = path, source, options
        self._encodings: set[str] = set()
        self._has_line_breaks = False

    @cached_property
    def layout(self) -> Layout:
        opening = b""
        with closing(self._lines(lambda _: None, _OPENING_BYTES)) as blocks:
            while len(opening) < _OPENING_BYTES and (block := next(blocks, None)) is not None:
                opening += block
        try:
            text = opening.decode()
        except UnicodeError:
            text = "\n".join(map(_leniently, opening.split(b"\n")))
        return find_layout(text, self._source, whole=False)

    @property
    def notes(self) -> tuple[str, ...]:
        on_layout = note_layout(self.layout, self._has_line_breaks)
        return on_layout + self._options.note_encoding("cp1252" in self._encodings)

    def blocks(self, places: list[int], advance: Callable[[float], None]) -> Iterator[tuple[list[pa.Array], Ints]]:
        """Columns of text, and the line of each row. `advance` is told each fraction of the file that is read."""
        layout, types = self.layout, dict.fromkeys(places, pa.binary())
        line, rest = 1, b""
        for block in self._lines(advance, BLOCK_BYTES):
            if line < layout.first_line:
                *above, block = block.split(b"\n", layout.first_line - line)
                line += len(above)
            if block:
                found = split(rest + block, line, layout, types, whole=False)
                line, rest = found.next_line, found.rest
                self._has_line_breaks |= found.has_line_breaks
                yield [self._decode(column, found.lines) for column in found.columns], found.lines
        if rest:
            split(rest, line, layout, types)  # Empty lines, or a quote that is never closed.

    def _lines(self, advance: Callable[[float], None], size: int) -> Generator[bytes, None, None]:
        """Blocks of whole lines that end in "\\n". They are UTF-8 wherever the encoding is marked or given."""
        rest, lines, done = b"", 0, 0
        with pa.OSFile(str(self._path)) as raw:
            packed = raw.read(len(GZIP)) == GZIP
            raw.seek(0)
            stream = pa.CompressedInputStream(raw, "gzip") if packed else raw
            block = stream.read(size)
            decoder = self._decoder(block)
            while block:
                following = stream.read(size)
                if decoder:
                    block = self._transcode(decoder, block, not following, lines)
                    lines += block.count(b"\n")
                block = rest + block if following else (rest + block).rstrip(b"\x1a") + b"\n"
                # A final "\r" may be half of a line end.
                cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
                block, rest = block[:cut], block[cut:]
                yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
                advance((raw.tell() - done) / raw.size())
                block, done = following, raw.tell()

    def _decoder(self, opening: bytes) -> codecs.IncrementalDecoder | None:
        encoding = stated_encoding(opening, self._options.encoding, self._options.encoding_remedy)
        return codecs.getincrementaldecoder(encoding)() if encoding else None

    def _transcode(self, decoder: codecs.IncrementalDecoder, block: bytes, final: bool, lines: int) -> bytes:
        try:
            return decoder.decode(block, final).encode()
        except UnicodeError as error:
            raise self._undecodable(lines + block.count(b"\n", 0, getattr(error, "start", 0)) + 1) from None

    def _decode(self, column: pa.Array, lines: Ints) -> pa.Array:
        if not len(column) or column.buffers()[2].to_pybytes().isascii():
            return column.view(pa.string())
        encoded = column.dictionary_encode()
        texts = []
        for place, cell in enumerate(encoded.dictionary.to_pylist()):
            texts.append(text := _leniently(cell))
            if not cell.isascii():
                is_utf8 = text.encode() == cell
                self._encodings.add("utf-8" if is_utf8 else "cp1252")
                # In a file that is partly UTF-8, cp1252 would give one word two spellings.
                if len(self._encodings) > 1 or not (is_utf8 or looks_western(cell)):
                    raise self._undecodable(lines[encoded.indices.index(place).as_py()])
        return pa.array(texts, pa.string()).take(encoded.indices)

    def _undecodable(self, line: int) -> InputError:
        expected = self._options.encoding or "UTF-8"
        return InputError(
            f"{self._source}, line {line}: the text's encoding is not {expected}. {self._options.encoding_remedy}"
        )


def _leniently(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeError:
        return raw.decode("cp1252", "replace")
