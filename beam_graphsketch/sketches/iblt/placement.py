"""Where an edge goes in a layered IBLT: to which layer, and to which cells of that layer's IBLT.

Both depend on the edge alone. So a deletion cancels its insertion, and the two ends of an edge
cancel in a sum of IBLTs. Decoders read the layers from the highest down. The constants below are
the *layerings*, which are the rules that give an edge its layer.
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
from beam_graphsketch.sketches import edge_encoding
from beam_graphsketch.sketches.ids.hashing import GOLDEN, rehash

FLAT = 0
"""All edges are in layer 0."""
BY_PRIORITY = 1
"""Layer j holds the priorities from 2**j to 2**(j + 1).

An edge's *priority* is its weight divided by a uniform hash in (0, 1]. So it is at least t with
probability min(1, weight / t), and the layers from j up are a sample by weight.
"""
BY_CLASS = 2
"""Each class of weight has SUBLAYERS layers, each half as full as the one below it.

Lighter classes have higher layers.
"""
BY_NEIGHBOR = 3
"""Like BY_CLASS, but by a hash of the neighbour. The two ends differ, so edges do not cancel."""
BY_COLOUR = 4
"""Layer j holds the edges whose ends' colours, which are hashes, share exactly j leading bits."""

# A uniform hash has 53 bits, so its exponent always fits into this many layers.
SUBLAYERS = 64
# More cells per edge make it rarer that two edges share all of theirs, but cost time and space.
CELLS_PER_EDGE = 5
_MANTISSA_BITS = 52
_BITS_OF_ONE = 1023 << _MANTISSA_BITS


class IbltConfig(NamedTuple):
    """The layering and the dimensions of a layered IBLT, in a form that kernels can take."""

    layering: int
    """One of FLAT, BY_PRIORITY, BY_CLASS, BY_NEIGHBOR and BY_COLOUR."""
    cells: int
    """The number of cells in each IBLT."""
    class_width: int = 0
    """The width of a class of weight, from `class_width()`. With 0, there is only one class."""
    heavy_edges: int = 0
    """The most edges in a vertex's list of heavy hitters, or 0 for no list."""
    hash_index: int = 0
    """Chooses the hash behind the layers. Sketches with different indices sample independently."""
    signless_cells: int = 0
    """The number of cells in each layer's signless IBLT, or 0 for none."""


def cells_for(edges: float) -> int:
    """Returns the cells for an IBLT whose load is estimated from a sample of this many edges.

    The margin is 6.5 standard deviations, and peeling needs 1.43 cells per edge. Saved sketches
    depend on this formula, so changing it takes a new format version.
    """
    return max(32, math.ceil(1.45 * (edges + 6.5 * math.sqrt(2 * edges))) + 4)


def sampling_config(edges: float, hash_index: int = 0) -> IbltConfig:
    """Returns the configuration for a sample by capacity, with about this many edges per cut."""
    cells = cells_for(edges)
    return IbltConfig(BY_PRIORITY, cells, heavy_edges=cells, hash_index=hash_index)


def least_priority(layer: int) -> float:
    """Returns the lowest priority in a layer, capped so that multiplying it cannot overflow."""
    return float(2.0 ** min(layer, 1000))


def class_width(eps: float) -> int:
    """Returns the width of classes within which weights differ by less than a factor of 1 + eps."""
    return int(min(eps, 1) * 2**_MANTISSA_BITS)


def lightest_of(classes: Integers, width: int) -> Floats:
    """Returns the lowest weight in each class. That of class 0 is 1."""
    return np.maximum(classes * width + _BITS_OF_ONE, 1).view(np.float64)


@inline_kernel
def class_of(weight: float, width: int) -> Integer:
    """Returns the class of a weight.

    It uses the bits of the float, which are nearly its logarithm and are the same on every machine.
    """
    return (np.float64(weight).view(np.int64) - _BITS_OF_ONE) // width if width else 0


