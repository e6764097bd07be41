"""Breadth-first search: the vertices at each distance from a source, up to a given depth.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, section 3.1, which also shows that the number
of passes must grow with the depth.
Guarantee: the distances are exact, or a `DecodeError` is raised. They are counted in hops.
Passes: one per layer of the search, with deletions. It ends early if no further layer can exist.
Space: one l0 sampler per vertex.

The first pass recovers the edges at the source. Each later pass samples, for every vertex that has
not been reached, one of its edges to the last layer. The vertices that have one are the next layer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import Finished, PassContext, Stage
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.tables import vertex_table
from beam_graphsketch.graphs.results.types import Partition
from beam_graphsketch.parameters import Representation
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import FLAT, IbltConfig, cells_for
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.typed_ids import shown
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, grouped, sample_groups

_UNREACHED = -1


class VertexDistance(NamedTuple):
    """A vertex, and the number of hops from the source to it."""

    vertex: Any
    distance: int


class _Search(NamedTuple):
    """What one pass hands the next."""

    distances: NDArray[np.int8]
    """The hops to each vertex, or `_UNREACHED`. A byte holds every depth up to `MAX_DEPTH`."""
    depth: int
    """The distance of the last layer that was found."""


@dataclass(frozen=True)
class BreadthFirst:
    """The parameters of one search. Its result has the columns of `VertexDistance`."""

    source: pa.Array
    """An array that holds the one id to start from."""
    depth: int
    needs_source: bool
    """Whether a source that is not a vertex is an error. Otherwise it gives an empty result."""
    seed: int
    representation: Representation

    def stages(self) -> list[Stage]:
        config = IbltConfig(FLAT, cells_for(1))
        source_edges = LayeredIblt(config, self.seed, self.representation, weighted=False)
        samplers = GroupSamplers(seed=self.seed, representation=self.representation)
        first = Stage(source_edges, self._decode_first_layer, prepare=self._keep_source_edges)
        later = Stage(samplers, self._decode_next_layer, _route_frontier_edges, both_ends=False)
        return [first] + [later] * (self.depth - 1)

    def _keep_source_edges(self, updates: pa.Table) -> pa.Table:
        """Sets the delta of every edge away from the source to 0, so that it only adds its ends."""
        salt = salt_of(self.seed)
        src, _ = keyed(updates["src"], salt)
        dst, _ = keyed(updates["dst"], salt)
        (source,), _ = keyed(self.source, salt)
        deltas = updates["delta"].to_numpy() if "delta" in updates.column_names else 1
        is_kept = (src == source) | (dst == source) | (src == dst)
        kept_deltas = np.where(is_kept, np.asarray(deltas, np.int64), 0)
        return updates.select(["src", "dst"]).append_column("delta", pa.array(kept_deltas))

    def _decode_first_layer(
        self, context: PassContext[Any], blocks: Sequence[LayeredIblt]
    ) -> _Search | Finished[Partition]:
        decoder = IbltDecoder(context, blocks)
        (source,) = context.vertices.numbers_of(self.source)
        edges = Edges.concatenate([decoder.take_exact(), decoder.recover_cut_edges(0)])
        decoder.raise_if_stuck()
        distances = np.full(len(context.vertices), _UNREACHED, np.int8)
        if source >= 0:
            if self.depth > 0:
                distances[edges.src] = 1
                distances[edges.dst] = 1
            distances[source] = 0
        elif self.needs_source:
            raise InputError(
                f"the source {shown(self.source[0].as_py())} is not a vertex of the graph"
            )
        return self._finish_if_deep_enough(context, _Search(distances, 1))

    def _decode_next_layer(
        self, context: PassContext[_Search], blocks: Sequence[GroupSamplers]
    ) -> _Search | Finished[Partition]:
        _, sampled = sample_groups(blocks, len(context.vertices))
        edges = context.check_negatives(sampled)
        distances = context.last_result.distances.copy()
        depth = context.last_result.depth + 1
        distances[edges.src] = depth
        return self._finish_if_deep_enough(context, _Search(distances, depth))

    def _finish_if_deep_enough(
        self, context: PassContext[Any], search: _Search
    ) -> _Search | Finished[Partition]:
        """Returns the result after the last layer, and before that the search for the next pass."""
        can_go_on = (search.distances == search.depth).any() and _UNREACHED in search.distances
        if can_go_on and search.depth < self.depth:
            return search
        table = vertex_table(context.vertices, distance=pa.array(search.distances, pa.int64()))
        table = table.filter(table["distance"].to_numpy() != _UNREACHED)
        layers = np.bincount(table["distance"].to_numpy()).tolist()
        summary = context.summary | {"reached": len(table), "layers": layers}
        return Finished(Partition(table, summary))


def _route_frontier_edges(context: PassContext[_Search], edges: Edges) -> pa.Table:
    """Groups the edges between the last layer and the unreached vertices by their unreached end."""
    search = context.last_result
    src_distances = search.distances[edges.src]
    dst_distances = search.distances[edges.dst]
    reaches_src = (src_distances == _UNREACHED) & (dst_distances == search.depth)
    reaches_dst = (dst_distances == _UNREACHED) & (src_distances == search.depth)
    frontier = Edges.concatenate([edges.where(reaches_src), edges.where(reaches_dst).reversed()])
    return grouped(frontier.src, frontier, context.vertices.salt)
