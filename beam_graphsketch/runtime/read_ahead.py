"""Produces the items of an iterator on another thread, while the caller works on earlier ones."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_END: Any = object()


def read_ahead(items: Iterator[_Item], depth: int) -> Iterator[_Item]:
    """Yields the items in order, with up to `depth` more under way. An error comes in turn."""
    with ThreadPoolExecutor(1, thread_name_prefix="graphsketch-reader") as thread:
        pending = deque(thread.submit(next, items, _END) for _ in range(depth))
        while (item := pending.popleft().result()) is not _END:
            pending.append(thread.submit(next, items, _END))
            yield item
