"""What a certificate tells about its graph, however it was found."""

from typing import Any

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.graphs.connectivity import edge_connectivity
from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import sparse_certificate
from beam_graphsketch.graphs.connectivity.vertex_connectivity import vertex_connected_blocks
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import (
    label_table,
    plain,
    smallest_of,
    subgraph_of,
    vertex_table,
)
from beam_graphsketch.graphs.results.types import Components, Partition, Subgraph, Summary
from beam_graphsketch.runtime.jit import Flags, Integers
from beam_graphsketch.sketches.vertex_arrays import offsets_of


def edge_certificate(graph: Graph, k: int) -> Graph:
    graph = graph.merged()
    return graph.where(sparse_certificate(graph, k))


def vertex_certificate(graph: Graph, k: int) -> Graph:
    graph = graph.merged()
    graph = graph.unweighted()
    return graph.where(sparse_certificate(graph, k))


def subgraph(context: PassContext[Any], graph: Graph) -> Subgraph:
    return subgraph_of(context.vertices, graph, context.summary)


def forest(context: PassContext[Any], graph: Graph) -> Subgraph:
    return subgraph_of(context.vertices, graph, context.summary | sizes_of(graph.components()))


def certificate(context: PassContext[Any], graph: Graph, k: int) -> Subgraph:
    return subgraph(context, edge_certificate(graph, k))


def bridges(context: PassContext[Any], graph: Graph) -> Subgraph:
    graph = graph.merged()
    return subgraph(context, graph.where(edge_connectivity.bridges(graph)))


def components(context: PassContext[Any], labels: Integers) -> Components:
    table = label_table(context.vertices, labels, "component")
    return Components(table, context.summary | sizes_of(labels))


def edge_components(context: PassContext[Any], graph: Graph, k: int) -> Components:
    return components(context, edge_connectivity.edge_connected_sets(edge_certificate(graph, k), k))


def vertex_components(context: PassContext[Any], graph: Graph, k: int) -> Components:
    """These may overlap. A vertex that is in none is a component by itself."""
    vertices = context.vertices
    members, blocks = vertex_connected_blocks(graph, k)
    members = vertices.ranks[members]
    alone = np.ones(graph.size, bool)
    alone[members] = False
    labels = np.append(_representatives(members, blocks, k)[blocks], np.flatnonzero(alone))
    members = np.append(members, np.flatnonzero(alone))
    rows = np.lexsort((labels, members))
    ids = vertices.ids.take(vertices.order)
    table = pa.table({"vertex": ids.take(members[rows]), "component": ids.take(labels[rows])})
    return Components(plain(table), context.summary | sizes_of(labels))


def bipartition(
    context: PassContext[Any], roots: Integers, sides: Flags, is_odd: Flags
) -> Partition:
    """Side 0 of a component holds its smallest id."""
    sides = sides != sides[smallest_of(context.vertices, roots)]
    table = vertex_table(context.vertices, side=pa.array(sides.astype(np.int64), mask=is_odd))
    odd = {"bipartite": not is_odd.any(), "odd_components": len(np.unique(roots[is_odd]))}
    return Partition(table, context.summary | sizes_of(roots) | odd)


def sizes_of(labels: Integers) -> Summary:
    sizes = np.bincount(labels)
    return {"components": int(np.count_nonzero(sizes)), "largest": int(sizes.max(initial=0))}


def _representatives(members: Integers, blocks: Integers, k: int) -> Integers:
    """A distinct member for each block: its lowest, unless another block needs that one.

    Blocks form a tree in which neighbours share fewer than k members, so k choices are enough.
    """
    offsets = offsets_of(np.bincount(blocks))
    choices = members[np.lexsort((members, blocks))][offsets[:-1, None] + np.arange(k)]
    if len(np.unique(choices[:, 0])) == len(choices):
        return choices[:, 0]
    from scipy.sparse import csgraph, csr_array

    costs = np.tile(np.arange(1.0, k + 1), len(choices))
    starts = k * np.arange(len(choices) + 1)
    matrix = csr_array((costs, choices.ravel().astype(np.int32), starts.astype(np.int32)))
    return np.asarray(csgraph.min_weight_full_bipartite_matching(matrix)[1], np.int64)
