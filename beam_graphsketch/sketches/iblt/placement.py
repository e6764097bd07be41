"""Where an edge goes in a layered sketch: to which layer, and to which cells of its table.

Both depend on the edge alone. So a deletion meets its insertion, and the two ends of an edge cancel
in a sum of tables. Decoders read the layers from the highest down.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.intrinsics import multiply_high
from beam_graphsketch.runtime.jit import (
    ONE,
    Floats,
    Integer,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches import edge_encoding as edges
from beam_graphsketch.sketches.ids.hashing import GOLDEN, rehash

FLAT = 0
"""All edges are in layer 0."""
BY_PRIORITY = 1
"""Layer j holds the priorities from 2**j to 2**(j + 1).

An edge's priority is its weight over a uniform coin, so it reaches t with odds min(1, weight / t).
"""
BY_CLASS = 2
"""Lighter classes of weight lie higher. Each has SUBLAYERS, each half as full as the last."""
BY_NEIGHBOR = 3
"""Like BY_CLASS, but by the coin of the other end. So the two ends differ, and nothing cancels."""
BY_COLOUR = 4
"""Layer j holds the edges whose ends' colours, which are hashes, share just their first j bits."""

SUBLAYERS = 64
CELLS_PER_EDGE = 5
_MANTISSA_BITS = 52
_BITS_OF_ONE = 1023 << _MANTISSA_BITS


class IbltConfig(NamedTuple):
    layering: int
    cells: int
    """In a table."""
    class_width: int = 0
    heavy_edges: int = 0
    """The most edges in a vertex's list of heavy hitters. Without a list it is 0."""
    hash_index: int = 0
    """Sketches of unlike draws toss independent coins."""
    signless_cells: int = 0
    """The cells of a second table for each layer, in which an edge has one sign at both ends."""


def cells_for(edges: float) -> int:
    """Cells for a table that is expected to hold this many edges, judging by a sample as large.

    The margin is 6.5 standard deviations, and peeling needs 1.43 cells for each edge. Saved
    sketches rest on this formula: to change it takes a new format version.
    """
    return max(32, math.ceil(1.45 * (edges + 6.5 * math.sqrt(2 * edges))) + 4)


def sampling_config(edges: float, hash_index: int = 0) -> IbltConfig:
    """The shape for a sample by capacity, in which a cut keeps about this many edges."""
    cells = cells_for(edges)
    return IbltConfig(BY_PRIORITY, cells, heavy_edges=cells, hash_index=hash_index)


def least_priority(layer: int) -> float:
    """Of the edges in a layer, or as near to it as leaves a float room to be multiplied."""
    return float(2.0 ** min(layer, 1000))


def class_width(eps: float) -> int:
    """The width of classes whose weights differ by less than the factor 1 + eps."""
    return int(min(eps, 1) * 2**_MANTISSA_BITS)


def lightest_of(classes: Integers, width: int) -> Floats:
    """The least weight that each class can hold. That of class 0 is 1."""
    return np.maximum(classes * width + _BITS_OF_ONE, 1).view(np.float64)


@inline_kernel
def class_of(weight: float, width: int) -> Integer:
    """The bits of a float are nearly its logarithm, and the same on every machine."""
    return (np.float64(weight).view(np.int64) - _BITS_OF_ONE) // width if width else 0


@inline_kernel
def uniform_hash(item_hash: Word, hash_index: int) -> float:
    """Uniform, above 0 and at most 1."""
    item_hash = rehash(item_hash, hash_index) if hash_index else item_hash
    return float(np.int64(item_hash >> np.uint64(11)) + 1) * 2.0**-53


@inline_kernel
def exponent_of(number: float) -> Integer:
    return (np.float64(number).view(np.int64) >> _MANTISSA_BITS) - 1023


@inline_kernel
def layer_of(vertex: Word, neighbor: Word, payload: Word, config: IbltConfig) -> Integer:
    if config.layering == FLAT:
        return 0
    if config.layering == BY_COLOUR:
        unlike = rehash(vertex, config.hash_index) ^ rehash(neighbor, config.hash_index)
        return 52 - exponent_of(float(np.int64(unlike >> np.uint64(11) | ONE)))
    is_own = config.layering != BY_NEIGHBOR
    coin = uniform_hash(
        edges.hash_of(vertex, neighbor, payload) if is_own else neighbor, config.hash_index
    )
    if config.layering == BY_PRIORITY:
        return exponent_of(edges.weight_of(payload) / coin)
    return -exponent_of(coin) - SUBLAYERS * class_of(edges.weight_of(payload), config.class_width)


@inline_kernel
def choose_cells(edge_hash: Word, count: int, spots: Integers) -> None:
    """Fill `spots` with distinct cells of a table of `count`."""
    state = rehash(edge_hash, 0) | ONE
    chosen = 0
    while chosen < CELLS_PER_EDGE:
        state = (state ^ state >> np.uint64(29)) * GOLDEN + ONE
        spots[chosen] = multiply_high(state, np.uint64(count))
        is_new = True
        for earlier in range(chosen):
            is_new &= spots[earlier] != spots[chosen]
        chosen += is_new


@kernel
def hashes_of(src: Words, dst: Words, payloads: Words) -> Words:
    """The hash of each edge, given the keys of its ends."""
    hashes = np.empty(len(src), np.uint64)
    for i in range(len(src)):
        hashes[i] = edges.hash_of(src[i], dst[i], payloads[i])
    return hashes


@kernel
def layers_of(
    keys: Words, src: Integers, dst: Integers, payloads: Words, config: IbltConfig
) -> Integers:
    layers = np.empty(len(src), np.int64)
    for i in range(len(src)):
        layers[i] = layer_of(keys[src[i]], keys[dst[i]], payloads[i], config)
    return layers


@kernel
def colours_of(keys: Words, hash_index: int) -> Words:
    colours = np.empty(len(keys), np.uint64)
    for i in range(len(keys)):
        colours[i] = rehash(keys[i], hash_index)
    return colours


@kernel
def classes_of(payloads: Words, width: int) -> Integers:
    classes = np.empty(len(payloads), np.int64)
    for i in range(len(payloads)):
        classes[i] = class_of(edges.weight_of(payloads[i]), width)
    return classes


@kernel
def uniform_hashes(hashes: Words, hash_index: int) -> Floats:
    coins = np.empty(len(hashes))
    for i in range(len(hashes)):
        coins[i] = uniform_hash(hashes[i], hash_index)
    return coins
