"""Runs seeded, independent replicates, with the same results however they are shared out."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from dtrlib.base.progress import progress

T = TypeVar("T")

_TASKS_PER_WORKER = 8


def single_threaded() -> AbstractContextManager[Any]:
    """Threads only slow such small products, and would split sums differently from one machine to the next."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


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
