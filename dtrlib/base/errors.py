"""How dtrlib says that something is wrong."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The data or the params are at fault. Each problem says where it is and what to do."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n".join([f"{len(self.problems)} problems:", *(f"- {problem}" for problem in self.problems)])


class FitError(InputError):
    """A model cannot be fitted to these data."""


class TooFewError(FitError):
    """The table is sound, but holds too few starts of treatment to compare regimes."""


class BuildError(RuntimeError):
    """The report could not be built, through no fault of the data or the params."""


class AnalysisWarning(UserWarning):
    """A result stands, but its reader must know this. It never names a person, because reports quote it."""


class Problems:
    """Collects problems, so that the user learns of them all at once."""

    def __init__(self) -> None:
        self._found: dict[str, None] = {}

    def add(self, *problems: str) -> None:
        self._found.update(dict.fromkeys(problems))

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Note an `InputError` from the block and carry on after it."""
        try:
            yield
        except InputError as error:
            self.add(*error.problems)

    def raise_any(self) -> None:
        if self._found:
            raise InputError(*self._found)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Keep the text of each distinct `AnalysisWarning` from the block, and let other warnings through.

    One that only repeats an earlier one `about` something else is not distinct.
    """
    noted: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *where: Any, **options: Any) -> None:
            if category is not AnalysisWarning:
                show(message, category, *where, **options)
            elif not any(str(message) == each or str(message).endswith(f": {each}") for each in noted):
                noted.append(str(message))

        warnings.simplefilter("always", AnalysisWarning)
        warnings.showwarning = note
        yield noted


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin each problem and warning from the block with what it concerns."""
    try:
        with noting_warnings() as noted:
            yield
    except InputError as error:
        raise InputError(*(f"{subject}: {problem}" for problem in error.problems)) from None
    for message in noted:
        warnings.warn(f"{subject}: {message}", AnalysisWarning, stacklevel=3)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known word, or nothing when none is near."""
    spellings = {str(name).casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), spellings, n=1, cutoff=0.5)
    return f" Did you mean '{spellings[nearest[0]]}'?" if nearest else ""
