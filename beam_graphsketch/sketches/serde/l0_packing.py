"""Converts `L0Arrays` to the arrays that `wire` stores, and back.

docs/sketches.md specifies the layout. Kernels check no bounds, so every size is checked here.
"""

import numpy as np
from numpy.typing import ArrayLike

from beam_graphsketch.runtime.jit import Word
from beam_graphsketch.sketches.l0.arrays import EXACT, L0Arrays
from beam_graphsketch.sketches.l0.placement import LEVELS, L0Config
from beam_graphsketch.sketches.serde import packing
from beam_graphsketch.sketches.serde.wire import Reader, require


def pack_l0_arrays(part: L0Arrays, config: L0Config, salt: Word) -> list[ArrayLike]:
    """Returns the arrays that store a part."""
    return [
        *packing.pack_keys(part.keys, salt),
        part.endpoint_counts,
        part.degrees,
        part.heights,
        *packing.pack_entries(part.entries, salt),
        *packing.pack_cells(part.levels, config.words),
    ]


def unpack_l0_arrays(reader: Reader, vertices: int, config: L0Config, salt: Word) -> L0Arrays:
    """Reads the arrays of `pack_l0_arrays` for a part with this many vertices."""
    keys = packing.unpack_keys(reader, vertices, salt)
    endpoint_counts = reader.integers(vertices)
    degrees = packing.unpack_sizes(reader, vertices)
    heights = reader.integers(vertices)
    is_valid_sampler = (heights > EXACT) & (heights <= LEVELS) & (degrees == 0)
    require(((heights == EXACT) | is_valid_sampler).all())
    entries = packing.unpack_entries(reader, int(degrees.sum()), config.words, salt)
    count = int(np.maximum(heights, 0).sum()) * config.columns
    levels = packing.unpack_cells(reader, count, config.words).reshape(
        -1, config.columns * config.words
    )
    return L0Arrays(keys, endpoint_counts, degrees, entries, heights.astype(np.int8), levels)
