"""Remembers a study's slow calls by their arguments, so that a chapter can show the very call and not run it again.

It does nothing outside a study or a chapter. Results and cohorts are the same only if they are the same object.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import pandas as pd

Call = TypeVar("Call", bound=Callable[..., Any])

_TELLING = ("select", "doubly_robust", "fit_msm", "cross_validate")
"""A chapter makes such a call anew only if its analysis is not the study's."""


@dataclass
class Memory:
    calls: list[tuple[str, dict[str, Any], Any]] = field(default_factory=list)
    """Each one's name, arguments and result."""
    on_change: Callable[[str], None] | None = None
    """Is given the name of a call that shows the analysis to have changed."""
    learns: bool = False
    """Only a study's calls are kept. A user's arguments may be changed in place between two calls."""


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
    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if (memory := _active[0]) is None:
            return function(*arguments, **options)
        bound, name = signature(function).bind(*arguments, **options), function.__qualname__
        bound.apply_defaults()
        given = {key: value for key, value in bound.arguments.items() if key != "jobs"}
        if found := [made for called, known, made in memory.calls if called == name and _serves(known, given)]:
            result = found[0]
        else:
            if memory.on_change and _tells(name, given, memory):
                memory.on_change(name)
            with remembering(Memory(memory.calls)):
                result = function(*arguments, **options)
            memory.calls += [(name, given, result)] * memory.learns
        return result.copy() if isinstance(result, pd.DataFrame) else result

    return cast(Call, call)


def _tells(name: str, given: Mapping[str, Any], memory: Memory) -> bool:
    """Other weights are another analysis too, unless they are for other people, as in a worked example."""
    if name == "fit_weights":
        return any(called == name and known["cohort"] is given["cohort"] for called, known, _ in memory.calls)
    return name in _TELLING


def _serves(known: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    """A bootstrap of several `results` serves for any of them: one seed draws the same resamples."""
    return all(
        set(value) <= set(known[key]) if key == "results" else _same(known[key], value) for key, value in given.items()
    )


def _same(known: Any, given: Any) -> bool:
    if isinstance(known, list | tuple) and isinstance(given, list | tuple):
        return list(known) == list(given)
    return not hasattr(given, "__array__") and (known == given) is True  # An array compares item by item.
