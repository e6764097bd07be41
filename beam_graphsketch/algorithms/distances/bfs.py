"""The vertices at each distance from a source, up to a depth, with deletions.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, section 3.1, which also shows that few passes
cannot do it.
Guarantee: exact, or a `DecodeError`. Distances are in hops.
Passes: one for each layer. Space: an l0 sketch for each vertex.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.tables import vertex_table
from beam_graphsketch.graphs.results.types import Partition
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import FLAT, IbltConfig, cells_for
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, drawn_from, grouped

_UNSEEN = -1


class VertexDistance(NamedTuple):
    """A vertex, and the number of hops to it."""

    vertex: Any
    distance: int


class _Search(NamedTuple):
    distances: Integers
    depth: int


@dataclass(frozen=True)
class BreadthFirst:
    source: pa.Array
    """One id."""
    depth: int
    needs_source: bool
    seed: int
    representation: Representation

    def stages(self) -> list[Stage]:
        near = LayeredIblt(IbltConfig(FLAT, cells_for(1)), self.seed, self.representation, False)
        further = GroupSamplers(seed=self.seed, representation=self.representation)
        later = Stage(further, self._next_layer, _from_frontier, both_ends=False)
        return [
            Stage(near, self._first_layer, prepare=self._at_source),
            *[later] * (self.depth - 1),
        ]

    def _at_source(self, updates: pa.Table) -> pa.Table:
        """Other updates only name their vertices."""
        salt = salt_of(self.seed)
        src, dst, (source,) = (keyed(ids, salt)[0] for ids in (*updates.columns[:2], self.source))
        deltas = updates["delta"].to_numpy() if "delta" in updates.column_names else 1
        counts = ((src == source) | (dst == source) | (src == dst)) * np.asarray(deltas, np.int64)
        return updates.select(["src", "dst"]).append_column("delta", pa.array(counts))

    def _first_layer(self, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Any:
        decoder = IbltDecoder(context, blocks)
        (source,) = context.vertices.numbers_of(self.source)
        edges = Edges.concatenate([decoder.take_exact(), decoder.recover_cut_edges(0)])
        decoder.check()
        distances = np.full(len(context.vertices), _UNSEEN)
        if source >= 0:
            distances[edges.src] = distances[edges.dst] = 1 if self.depth else _UNSEEN
            distances[source] = 0
        elif self.needs_source:
            raise InputError(f"the source {self.source[0].as_py()!r} is not a vertex of the graph")
        return self._answered(context, _Search(distances, 1))

    def _next_layer(self, context: PassContext[Any], blocks: Sequence[GroupSamplers]) -> Any:
        edges = context.check_negatives(drawn_from(blocks, len(context.vertices))[1])
        distances = context.last_result.distances.copy()
        depth = context.last_result.depth + 1
        distances[edges.src] = depth
        return self._answered(context, _Search(distances, depth))

    def _answered(self, context: PassContext[Any], search: _Search) -> _Search | Partition:
        if search.depth < self.depth:
            return search
        table = vertex_table(context.vertices, distance=pa.array(search.distances))
        table = table.filter(table["distance"].to_numpy() != _UNSEEN)
        layers = np.bincount(table["distance"].to_numpy()).tolist()
        return Partition(table, context.summary | {"reached": len(table), "layers": layers})


def _from_frontier(context: PassContext[Any], edges: Edges) -> pa.Table:
    """For each vertex not yet seen, the group of its edges to the last layer."""
    distances, depth = context.last_result
    src = distances[edges.src]
    dst = distances[edges.dst]
    edges = Edges.concatenate(
        [
            edges.where((src == _UNSEEN) & (dst == depth)),
            edges.where((dst == _UNSEEN) & (src == depth)).reversed(),
        ]
    )
    return grouped(edges.src, edges, context.vertices.salt)
