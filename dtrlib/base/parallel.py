"""Work on several cores, with the same results however it is shared out."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from dtrlib.base.progress import progress

T = TypeVar("T")

_TASKS_PER_WORKER = 8
_MOST_SIDE_BY_SIDE = 4
_MOST_ROWS_AT_ONCE = 40_000_000
"""Each item needs memory of its own."""
_WORTH_THREADS, _WORTH_PROCESSES = 500_000, 1_500_000

_jobs: ContextVar[int | None] = ContextVar("jobs", default=None)


def single_threaded() -> AbstractContextManager[Any]:
    """Threads only slow such small products, and would split sums differently from one machine to the next."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@contextmanager
def using(jobs: int | None) -> Iterator[None]:
    """Let `side_by_side` use so many cores; -1 for all. Otherwise it follows `joblib.parallel_config`."""
    token = _jobs.set(jobs)
    try:
        yield
    finally:
        _jobs.reset(token)


def side_by_side(
    work: Callable[[Any], T], items: Iterable[Any], rows: int, *, threads: bool = True, light: bool = False
) -> Iterator[T]:
    """`map`, on several cores if each item is a pass over so many rows that it pays.

    Threads serve where each of NumPy's calls is long. Other work needs processes, which are slow to start. Unless
    the work is `light`, each item holds arrays of those rows, so fewer go at once where they are very long.
    """
    if rows < (_WORTH_THREADS if threads else _WORTH_PROCESSES):
        return map(work, items)
    from joblib import Parallel, delayed, effective_n_jobs

    room = _MOST_SIDE_BY_SIDE if light else _MOST_ROWS_AT_ONCE // rows
    if (jobs := min(effective_n_jobs(_jobs.get()), _MOST_SIDE_BY_SIDE, room)) <= 1:
        return map(work, items)
    if threads:
        return Parallel(jobs, return_as="generator", require="sharedmem")(map(delayed(work), items))
    # Each process is sent the data once.
    every = list(items)
    size = -(-len(every) // jobs)
    shares = (every[first : first + size] for first in range(0, len(every), size))
    done = Parallel(jobs, return_as="generator", max_nbytes=None)(delayed(_consume)(work, it) for it in shares)
    return chain.from_iterable(done)


def _consume(work: Callable[[Any], T], items: list[Any]) -> list[T]:
    """Lets go of each item, and of all that it has cached, before the next."""
    return [work(items.pop(0)) for _ in range(len(items))]


def replicate(
    work: Callable[[np.random.Generator], T], count: int, seed: int, jobs: int | None, description: str
) -> list[T]:
    """Call `work` with a random stream of its own for each replicate, on joblib's active backend."""
    from joblib import Parallel, delayed, effective_n_jobs

    # A task carries a copy of the data, so there are just enough of them to balance the load and move the bar.
    tasks = np.array_split(np.arange(count), min(count, _TASKS_PER_WORKER * effective_n_jobs(jobs)))
    results: list[T] = []
    with progress(description, count) as advance:
        batches = Parallel(n_jobs=jobs, return_as="generator", max_nbytes="50M")(
            delayed(_run)(work, seed, task.tolist()) for task in tasks
        )
        try:
            for batch in batches:
                results += batch
                advance(len(batch))
        except BrokenExecutor as error:
            raise MemoryError("A worker was ended by the system, as happens when memory runs out") from error
    return results


def _run(work: Callable[[np.random.Generator], T], seed: int, numbers: list[int]) -> list[T]:
    with single_threaded():
        return [work(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))) for number in numbers]
