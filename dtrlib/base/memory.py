"""Remembers slow calls by their arguments, so that a chapter can show the very call that its study has made.

It does nothing outside `remembering`. Results and cohorts are the same only if they are the same object.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

Call = TypeVar("Call", bound=Callable[..., Any])


@dataclass
class Memory:
    calls: list[tuple[str, dict[str, Any], Any]] = field(default_factory=list)
    """Each one's name, arguments and result."""
    on_change: Callable[[str], None] | None = None
    """Is given the name of a call that has an earlier one's first argument, but not all of its others."""


_active: list[Memory | None] = [None]


def recall(memory: Memory | None) -> None:
    """Use this memory from now on."""
    _active[0] = memory


@contextmanager
def remembering(memory: Memory | None) -> Iterator[None]:
    earlier = _active[0]
    recall(memory)
    try:
        yield
    finally:
        recall(earlier)


def remembered(function: Call) -> Call:
    """A further positional argument may be left out of a later call, if the result covers each by itself."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if (memory := _active[0]) is None:
            return function(*arguments, **options)
        bound = signature(function).bind(*arguments, **options)
        bound.apply_defaults()
        name, given = function.__qualname__, {key: _frozen(it) for key, it in bound.arguments.items() if key != "jobs"}
        earlier = [(known, result) for called, known, result in memory.calls if called == name]
        result = next((result for known, result in earlier if _serves(known, given)), None)
        if result is None:
            first = next(iter(given))
            if memory.on_change and any(_same(known[first], given[first]) for known, _ in earlier):
                memory.on_change(name)
            bound.arguments.update({key: it for key, it in given.items() if isinstance(bound.arguments[key], Iterator)})
            with remembering(None):
                result = function(*bound.args, **bound.kwargs)
            memory.calls.append((name, given, result))
        return result.copy() if isinstance(result, pd.DataFrame) else result

    return cast(Call, call)


def _frozen(value: Any) -> Any:
    """What could be changed in place afterwards is copied."""
    if isinstance(value, list | Iterator):
        return tuple(value)
    return value.copy() if isinstance(value, np.ndarray) else value


def _serves(known: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    """A bootstrap of several `results` serves for any of them: one seed draws the same resamples."""
    return all(
        all(any(it is each for each in known[key]) for it in value) if key == "results" else _same(known[key], value)
        for key, value in given.items()
    )


def _same(known: Any, given: Any) -> bool:
    if hasattr(given, "fit") or callable(given):
        return False  # A learner or a function may have been changed in place.
    if isinstance(known, tuple) and isinstance(given, tuple):
        return len(known) == len(given) and all(map(_same, known, given))
    return known is given or (np.ndim(known) == np.ndim(given) and bool(np.all(known == given)))
