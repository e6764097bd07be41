"""Connected components and a spanning forest, in one pass with deletions.

Source: Ahn, Guha and McGregor, as stated in Theorem 10 of Kapralov and Woodruff.
Guarantee: the exact answer or a `DecodeError`; docs/connectivity.md gives the odds.
Space: for each vertex its edges or O(columns * log(degree)) cells, whichever is smaller.

`boruvka.py` has the search, and `forest_decoder.py` spreads it over workers.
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
from beam_graphsketch.sketches.ingest.updates import array_of, checked_ids
from beam_graphsketch.sketches.l0.cut_sampling import CutSums
from beam_graphsketch.sketches.l0.reader import L0Reader
from beam_graphsketch.sketches.l0.sketch import L0Sketches

_Result = TypeVar("_Result", Components, Subgraph)


class ConnectivitySketch(L0Sketches):
    """A mergeable sketch of a log of edge updates, which answers questions of connectivity.

    Args:
        seed: The only source of randomness. Sketches merge only if all four arguments agree.
        representation: "auto" keeps a vertex's edges exactly until a sketch is smaller; "sketch"
            sketches every vertex, and gives the same bytes for any order and split of a log.
        sketch_columns: Each further column makes a failure to decode about nine times rarer.
        weighted: Whether to keep weights, for `spanning_forest`. Otherwise every weight is 1.

    A query leaves the sketch as it was. `negative="ignore"` treats an edge that was deleted more
    often than inserted as absent; otherwise the first such edge seen raises an error.
    """

    TAG = b"GSVS"

    def components(self, *, negative: Negative = "error") -> Components:
        """Each vertex with the smallest id in its component."""
        return self._answer(components_of, negative)

    def spanning_forest(self, *, negative: Negative = "error") -> Subgraph:
        """A spanning tree of each component."""
        return self._answer(forest_of, negative)

    def sample_cut(self, vertices: Iterable[Any]) -> list[tuple[Any, Any, int]]:
        """A few edges that leave `vertices`, as (inside, outside, multiplicity).

        They come from the sum of those vertices' sketches. The list is empty only if the cut is.
        Edges of negative multiplicity are among them.
        """
        if isinstance(vertices, str):
            raise InputError(f"give a collection of vertices, such as [{vertices!r}]")
        reader = L0Reader([self])
        listed = vertices if isinstance(vertices, pa.Array | pa.ChunkedArray) else list(vertices)
        ids = checked_ids(array_of("src", listed))
        numbers = reader.numbers_of(ids)
        sets = np.full(len(reader), -1)
        if (numbers < 0).any():
            raise InputError(f"{ids[numbers.argmin()].as_py()!r} is not a vertex of the graph")
        sets[numbers] = 0
        sums = CutSums(reader.key_index, reader.grid, sets, 1)
        for part, first in reader.scan(lambda part, first: (part, first)):
            sums.add_sketches(part, slice(first, first + len(part.keys)))
            sums.add_edges(reader.exact_edges(part, first))
        found = sums.sample()
        if len(found.src) == 0 and not sums.is_empty()[0]:
            raise DecodeError("no edge of the cut could be drawn; " + REMEDY)
        ends = (reader.ids.take(end).to_pylist() for end in (found.src, found.dst))
        return list(zip(*ends, found.counts.tolist(), strict=True))

    def _answer(self, read: Callable[[ForestSearch], _Result], negative: Negative) -> _Result:
        result = read(ForestSearch(L0Reader([self]), negative).run())
        result.summary["sketch_bytes"] = self.encoded_size()
        return result


def components_of(search: ForestSearch) -> Components:
    labels = label_table(search.reader, search.components.roots(), "component")
    return Components(labels, search.summary())


def forest_of(search: ForestSearch) -> Subgraph:
    forest = Graph.of_lengths(len(search.reader), Edges.concatenate(search.forest))
    return subgraph_of(search.reader, forest, search.summary())
