"""Numbers the vertices of a graph in order of key, and finds them by key or by its first bits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import ONE, Integer, Integers, Word, Words, kernel, step

MAX_VERTICES = 2**31 - 1


class Directory(NamedTuple):
    keys: Words
    starts: NDArray[np.uint32]
    """For each value of `key >> shift`, the first vertex that has it or a larger one."""
    shift: Word


def directory_of(keys: Words) -> Directory:
    """Index keys that are in rising order. They are uniform, so a look-up takes constant time."""
    if len(keys) > MAX_VERTICES:
        raise InputError(
            f"the graph has {len(keys)} vertices; at most {MAX_VERTICES} can be decoded"
        )
    bits = max(1, len(keys).bit_length())
    shift = np.uint64(64 - bits)
    starts = np.zeros(2**bits + 1, np.uint32)
    np.cumsum(np.bincount((keys >> shift).view(np.int64), minlength=2**bits), out=starts[1:])
    return Directory(keys, starts, shift)


def locate(directory: Directory, keys: Words) -> Integers:
    """The number of the vertex with each key, or -1."""
    if len(directory.keys) == 0:
        return np.full(len(keys), -1)
    _locate(directory, keys, vertices := np.empty(len(keys), np.int64))
    return vertices


@kernel
def _locate(directory: Directory, keys: Words, vertices: Integers) -> None:
    # Three loops, so that no branch waits on memory and the cache misses of each overlap.
    last = len(directory.keys) - 1
    for i in range(len(keys)):
        vertices[i] = min(directory.starts[keys[i] >> directory.shift], last)
    for i in range(len(keys)):
        vertices[i] += directory.keys[np.uint64(vertices[i])] < keys[i]
    for i in range(len(keys)):
        vertex = vertices[i]
        while vertex <= last and directory.keys[vertex] < keys[i]:
            vertex += 1
        vertices[i] = vertex if vertex <= last and directory.keys[vertex] == keys[i] else -1


@step
def starting_with(directory: Directory, prefix: Word, bits: Word) -> tuple[Integer, Integer]:
    """The range of vertices whose keys start with the `bits` bits of `prefix`."""
    rest = np.uint64(64) - bits
    slot = prefix << rest >> directory.shift
    start, end = np.int64(directory.starts[slot]), np.int64(directory.starts[slot + ONE])
    while start < end and directory.keys[start] >> rest < prefix:
        start += 1
    stop = start
    while stop < end and directory.keys[stop] >> rest == prefix:
        stop += 1
    return start, stop
