"""Converts `IbltArrays` to the arrays that `wire` stores, and back from every format version.

docs/sketches.md specifies the layout. Kernels check no bounds, so every size is checked here.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beam_graphsketch.runtime.jit import Integers, Word, Words
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.heavy_hitters import HeavyHitters
from beam_graphsketch.sketches.iblt.placement import BY_PRIORITY, IbltConfig, layers_of
from beam_graphsketch.sketches.serde import packing
from beam_graphsketch.sketches.serde.wire import Reader, require


def pack_iblt_arrays(
    part: IbltArrays, config: IbltConfig, kind_of_ids: int, salt: Word
) -> list[ArrayLike]:
    """Returns the arrays that store a part, after a header with its configuration."""
    return [
        [*config, kind_of_ids, len(part.keys)],
        *packing.pack_keys(part.keys, salt),
        part.endpoint_counts,
        part.degrees,
        part.heights,
        part.heavy_counts,
        part.heavy_errors,
        *packing.pack_entries(part.entries, salt),
        *part.heavy_edges.T,
        part.heavy_decrements,
        part.layers,
        part.capacities,
        part.fingerprints,
        *packing.pack_cells(part.iblts, part.words),
        *packing.pack_cells(part.signless_iblts, part.words),
    ]


def unpack_iblt_arrays(
    reader: Reader, config: IbltConfig, words: int, salt: Word
) -> tuple[IbltArrays, int]:
    """Reads the arrays of `pack_iblt_arrays`. Returns the part, and the kind of its ids."""
    is_version_1 = reader.version == 1
    # The configuration of version 1 lacked the last field, `signless_cells`.
    config_length = len(config) - 1 if is_version_1 else len(config)
    *stored, kind_of_ids, vertices = reader.integers(config_length + 2).tolist()
    if is_version_1:
        require(upgraded_config(IbltConfig(*stored)) == config._replace(signless_cells=0))
    else:
        require(IbltConfig(*stored) == config)

    keys = packing.unpack_keys(reader, vertices, salt)
    endpoint_counts = reader.integers(vertices)
    degrees = packing.unpack_sizes(reader, vertices)
    heights = packing.unpack_sizes(reader, vertices)
    heavy_counts = packing.unpack_sizes(reader, vertices)
    if is_version_1:
        missed_copies = np.maximum(reader.integers(vertices), reader.integers(vertices))
        errors = np.zeros(vertices)
    else:
        errors = reader.floats(vertices)
    entries = packing.unpack_entries(reader, int(degrees.sum()), words, salt)
    heavy_edges = packing.unpack_rows(reader, int(heavy_counts.sum()), words)
    decrements = np.zeros(len(heavy_edges)) if is_version_1 else reader.floats(len(heavy_edges))
    require((errors >= 0).all() and (decrements >= 0).all())

    count = int(heights.sum())
    # Each cell takes at least one bit, so damaged bytes cannot ask for a huge allocation.
    require(count * config.cells <= 8 * reader.remaining)
    layers = reader.integers(count)
    owners = np.repeat(keys, heights)
    require(((layers[1:] > layers[:-1]) | (owners[1:] != owners[:-1])).all())
    capacities = reader.floats(count)
    fingerprints = reader.words(count)
    tables = _unpack_iblts(reader, count, config.cells, words)
    if is_version_1:
        signless_iblts = np.zeros((count, config.signless_cells * words), np.uint64)
    else:
        signless_iblts = _unpack_iblts(reader, count, config.signless_cells, words)

    iblt_fields = heights, layers, capacities, fingerprints, tables, signless_iblts
    heavy = HeavyHitters(heavy_counts, heavy_edges, decrements, errors)
    part = IbltArrays(keys, endpoint_counts, degrees, entries, *iblt_fields, *heavy)
    if is_version_1 and config.heavy_edges:
        had_list = IbltConfig(*stored).heavy_edges > 0
        part = _with_upgraded_list(part, config, missed_copies, had_list)
    return part, kind_of_ids


def upgraded_config(config: IbltConfig) -> IbltConfig:
    """Converts a configuration of version 1 to the current one.

    In version 1 the list of heavy hitters had another length, and a sample with a `hash_index`
    above 0 had no list.
    """
    if config.layering == BY_PRIORITY and (config.heavy_edges or config.hash_index):
        return config._replace(heavy_edges=config.cells)
    return config


def _unpack_iblts(reader: Reader, count: int, cells: int, words: int) -> Words:
    return packing.unpack_cells(reader, count * cells, words).reshape(count, cells * words)


def _with_upgraded_list(
    part: IbltArrays, config: IbltConfig, missed_copies: Integers, had_list: bool
) -> IbltArrays:
    """Converts the heavy hitters of version 1.

    That version listed exact edges too, and bounded what it missed in copies, not in priority.
    """
    size = len(part.keys)
    owners = np.repeat(np.arange(size), part.heavy_counts)
    ends = np.append(part.keys, part.heavy_edges[:, 0])
    payloads = np.zeros(len(owners), np.uint64)
    if part.words == 3:
        payloads = part.heavy_edges[:, 2].copy()
    layers = layers_of(ends, owners, size + np.arange(len(owners)), payloads, config)
    iblt_owners = np.repeat(np.arange(size), part.heights)
    is_in_iblt = np.isin(_pair_codes(owners, layers), _pair_codes(iblt_owners, part.layers))

    errors = np.where(part.sketched, np.inf, 0.0)
    if had_list and config.layering == BY_PRIORITY:
        top_layers = part.layers[part.iblt_offsets[1:][part.sketched] - 1]
        # The cap keeps the product with a 64-bit count finite.
        highest_priorities = np.exp2(np.minimum(top_layers, 900) + 1.0)
        errors[part.sketched] = missed_copies[part.sketched] * highest_priorities
    return replace(
        part,
        heavy_counts=np.bincount(owners[is_in_iblt], minlength=size).astype(np.int32),
        heavy_edges=part.heavy_edges[is_in_iblt],
        heavy_decrements=part.heavy_decrements[is_in_iblt],
        heavy_errors=errors,
    )


def _pair_codes(vertices: NDArray[np.integer], layers: Integers) -> Integers:
    """Returns one number for each vertex and layer. A layer by priority fits into 12 bits."""
    return vertices.astype(np.int64) * 2**12 + layers
