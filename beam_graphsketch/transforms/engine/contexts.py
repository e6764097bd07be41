"""Carries a `PassContext` to the workers of the next stage, as the elements of a side input.

The context is pickled. That pickle is not a stored format: only the code that wrote it can read it.
"""

import hashlib
import pickle
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.parameters import FRAGMENT_BYTES

Chunk = tuple[bytes, int, bytes]
"""A part of a pickled context: the digest of the whole pickle, the part's offset, and its bytes."""

# A context lists all vertices, so few are kept. Two let a worker alternate between two stages
# or two windows.
_CACHED_CONTEXTS = 2
# The unpickled contexts by digest, the most recently used one last.
_cache: dict[bytes, PassContext[Any]] = {}
_cache_lock = threading.Lock()


def chunks_of(context: PassContext[Any]) -> Iterator[Chunk]:
    """Pickles a context, in chunks that are small enough to be elements."""
    data = pickle.dumps(context, protocol=5)
    digest = hashlib.sha1(data).digest()
    starts = range(0, len(data), FRAGMENT_BYTES)
    return ((digest, start, data[start : start + FRAGMENT_BYTES]) for start in starts)


def context_from(chunks: Sequence[Chunk], is_last_use: bool = False) -> PassContext[Any]:
    """Unpickles a context. Each batch of a pass asks for it, so it is cached until its last use."""
    digest, _, _ = chunks[0]
    with _cache_lock:
        context = _cache.pop(digest, None)
        if context is None:
            context = pickle.loads(b"".join(data for _, _, data in sorted(chunks)))
        if not is_last_use:
            _cache[digest] = context
        if len(_cache) > _CACHED_CONTEXTS:
            del _cache[next(iter(_cache))]
    return context
