"""Finds the columns that a rule or a formula names, however they are spelled."""

import re
import string
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from dtrlib.base.errors import InputError, suggest
from dtrlib.base.limits import MAX_EXPRESSION_LENGTH, MAX_NESTING, require_at_most

_KEYWORDS = {"and": "and", "or": "or", "not": "not", "in": "in", "true": "True", "false": "False"}
_ALIAS = re.compile(r"_v\d+_")
_FULL_WIDTH = {ord(each) + 0xFEE0: each for each in string.ascii_letters + string.digits + ".-"}


def narrow(text: str) -> str:
    """Letters and digits that an East Asian keyboard typed in full width, as ordinary ones."""
    return text.translate(_FULL_WIDTH)


def plain(text: object) -> str:
    """Text without the differences of case, width and spacing that exports introduce."""
    return " ".join(narrow(str(text)).split()).casefold()


def format_threshold(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column called `name`, or the only one that differs from it just in case or spacing."""
    if name in (columns := list(columns)):
        return name
    near = [column for column in columns if plain(column) == plain(name)]
    if len(near) > 1:
        raise InputError(f"'{name}' could be any of the columns {near}. Spell it exactly as one of them.")
    return near[0] if near else None


def free_name(name: str, taken: Collection[str]) -> str:
    while plain(name) in map(plain, taken):
        name += "_"
    return name


@dataclass(frozen=True)
class Bound:
    """An expression in which each name is replaced by an alias that is a harmless Python identifier."""

    text: str
    columns: dict[str, str]
    """Alias to the name of a column."""
    constants: dict[str, str]
    """Alias to a name that we supply, such as `time` or a grid key."""

    def restore(self, text: str) -> str:
        """Put the user's names back into `text`."""
        names = self.columns | self.constants
        return _ALIAS.sub(lambda alias: names.get(alias[0], alias[0]), text)


def bind_names(text: str, columns: Collection[str], constants: Collection[str] = (), hint: str = "") -> Bound:
    """Resolve every name in `text`. A bare name is a constant first; a name in backticks is a column first."""
    require_at_most(MAX_EXPRESSION_LENGTH, len(text), "The length of a rule or formula", "Shorten it.")
    found: dict[tuple[str, bool], str] = {}
    unknown: list[str] = []
    depth = 0

    def resolve(name: str, quoted: bool) -> str:
        column = None if name in constants and not quoted else find_column(name, columns)
        if column is None and name not in constants:
            unknown.append(name)
        return found.setdefault((column or name, column is not None), f"_v{len(found)}_")

    def replace(token: re.Match[str]) -> str:
        nonlocal depth
        match token.lastgroup:
            case "quoted":
                return resolve(token[0][1:-1], quoted=True)
            case "name" if token[0].lower() in _KEYWORDS:
                return _KEYWORDS[token[0].lower()]
            case "name":
                return resolve(token[0], quoted=False)
            case "function":
                return _KEYWORDS.get(token[0].lower(), token[0].removeprefix("np."))
            case "power":
                return "**"  # R users write ^, which Python would quietly take for exclusive or.
            case "bracket":
                depth += 1 if token[0] in "([{" else -1
                require_at_most(MAX_NESTING, depth, "The nesting of brackets", "Simplify the expression.")
        return token[0]

    aliased = _tokens(columns).sub(replace, " ".join(text.split()))
    if unknown:
        known = [*columns, *constants]
        advice = hint or "Put a name with unusual characters in `backticks`, and a text value in quotes."
        raise InputError(
            *(f"'{text}' uses '{name}', which is not a known name.{suggest(name, known)} {advice}" for name in unknown)
        )
    return Bound(
        aliased,
        columns={alias: name for (name, is_column), alias in found.items() if is_column},
        constants={alias: name for (name, is_column), alias in found.items() if not is_column},
    )


def _tokens(columns: Iterable[str]) -> re.Pattern[str]:
    # A name of several words can only be recognised by knowing it.
    spaced = [" ".join(name.split()) for name in columns if re.fullmatch(r"[^\W\d][\w.]*(\s+[\w.]+)+", name.strip())]
    phrases = "".join(rf"{re.escape(name)}(?![\w.])|" for name in sorted(spaced, key=len, reverse=True))
    word = r"[^\W\d][\w.]*"
    return re.compile(
        r"""(?P<string>"[^"]*"|'[^']*')|(?P<quoted>`[^`]*`)|(?P<number>\d+\.?\d*(?:e[-+]?\d+)?)"""
        rf"|(?P<function>{word}(?= ?(?:\(|=(?!=))))|(?P<name>{phrases}{word})"
        r"|(?P<power>\^)|(?P<bracket>[][(){}])",
        re.IGNORECASE,
    )
