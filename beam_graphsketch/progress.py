"""Progress reports from a running job to listeners in the same process, such as a progress bar.

Without a listener, as on a remote worker, a report does nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

COMPILING = "Compiling"
"""The activity that is reported whenever Numba starts to compile one of the package's kernels."""


class Listener(Protocol):
    def __call__(self, activity: str, done: float, total: float) -> None:
        """`done` more units of `activity` are finished, out of `total` (0 if unknown)."""


_listeners: list[Listener] = []


def report(activity: str, done: float = 0, total: float = 0) -> None:
    """Tells every listener that `done` more units of `activity` are finished, out of `total`."""
    for listener in _listeners:
        listener(activity, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Sends all reports to `listener` while the block runs."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
