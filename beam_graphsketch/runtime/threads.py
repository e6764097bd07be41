"""One pool of threads per process, on which kernels run side by side."""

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


@functools.cache
def thread_count() -> int:
    """GRAPHSKETCH_THREADS, or else the cores that this process may use."""
    if setting := os.environ.get("GRAPHSKETCH_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"GRAPHSKETCH_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def pool() -> ThreadPoolExecutor:
    """The pool. A task must not wait for another task."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="graphsketch")


def parallel_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Like `map`, in order, holding only a few items and results at a time."""
    remaining = iter(items)
    first = list(islice(remaining, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    running: deque[Future[_Result]] = deque()
    for item in chain(first, remaining):
        running.append(pool().submit(function, item))
        if len(running) > 4 * thread_count():
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool.cache_clear)  # threads do not survive a fork
