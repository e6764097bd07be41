"""Returns freed memory to the operating system.

A sketch consists of arrays of about a megabyte, which glibc keeps for reuse when they are freed. It
cannot use them for the larger arrays of a decoder, so the process would hold both. Arrow's
allocator likewise keeps what a reader has used.
"""

import ctypes
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import pyarrow as pa

from beam_graphsketch.runtime.threads import parallel_map

# A release takes some milliseconds, which is small beside the time to read this many bytes.
_RELEASE_BYTES = 2**26
# What a smaller phase leaves is little, and the next one will soon use it again.
_MIN_PHASE_BYTES = 2**24


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


_Item = TypeVar("_Item", bound=_Sized)
_Result = TypeVar("_Result")


class FreedMemory:
    """Counts the bytes that a loop frees, and returns them to the system from time to time."""

    def __init__(self) -> None:
        self._pending_bytes = 0

    def add(self, nbytes: int) -> None:
        """Records that arrays of this total size have been freed."""
        self._pending_bytes += nbytes
        if self._pending_bytes >= _RELEASE_BYTES:
            self._pending_bytes = 0
            return_freed(_RELEASE_BYTES)


def freeing_map(function: Callable[[int, _Item], _Result], items: list[_Item]) -> Iterator[_Result]:
    """Calls `function(index, item)` as `parallel_map` would, and frees each item after its call.

    The list is emptied, and should hold the only references to its items.
    """
    sizes = [item.nbytes for item in items]
    unread = dict(enumerate(items))
    items.clear()
    results = parallel_map(lambda index: function(index, unread.pop(index)), range(len(sizes)))
    freed = FreedMemory()
    for nbytes, result in zip(sizes, results, strict=True):
        freed.add(nbytes)
        yield result


@functools.cache
def _malloc_trim() -> Callable[[ctypes.c_size_t], int] | None:
    """Returns glibc's `malloc_trim`, or None with another C library."""
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def return_freed(nbytes: int) -> None:
    """Returns freed memory to the system, after a phase that has used about this many bytes."""
    if nbytes >= _MIN_PHASE_BYTES:
        pa.default_memory_pool().release_unused()
        if trim := _malloc_trim():
            trim(ctypes.c_size_t(0))
