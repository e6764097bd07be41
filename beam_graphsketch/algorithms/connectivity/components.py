"""Computes connected components and a spanning forest from a log with deletions.

Guarantee: the answer is exact, or a `DecodeError` is raised. docs/connectivity.md gives the
probabilities of a failure and of an undetected error.
Passes: one.
Space: per vertex, its edges or O(columns * log(degree)) cells, whichever is smaller.
Source: Ahn, Guha and McGregor, as stated in Theorem 10 of Kapralov and Woodruff.

Each vertex has an l0 sketch of its edges, with signs such that an edge cancels when the sketches of
its two ends are added. The sum over a set of vertices thus samples the edges that leave the set.
`boruvka.py` grows a forest from such samples, and `distributed_boruvka.py` spreads that search over
workers.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.boruvka import REMEDY, ForestSearch
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import label_table, subgraph_of
from beam_graphsketch.graphs.results.types import Components, Subgraph
from beam_graphsketch.parameters import Negative
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.typed_ids import shown
from beam_graphsketch.sketches.ingest.updates import array_of, checked_ids
from beam_graphsketch.sketches.l0.cut_sampling import CutSums
from beam_graphsketch.sketches.l0.reader import L0Reader
from beam_graphsketch.sketches.l0.sketch import L0Sketches

_Result = TypeVar("_Result", Components, Subgraph)


class ConnectivitySketch(L0Sketches):
    """A mergeable sketch of a log of edge insertions and deletions, for connected components.

    A query gives the exact answer or raises a `DecodeError`, and leaves the sketch unchanged. Two
    sketches can be merged only if all four arguments agree.

    Example:
        sketch = gs.ConnectivitySketch()
        sketch.update_batch([(1, 2), (2, 3), (3, 4)])
        sketch.update(2, 3, delta=-1)
        sketch.components().to_sets()  # [{1, 2}, {3, 4}]

    Args:
        seed: The only source of randomness.
        representation: "auto" keeps a vertex's edges exactly until a sketch of them is smaller.
            "sketch" sketches every vertex from the start. The bytes then do not depend on the
            order of the log, or on how it was divided among sketches that were merged.
        sketch_columns: The number of independent l0 samplers per vertex. Each further column makes
            a failure to decode about nine times less likely.
        weighted: Whether to keep weights, for `spanning_forest`. Otherwise every weight is 1.

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs",
        PODS 2012, sections 2.3 and 3.3.
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014, Theorem 10.
    """

    TAG = b"GSVS"

    def components(self, *, negative: Negative = "error") -> Components:
        """Finds the connected components.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Components` that labels each vertex with the smallest id in its component.

        Raises:
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded. Build it again with another seed.
        """
        return self._answer(components_of, negative)

    def spanning_forest(self, *, negative: Negative = "error") -> Subgraph:
        """Finds a spanning tree of each component. Which one may depend on the seed.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Subgraph` of the forest's edges. Their weights are 1 unless the sketch is `weighted`.

        Raises:
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded. Build it again with another seed.
        """
        return self._answer(forest_of, negative)

    def sample_cut(self, vertices: Iterable[Any]) -> list[tuple[Any, Any, int]]:
        """Samples a few of the edges that leave a set of vertices, from the sum of its sketches.

        Args:
            vertices: The ids of the vertices in the set, as a collection or an Arrow array.

        Returns:
            A list of (inside, outside, multiplicity), which is empty only if the cut is. Edges of
            negative multiplicity are included.

        Raises:
            InputError: If an id is not a vertex of the graph, or `vertices` is a single string.
            DecodeError: If the cut has edges, but none could be sampled.
        """
        if isinstance(vertices, str | bytes):
            raise InputError(f"give a collection of vertices, such as [{vertices!r}]")
        reader = L0Reader([self])
        listed = vertices if isinstance(vertices, pa.Array | pa.ChunkedArray) else list(vertices)
        ids = checked_ids(array_of("src", listed))
        numbers = reader.numbers_of(ids)
        if (numbers < 0).any():
            raise InputError(f"{shown(ids[numbers.argmin()].as_py())} is not a vertex of the graph")
        # The given vertices are set 0, and all others are in no set.
        sets = np.full(len(reader), -1)
        sets[numbers] = 0
        sums = CutSums(reader.key_index, reader.grid, sets, 1)
        for arrays, first in reader.scan(lambda arrays, first: (arrays, first)):
            sums.add_sketches(arrays, slice(first, first + len(arrays.keys)))
            sums.add_edges(reader.exact_edges(arrays, first))
        found = sums.sample()
        if len(found.src) == 0 and not sums.is_empty()[0]:
            raise DecodeError("no edge of the cut could be drawn; " + REMEDY)
        inside = reader.ids.take(found.src).to_pylist()
        outside = reader.ids.take(found.dst).to_pylist()
        return list(zip(inside, outside, found.counts.tolist(), strict=True))

    def _answer(self, result_of: Callable[[ForestSearch], _Result], negative: Negative) -> _Result:
        result = result_of(ForestSearch(L0Reader([self]), negative).run())
        result.summary["sketch_bytes"] = self.encoded_size()
        return result


def components_of(search: ForestSearch) -> Components:
    """Returns the components that a finished search found."""
    labels = label_table(search.reader, search.components.roots(), "component")
    return Components(labels, search.summary())


def forest_of(search: ForestSearch) -> Subgraph:
    """Returns the spanning forest that a finished search found."""
    forest = Graph.of_lengths(len(search.reader), Edges.concatenate(search.forest))
    return subgraph_of(search.reader, forest, search.summary())
