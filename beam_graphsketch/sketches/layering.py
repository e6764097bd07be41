"""Where an edge goes in a layered sketch: to which layer, and to which cells of its table.

Both depend on the edge alone. So a deletion meets its insertion, and the two ends of an edge cancel
in a sum of tables. Decoders read the layers from the highest down.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_graphsketch.sketches import edges
from beam_graphsketch.sketches.hashing import GOLDEN, rehash
from beam_graphsketch.sketches.intrinsics import multiply_high
from beam_graphsketch.sketches.jit import ONE, Floats, Integer, Integers, Word, Words, kernel, step

FLAT = 0
"""All edges are in layer 0."""
BY_PRIORITY = 1
"""Layer j holds the priorities from 2**j to 2**(j + 1).

An edge's priority is its weight over a uniform coin, so it reaches t with odds min(1, weight / t).
"""
BY_CLASS = 2
"""Lighter classes of weight lie higher. Each has SUBLAYERS, each half as full as the last."""

SUBLAYERS = 64
CELLS_PER_EDGE = 5
_MANTISSA_BITS = 52


class Shape(NamedTuple):
    layering: int
    cells: int
    """In a table."""
    class_width: int = 0
    repeats: int = 0
    """How many repeated edges a vertex lists."""
    draw: int = 0
    """Sketches of unlike draws toss independent coins."""


def cells_for(edges: float) -> int:
    """Cells for a table that is expected to hold this many edges, judging by a sample as large.

    The margin is 6.5 standard deviations, and peeling needs 1.43 cells for each edge.
    """
    return max(32, math.ceil(1.45 * (edges + 6.5 * math.sqrt(2 * edges))) + 4)


def class_width(eps: float) -> int:
    """The width of classes whose weights differ by less than the factor 1 + eps."""
    return int(min(eps, 1) * 2**_MANTISSA_BITS)


@step
def class_of(weight: float, width: int) -> Integer:
    """The bits of a float are nearly its logarithm, and the same on every machine."""
    return np.float64(weight).view(np.int64) // width


@step
def coin_of(item_hash: Word, draw: int) -> float:
    """Uniform, above 0 and at most 1."""
    item_hash = rehash(item_hash, draw) if draw else item_hash
    return float(np.int64(item_hash >> np.uint64(11)) + 1) * 2.0**-53


@step
def exponent_of(number: float) -> Integer:
    return (np.float64(number).view(np.int64) >> _MANTISSA_BITS) - 1023


@step
def layer_of(edge_hash: Word, payload: Word, shape: Shape) -> Integer:
    if shape.layering == FLAT:
        return 0
    weight, coin = edges.weight_of(payload), coin_of(edge_hash, shape.draw)
    if shape.layering == BY_PRIORITY:
        return exponent_of(weight / coin)
    return -exponent_of(coin) - SUBLAYERS * class_of(weight, shape.class_width)


@step
def choose_cells(edge_hash: Word, count: int, spots: Integers) -> None:
    """Fill `spots` with distinct cells of a table of `count`."""
    state, chosen = rehash(edge_hash, 0) | ONE, 0
    while chosen < CELLS_PER_EDGE:
        state = (state ^ state >> np.uint64(29)) * GOLDEN + ONE
        spots[chosen], is_new = multiply_high(state, np.uint64(count)), True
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
def layers_of(hashes: Words, payloads: Words, shape: Shape) -> Integers:
    layers = np.empty(len(hashes), np.int64)
    for i in range(len(hashes)):
        layers[i] = layer_of(hashes[i], payloads[i], shape)
    return layers


@kernel
def coins_of(hashes: Words, draw: int) -> Floats:
    coins = np.empty(len(hashes))
    for i in range(len(hashes)):
        coins[i] = coin_of(hashes[i], draw)
    return coins
