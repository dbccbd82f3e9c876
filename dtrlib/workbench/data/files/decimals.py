"""Works out whether text writes 1234.5 as 1,234.5 or as 1.234,5, and never guesses from 1,234 alone."""

import math
import re
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from dtrlib.base.arrays import Bools
from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files.grid import Options

_OTHER = {".": ",", ",": "."}
_GAPS = " '’"


def matches(texts: pa.Array, pattern: str) -> Bools:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def as_text(cell: object) -> str:
    """A stored number is written with no decimal mark, 7.125 as 7125e-3, so that no rule for typed text can bend it."""
    if not isinstance(cell, float) or not math.isfinite(cell):
        return str(cell)
    if cell.is_integer():
        return f"{cell:.0f}" if abs(cell) < 1e15 else f"{cell:.14E}"
    sign, digits, exponent = Decimal(str(cell)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def as_typed(text: str) -> str:
    """Text from the params, in which a number has a decimal point whatever the file has."""
    return as_text(float(text)) if re.fullmatch(r"-?\d+(\.\d+|e-\d+)", text) else text


def _number(mark: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_GAPS}]\d{{3}})+"
    return rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


class Numerals:
    """The values of one column, each read with a decimal point and with a decimal comma."""

    def __init__(self, texts: pa.Array) -> None:
        self._texts = texts
        self._readable = {mark: matches(texts, _number(mark)) for mark in _OTHER}
        point, comma = self._readable.values()
        self.holds = {sign: pc.match_substring(texts, sign).to_numpy(zero_copy_only=False) for sign in _OTHER}
        self._certain = {".": point & ~comma, ",": comma & ~point}
        self.numbers = point | comma
        self.ambiguous = point & comma & (self.holds["."] | self.holds[","])
        """Values such as 1,234."""
        self.marks = {mark for mark, certain in self._certain.items() if certain.any()}
        """The decimal marks that some value leaves no doubt about."""

    def choose_mark(self, given: str | None, in_file: set[str]) -> str | None:
        """The decimal mark for the ambiguous values, or None if it is in doubt."""
        if not self.ambiguous.any():
            return "."  # Either would do.
        if not given:
            return self._infer_mark(in_file)
        contradicted = self.marks - {given} and (given not in self.marks or self.has_thousands(given))
        return None if contradicted else given

    def doubt(self, options: Options) -> str:
        """Why `choose_mark` chose none, to follow an ambiguous value in a message."""
        doubt, key = "may have a decimal mark or a separator between thousands", f"{options.section}.decimal"
        if len(self.marks) > 1:
            return f"{doubt}, and the column has both decimal points and commas. Write its numbers one way."
        if options.decimal:
            return f'{doubt}, and other values in the column contradict {key}: "{options.decimal}". Correct that.'
        return f'{doubt}. Set {key} to the decimal mark of this file, "." or ",".'

    def witnesses(self) -> pa.Array:
        """A few values that prove all that the column does, for the next block of a long file."""
        kinds = [kind for mark, sure in self._certain.items() for kind in (sure, sure & self.holds[_OTHER[mark]])]
        return self._texts.take(pa.array([kind.argmax() for kind in kinds if kind.any()], pa.int64()))

    def _infer_mark(self, in_file: set[str]) -> str | None:
        """The decimal mark for the ambiguous values, from this column's other values or else from the file's.

        A pH of 7.125 typed among decimal commas must not become 7125. So a separator between thousands is believed
        only where the column proves it, with a value such as 1.234,5.
        """
        marks = self.marks or in_file
        if len(marks) != 1:
            return None
        (mark,) = marks
        proven = (self._certain[mark] & self.holds[_OTHER[mark]]).any()
        return mark if proven or not self.has_thousands(mark) else None

    def has_thousands(self, mark: str) -> bool:
        """Whether this decimal mark makes thousands of an ambiguous value."""
        return bool((self.ambiguous & self.holds[_OTHER[mark]]).any())

    def normalise(self, mark: str) -> pa.Array:
        """The values with each number written plainly. `mark` matters only to the ambiguous ones."""
        texts = self._texts
        if mark == "." and matches(texts.filter(self.numbers), r"-?\d*\.?\d*").all():
            return texts
        for convention in (_OTHER[mark], mark):
            digits = pc.replace_substring_regex(self._texts, f"^[+]|[{_OTHER[convention]}{_GAPS}]", "")
            texts = pc.if_else(self._readable[convention], pc.replace_substring(digits, ",", "."), texts)
        return texts


class RunningNumerals:
    """Reads a column of text as numbers, batch after batch. What earlier batches showed holds for later ones."""

    def __init__(self, where: str, options: Options, in_file: set[str]) -> None:
        self._where, self._options, self._in_file = where, options, in_file
        self._witnesses = pa.array([], pa.string())
        self._settled: dict[str, tuple[str, str]] = {}
        """For each sign, an ambiguous value that holds it and the decimal mark by which that was read."""
        self.doubt = ""
        """What to say of a value that came back as NaN."""

    def read(self, texts: pa.Array) -> pa.Array:
        """Null for what is no number, and NaN where the decimal mark is in doubt."""
        encoded = texts.dictionary_encode()
        distinct = pa.concat_arrays([encoded.dictionary, self._witnesses])
        numerals, given = Numerals(distinct), self._options.decimal
        mark = numerals.choose_mark(given, self._in_file)
        doubted = dict.fromkeys(_OTHER, mark is None)
        if mark is None:
            # One column of a laboratory's file holds every test, and a stray 1,2 must not put each pH in doubt.
            mark = given or "."
            doubted[mark] = not ((given or mark in self._in_file) and mark in numerals.marks)
        self.doubt = numerals.doubt(self._options)
        values = pc.if_else(numerals.numbers, numerals.normalise(mark), None).cast(pa.float64())
        for sign in _OTHER:
            found = numerals.ambiguous & numerals.holds[sign]
            if sign in self._settled and (doubted[sign] or self._settled[sign][1] != mark):
                raise InputError(f"{self._where}: '{self._settled[sign][0]}' {self.doubt}")
            if doubted[sign]:
                values = pc.if_else(found, math.nan, values)
            elif found.any():
                self._settled.setdefault(sign, (distinct[found.argmax()].as_py(), mark))
        settled = pa.array([text for text, _ in self._settled.values()], pa.string())
        self._witnesses = pa.concat_arrays([numerals.witnesses(), settled])
        flags = pc.index_in(pc.ascii_lower(distinct), pa.array(["false", "true"])).cast(pa.float64())
        return pc.coalesce(values, flags).take(encoded.indices)