@inline_kernel
def uniform_hash(item_hash: Word, hash_index: int) -> float:
    """Turns a hash into a uniform number in (0, 1], independently for each `hash_index`."""
    item_hash = rehash(item_hash, hash_index) if hash_index else item_hash
    return float(np.int64(item_hash >> np.uint64(11)) + 1) * 2.0**-53


@inline_kernel
def exponent_of(number: float) -> Integer:
    """Returns floor(log2(number)) for a positive, normal float."""
    return (np.float64(number).view(np.int64) >> _MANTISSA_BITS) - 1023


@inline_kernel
def layer_of(vertex: Word, neighbor: Word, payload: Word, config: IbltConfig) -> Integer:
    """Returns the layer of an edge in the sketch of its end `vertex`. Both ends are keys."""
    if config.layering == FLAT:
        return 0
    if config.layering == BY_COLOUR:
        differing_bits = rehash(vertex, config.hash_index) ^ rehash(neighbor, config.hash_index)
        return 52 - exponent_of(float(np.int64(differing_bits >> np.uint64(11) | ONE)))
    if config.layering == BY_NEIGHBOR:
        uniform = uniform_hash(neighbor, config.hash_index)
    else:
        uniform = uniform_hash(edge_encoding.hash_of(vertex, neighbor, payload), config.hash_index)
    if config.layering == BY_PRIORITY:
        return exponent_of(edge_encoding.weight_of(payload) / uniform)
    weight_class = class_of(edge_encoding.weight_of(payload), config.class_width)
    return -exponent_of(uniform) - SUBLAYERS * weight_class


@inline_kernel
def choose_cells(edge_hash: Word, count: int, cell_indices: Integers) -> None:
    """Fills `cell_indices` with the edge's distinct cells in an IBLT of `count` cells."""
    random_word = rehash(edge_hash, 0) | ONE
    chosen = 0
    while chosen < CELLS_PER_EDGE:
        random_word = (random_word ^ random_word >> np.uint64(29)) * GOLDEN + ONE
        cell_indices[chosen] = multiply_high(random_word, np.uint64(count))
        is_new = True
        for earlier in range(chosen):
            is_new &= cell_indices[earlier] != cell_indices[chosen]
        chosen += is_new


def hashes_of(src: Words, dst: Words, payloads: Words) -> Words:
    """Returns the hash of each edge, given the keys of its ends."""
    hashes = np.empty(len(src), np.uint64)
    _write_hashes(src, dst, payloads, hashes)
    return hashes


@kernel
def _write_hashes(src: Words, dst: Words, payloads: Words, hashes: Words) -> None:
    for i in range(len(src)):
        hashes[i] = edge_encoding.hash_of(src[i], dst[i], payloads[i])


def layers_of(
    keys: Words, src: Integers, dst: Integers, payloads: Words, config: IbltConfig
) -> Integers:
    """Returns the layer of each edge at its `src`. The ends are given as indices into `keys`."""
    layers = np.empty(len(src), np.int64)
    _write_layers(keys, src, dst, payloads, config, layers)
    return layers


@kernel
def _write_layers(
    keys: Words, src: Integers, dst: Integers, payloads: Words, config: IbltConfig, layers: Integers
) -> None:
    for i in range(len(src)):
        layers[i] = layer_of(keys[src[i]], keys[dst[i]], payloads[i], config)


@kernel
def colours_of(keys: Words, hash_index: int) -> Words:
    """Returns the colour that BY_COLOUR gives each vertex."""
    colours = np.empty(len(keys), np.uint64)
    for i in range(len(keys)):
        colours[i] = rehash(keys[i], hash_index)
    return colours


@kernel
def classes_of(payloads: Words, width: int) -> Integers:
    """Returns the class of each payload's weight."""
    classes = np.empty(len(payloads), np.int64)
    for i in range(len(payloads)):
        classes[i] = class_of(edge_encoding.weight_of(payloads[i]), width)
    return classes


@kernel
def uniform_hashes(hashes: Words, hash_index: int) -> Floats:
    """Returns the `uniform_hash` of each hash."""
    uniforms = np.empty(len(hashes))
    for i in range(len(hashes)):
        uniforms[i] = uniform_hash(hashes[i], hash_index)
    return uniforms
