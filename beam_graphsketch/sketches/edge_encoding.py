"""Encodes an edge as an item of a 1-sparse cell, and decodes it again.

The end with the lower key is the edge's *tail*, and the other is its *head*. The sketch of a vertex
holds an edge with the sign + if the vertex is the tail, and - if it is the head. So in a sum over a
set of vertices the edges inside the set cancel, and the cut is left (Ahn, Guha and McGregor,
section 3.3).

The item's code is the first 31 bits of each key, scrambled so that a sum of several codes is
unlikely to name two real vertices. Its payload is the weight. Parallel edges with different weights
are separate items.
"""

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import ZERO, Integer, Word, Words, inline_kernel
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.ids.hashing import GOLDEN, mix
from beam_graphsketch.sketches.ids.key_index import KeyIndex, starting_with

# The prefixes of two keys must fit into a cell's code of 62 bits.
PREFIX_BITS = np.uint64(31)
_SUFFIX_BITS = np.uint64(64) - PREFIX_BITS
_PREFIX_MASK = np.uint64(2**31 - 1)
_CODE_MASK = np.uint64(2**62 - 1)
_SPARE_BITS = np.uint64(2)
_GOLDEN_INVERSE = np.uint64(pow(int(GOLDEN), -1, 2**64))
_UNIT_WEIGHT = np.float64(1).view(np.uint64)
# The payloads of weights below 1 start here.
_SMALL_WEIGHTS = np.uint64(2**62)


def payloads_of(weights: NDArray[np.float64]) -> Words:
    """Encodes positive weights as payloads, such that the usual weight of 1 becomes zero."""
    # Weights below 1 go after the others, which keeps every payload below the cells' prime.
    bits = weights.view(np.uint64)
    return np.where(bits >= _UNIT_WEIGHT, bits - _UNIT_WEIGHT, bits + _SMALL_WEIGHTS)


def weights_of(payloads: Words) -> NDArray[np.float64]:
    """Decodes payloads into weights."""
    small = payloads >= _SMALL_WEIGHTS
    return np.where(small, payloads - _SMALL_WEIGHTS, payloads + _UNIT_WEIGHT).view(np.float64)


@inline_kernel
def weight_of(payload: Word) -> float:
    """Decodes one payload into its weight."""
    bits = payload - _SMALL_WEIGHTS if payload >= _SMALL_WEIGHTS else payload + _UNIT_WEIGHT
    return np.uint64(bits).view(np.float64)


@inline_kernel
def payload_in(entries: Words, row: Word) -> Word:
    """Returns the payload in a row of `VertexArrays.entries`, or zero if they have no weights."""
    return entries[row, 2] if entries.shape[1] == 3 else ZERO


@inline_kernel
def hash_of(src: Word, dst: Word, payload: Word) -> Word:
    """Returns the hash of the edge between two keys, which is the same from either end."""
    return _directed_hash(min(src, dst), max(src, dst), payload)


@inline_kernel
def item_of(tail: Word, head: Word, payload: Word, sign: Integer) -> tuple[Word, one_sparse.Cell]:
    """Returns the edge's hash and the cell that holds it once, negated if `sign` is negative."""
    edge_hash = _directed_hash(tail, head, payload)
    prefixes = tail >> _SUFFIX_BITS << PREFIX_BITS | head >> _SUFFIX_BITS
    code = _fold(_fold(prefixes * GOLDEN) * GOLDEN) ^ mix(payload) & _CODE_MASK
    return edge_hash, one_sparse.unit(code, payload, edge_hash, sign)


@inline_kernel
def prefixes_of(code: Word, payload: Word) -> tuple[Word, Word]:
    """Decodes an item's code into the first `PREFIX_BITS` of the tail's and the head's key."""
    prefixes = _fold(_fold(code ^ mix(payload)) * _GOLDEN_INVERSE) * _GOLDEN_INVERSE & _CODE_MASK
    return prefixes >> PREFIX_BITS, prefixes & _PREFIX_MASK


@inline_kernel
def seen_from(
    vertex: Word, neighbor: Word, payload: Word, count: Integer
) -> tuple[Word, one_sparse.Cell]:
    """Returns the edge's hash and its unit cell, signed for the sketch of its end `vertex`.

    Only the sign of `count` is used. `one_sparse.times` applies its magnitude.
    """
    # Flipping all bits at the head flips the sign bit without a branch.
    sign = count ^ -np.int64(vertex > neighbor)
    return item_of(min(vertex, neighbor), max(vertex, neighbor), payload, sign)


@inline_kernel
def lone_edge(cell: one_sparse.Cell, key_index: KeyIndex) -> tuple[int, int, int, Word, Word]:
    """Decodes a cell that holds exactly one edge.

    The edge must join two known vertices, and encoding it must give this very cell. If keys share a
    prefix and two edges meet these conditions, neither is trusted.

    Returns:
        The numbers of the tail and the head, the signed count, the payload and the edge's hash.
        The count is zero if the cell does not hold exactly one edge.
    """
    code, payload, count = one_sparse.lone_item(cell)
    tail_prefix, head_prefix = prefixes_of(code, payload)
    keys = key_index.keys
    matches = 0
    match = (0, 0, ZERO)
    for tail in range(*starting_with(key_index, tail_prefix, PREFIX_BITS)):
        heads = starting_with(key_index, head_prefix, PREFIX_BITS)
        for head in range(max(heads[0], tail + 1), heads[1]):
            edge_hash, unit = item_of(keys[tail], keys[head], payload, count)
            if one_sparse.times(unit, count) == cell:
                matches += 1
                match = (tail, head, edge_hash)
    return match[0], match[1], count if matches == 1 else 0, payload, match[2]


@inline_kernel
def key_of_pair(src: Word, dst: Word) -> Word:
    """Returns a uniform key for two vertex numbers of 31 bits, which fits whole into a code.

    `l0/group_sampling.py` uses such a key in place of a neighbour's key.
    """
    return _fold(_fold((src << PREFIX_BITS | dst) * GOLDEN) * GOLDEN) << _SPARE_BITS


@inline_kernel
def pair_of_key(key: Word) -> tuple[Word, Word]:
    """Returns the two vertex numbers that `key_of_pair` was given."""
    return prefixes_of(key >> _SPARE_BITS, ZERO)


@inline_kernel
def item_of_pair(key: Word, payload: Word, sign: Integer) -> tuple[Word, one_sparse.Cell]:
    """Works like `item_of` for a `key_of_pair`, whose two halves stand in for the ends."""
    tail = key >> _SUFFIX_BITS << _SUFFIX_BITS
    head = key << PREFIX_BITS
    return item_of(tail, head, payload, sign)


@inline_kernel
def key_in(code: Word, payload: Word) -> Word:
    """Decodes an item's code into the key that `item_of_pair` was given."""
    tail, head = prefixes_of(code, payload)
    return (tail << PREFIX_BITS | head) << _SPARE_BITS


@inline_kernel
def _directed_hash(tail: Word, head: Word, payload: Word) -> Word:
    return mix(tail * GOLDEN + head + mix(payload))


@inline_kernel
def _fold(word: Word) -> Word:
    """Permutes the 62-bit codes. The permutation is its own inverse."""
    word &= _CODE_MASK
    return word ^ word >> PREFIX_BITS
