"""An edge as an item of a sketch.

Take the end with the lower key as the edge's tail. A vertex's sketch holds its edges with the sign
+ where it is the tail and - where it is the head, so that in a sum over a set of vertices the edges
inside cancel and the cut is left (Ahn, Guha and McGregor, section 3.3).

The item's code is the first 31 bits of each key, scrambled so that a sum of several codes names no
real pair. Its payload is the weight. Parallel edges of unlike weights are separate items.
"""

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import ZERO, Integer, Word, Words, inline_kernel
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.ids.hashing import GOLDEN, mix

PREFIX_BITS = np.uint64(31)
_SUFFIX_BITS = np.uint64(64) - PREFIX_BITS
_PREFIX_MASK = np.uint64(2**31 - 1)
_CODE_MASK = np.uint64(2**62 - 1)
_SPARE_BITS = np.uint64(2)
_UNDO_GOLDEN = np.uint64(pow(int(GOLDEN), -1, 2**64))
_UNIT_WEIGHT = np.float64(1).view(np.uint64)
_SMALL = np.uint64(2**62)


def payloads_of(weights: NDArray[np.float64]) -> Words:
    """Weights as payloads, such that the usual weight of 1 is zero."""
    # Weights below 1 go after the others, which keeps every payload below the cells' prime.
    bits = weights.view(np.uint64)
    return np.where(bits >= _UNIT_WEIGHT, bits - _UNIT_WEIGHT, bits + _SMALL)


def weights_of(payloads: Words) -> NDArray[np.float64]:
    small = payloads >= _SMALL
    return np.where(small, payloads - _SMALL, payloads + _UNIT_WEIGHT).view(np.float64)


@inline_kernel
def weight_of(payload: Word) -> float:
    bits = payload - _SMALL if payload >= _SMALL else payload + _UNIT_WEIGHT
    return np.uint64(bits).view(np.float64)


@inline_kernel
def payload_in(entries: Words, row: Word) -> Word:
    return entries[row, 2] if entries.shape[1] == 3 else ZERO


@inline_kernel
def hash_of(src: Word, dst: Word, payload: Word) -> Word:
    return _directed_hash(min(src, dst), max(src, dst), payload)


@inline_kernel
def item_of(tail: Word, head: Word, payload: Word, sign: Integer) -> tuple[Word, one_sparse.Cell]:
    """The edge's hash and its unit cell."""
    edge_hash = _directed_hash(tail, head, payload)
    prefixes = tail >> _SUFFIX_BITS << PREFIX_BITS | head >> _SUFFIX_BITS
    code = _fold(_fold(prefixes * GOLDEN) * GOLDEN) ^ mix(payload) & _CODE_MASK
    return edge_hash, one_sparse.unit(code, payload, edge_hash, sign)


@inline_kernel
def prefixes_of(code: Word, payload: Word) -> tuple[Word, Word]:
    """The first bits of the tail's and the head's key."""
    prefixes = _fold(_fold(code ^ mix(payload)) * _UNDO_GOLDEN) * _UNDO_GOLDEN & _CODE_MASK
    return prefixes >> PREFIX_BITS, prefixes & _PREFIX_MASK


@inline_kernel
def seen_from(
    vertex: Word, neighbor: Word, payload: Word, count: Integer
) -> tuple[Word, one_sparse.Cell]:
    """The edge's hash and its unit cell in the sketch of its end `vertex`."""
    sign = count ^ -np.int64(vertex > neighbor)
    return item_of(min(vertex, neighbor), max(vertex, neighbor), payload, sign)


@inline_kernel
def key_of_pair(src: Word, dst: Word) -> Word:
    """A uniform key for two numbers of 31 bits, which fits whole into a cell."""
    return _fold(_fold((src << PREFIX_BITS | dst) * GOLDEN) * GOLDEN) << _SPARE_BITS


@inline_kernel
def pair_of_key(key: Word) -> tuple[Word, Word]:
    return prefixes_of(key >> _SPARE_BITS, ZERO)


@inline_kernel
def item_of_pair(key: Word, payload: Word, sign: Integer) -> tuple[Word, one_sparse.Cell]:
    """Like `item_of`, for a `key_of_pair` whose two halves stand in for the ends."""
    tail = key >> _SUFFIX_BITS << _SUFFIX_BITS
    head = key << PREFIX_BITS
    return item_of(tail, head, payload, sign)


@inline_kernel
def key_in(code: Word, payload: Word) -> Word:
    """The key that `item_of_pair` was given."""
    tail, head = prefixes_of(code, payload)
    return (tail << PREFIX_BITS | head) << _SPARE_BITS


@inline_kernel
def _directed_hash(tail: Word, head: Word, payload: Word) -> Word:
    return mix(tail * GOLDEN + head + mix(payload))


@inline_kernel
def _fold(word: Word) -> Word:
    """A permutation of the 62-bit codes that is its own inverse."""
    word &= _CODE_MASK
    return word ^ word >> PREFIX_BITS
