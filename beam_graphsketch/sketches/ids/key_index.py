"""Finds a vertex's number, which is its position among the sorted keys, by key or key prefix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import ONE, Integer, Integers, Word, Words, inline_kernel, kernel

# Decoders pack two vertex numbers into the 62-bit code of a cell.
MAX_VERTICES = 2**31 - 1


class KeyIndex(NamedTuple):
    """Sorted keys, with an index on their first bits."""

    keys: Words
    starts: NDArray[np.uint32]
    """For each value of `key >> shift`, the first vertex with that value or a larger one."""
    shift: Word


def key_index_of(keys: Words) -> KeyIndex:
    """Indexes ascending keys. They are uniform, so a look-up takes constant expected time."""
    if len(keys) > MAX_VERTICES:
        raise InputError(
            f"the graph has {len(keys)} vertices; at most {MAX_VERTICES} can be decoded"
        )
    bits = max(1, len(keys).bit_length())
    shift = np.uint64(64 - bits)
    starts = np.zeros(2**bits + 1, np.uint32)
    np.cumsum(np.bincount((keys >> shift).view(np.int64), minlength=2**bits), out=starts[1:])
    return KeyIndex(keys, starts, shift)


def locate(key_index: KeyIndex, keys: Words) -> Integers:
    """Returns the number of the vertex with each key, or -1 where there is none."""
    if len(key_index.keys) == 0:
        return np.full(len(keys), -1)
    vertices = np.empty(len(keys), np.int64)
    _locate(key_index, keys, vertices)
    return vertices


@kernel
def _locate(key_index: KeyIndex, keys: Words, vertices: Integers) -> None:
    # The first two loops have no branches, so their cache misses overlap. They leave the third
    # with little to search.
    last = len(key_index.keys) - 1
    for i in range(len(keys)):
        vertices[i] = min(key_index.starts[keys[i] >> key_index.shift], last)
    for i in range(len(keys)):
        vertices[i] += key_index.keys[np.uint64(vertices[i])] < keys[i]
    for i in range(len(keys)):
        vertex = vertices[i]
        while vertex <= last and key_index.keys[vertex] < keys[i]:
            vertex += 1
        vertices[i] = vertex if vertex <= last and key_index.keys[vertex] == keys[i] else -1


@inline_kernel
def starting_with(key_index: KeyIndex, prefix: Word, bits: Word) -> tuple[Integer, Integer]:
    """Returns the start and stop of the vertices whose first `bits` key bits are `prefix`."""
    rest = np.uint64(64) - bits
    slot = prefix << rest >> key_index.shift
    start = np.int64(key_index.starts[slot])
    end = np.int64(key_index.starts[slot + ONE])
    while start < end and key_index.keys[start] >> rest < prefix:
        start += 1
    stop = start
    while stop < end and key_index.keys[stop] >> rest == prefix:
        stop += 1
    return start, stop
