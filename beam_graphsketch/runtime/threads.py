"""One thread pool per process, on which kernels run in parallel because they release the GIL."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from beam_graphsketch.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# More tasks in flight keep threads busy behind a slow task, but hold more results in memory.
_TASKS_PER_THREAD = 4


@functools.cache
def thread_count() -> int:
    """Returns GRAPHSKETCH_THREADS if it is set, or else the number of cores available."""
    if setting := os.environ.get("GRAPHSKETCH_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"GRAPHSKETCH_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def pool() -> ThreadPoolExecutor:
    """Returns the shared pool. A task that waited for a later one could deadlock it."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="graphsketch")


def parallel_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Works like `map` on the pool: it keeps the order, and holds only a few items at a time.

    A single item is processed on the calling thread.
    """
    remaining = iter(items)
    first = list(islice(remaining, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    running: deque[Future[_Result]] = deque()
    for item in chain(first, remaining):
        running.append(pool().submit(function, item))
        if len(running) > _TASKS_PER_THREAD * thread_count():
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool.cache_clear)  # threads do not survive a fork
