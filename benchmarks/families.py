"""Families of connected graphs, each as a function from a size to its edges."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Edges = NDArray[np.int64]
"""Two rows: the ends of each edge, numbered from 0."""


def path(_rng: np.random.Generator, size: int) -> Edges:
    return np.stack([np.arange(size - 1), np.arange(1, size)])


def tree(rng: np.random.Generator, size: int) -> Edges:
    """Each vertex is the child of a random earlier one."""
    children = np.arange(1, size)
    return np.stack([rng.integers(0, children), children])


def grid(_rng: np.random.Generator, size: int) -> Edges:
    side = math.isqrt(size)
    cell = np.arange(side * side).reshape(side, side)
    across = [cell[:, :-1], cell[:, 1:]]
    down = [cell[:-1], cell[1:]]
    return np.hstack([np.reshape(across, (2, -1)), np.reshape(down, (2, -1))])


def joined_cliques(bridges: int) -> Callable[[np.random.Generator, int], Edges]:
    """A row of cliques of up to 64 vertices, each joined to the next by `bridges` edges.

    A single vertex seldom reveals a bridge, so the decoder must find it in a sum of sketches.
    """

    def family(rng: np.random.Generator, size: int) -> Edges:
        members = min(64, size // 2)
        firsts = np.arange(0, size - members + 1, members)
        clique = np.stack(np.triu_indices(members, 1))
        inside = (clique[:, None, :] + firsts[None, :, None]).reshape(2, -1)
        left = np.repeat(firsts[:-1], bridges)
        between = np.stack([left, left + members]) + rng.integers(0, members, (2, len(left)))
        return np.hstack([inside, between])

    return family


def power_law(rng: np.random.Generator, size: int) -> Edges:
    """Each vertex links to two earlier ones, chosen as in preferential attachment."""
    newcomers = np.tile(np.arange(1, size), 2)
    return np.stack([(newcomers * rng.random(len(newcomers)) ** 2).astype(np.int64), newcomers])


FAMILIES = {
    "path": path,
    "tree": tree,
    "grid": grid,
    "cliques, 1 bridge": joined_cliques(1),
    "cliques, 2 bridges": joined_cliques(2),
    "power law": power_law,
}
