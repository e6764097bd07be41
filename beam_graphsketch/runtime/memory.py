"""Returns freed memory to the operating system.

A sketch consists of arrays of about a megabyte, which glibc keeps for reuse when they are freed. It
cannot use them for the larger arrays of a decoder, so the process would hold both.
"""

import ctypes
import functools
import sys
from collections.abc import Callable

# A release takes some milliseconds, which is small beside the time to read this many bytes.
_RELEASE_BYTES = 2**26


class FreedMemory:
    """Counts the bytes that a loop frees, and returns them to the system from time to time."""

    def __init__(self) -> None:
        self._pending_bytes = 0

    def add(self, nbytes: int) -> None:
        """Records that arrays of this total size have been freed."""
        self._pending_bytes += nbytes
        if self._pending_bytes >= _RELEASE_BYTES:
            self._pending_bytes = 0
            if trim := _malloc_trim():
                trim(ctypes.c_size_t(0))


@functools.cache
def _malloc_trim() -> Callable[[ctypes.c_size_t], int] | None:
    """Returns glibc's `malloc_trim`, or None with another C library."""
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
