"""Builds the results of connectivity queries from a certificate that is held in memory.

The certificate may come from a sketch (`certificates.py`, `minimum_forest.py`) or from a store of
edges (`certificates_insert_only.py`). Its vertices are numbered as in the context.
"""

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
    """Returns a sparse subgraph that preserves every edge cut up to a capacity of k."""
    graph = graph.merged()
    return graph.where(sparse_certificate(graph, k))


def vertex_certificate(graph: Graph, k: int) -> Graph:
    """Returns a sparse unweighted subgraph that preserves vertex connectivity up to k."""
    graph = graph.merged().unweighted()
    return graph.where(sparse_certificate(graph, k))


def subgraph(context: PassContext[object], graph: Graph) -> Subgraph:
    """Returns the graph as a result, with the original ids."""
    return subgraph_of(context.vertices, graph, context.summary)


def forest(context: PassContext[object], graph: Graph) -> Subgraph:
    """Returns a spanning forest as a result, whose summary also describes the components."""
    return subgraph_of(context.vertices, graph, context.summary | sizes_of(graph.components()))


def certificate(context: PassContext[object], graph: Graph, k: int) -> Subgraph:
    """Reduces a k-certificate to a sparse one, and returns that as a result."""
    return subgraph(context, edge_certificate(graph, k))


def bridges(context: PassContext[object], graph: Graph) -> Subgraph:
    """Returns the bridges of a 2-certificate, with parallel edges counted as one."""
    graph = graph.merged()
    return subgraph(context, graph.where(edge_connectivity.bridges(graph)))


def components(context: PassContext[object], labels: Integers) -> Components:
    """Returns the sets of vertices that share a label, each named by its smallest id."""
    table = label_table(context.vertices, labels, "component")
    return Components(table, context.summary | sizes_of(labels))


def edge_components(context: PassContext[object], graph: Graph, k: int) -> Components:
    """Returns the k-edge-connected components of a k-certificate."""
    labels = edge_connectivity.k_edge_connected_components(edge_certificate(graph, k), k)
    return components(context, labels)


def vertex_components(context: PassContext[object], graph: Graph, k: int) -> Components:
    """Returns the k-vertex-connected components of a certificate.

    These may overlap, so a vertex can have several rows. A vertex that is in none of them is
    reported as a component by itself.
    """
    vertices = context.vertices
    members, component_of = vertex_connected_blocks(graph, k)
    # From here on, vertices are numbered in order of id.
    members = vertices.ranks[members]
    is_alone = np.ones(graph.size, bool)
    is_alone[members] = False
    singletons = np.flatnonzero(is_alone)
    representatives = _representatives(members, component_of, k)
    labels = np.append(representatives[component_of], singletons)
    members = np.append(members, singletons)
    rows = np.lexsort((labels, members))
    ids = vertices.ids.take(vertices.order)
    table = pa.table({"vertex": ids.take(members[rows]), "component": ids.take(labels[rows])})
    return Components(plain(table), context.summary | sizes_of(labels))


def bipartition(
    context: PassContext[object], roots: Integers, sides: Flags, is_odd: Flags
) -> Partition:
    """Returns the side of each vertex, such that side 0 holds its component's smallest id.

    Args:
        context: Gives the ids and the summary.
        roots: The label of each vertex's component.
        sides: A 2-colouring of each bipartite component.
        is_odd: Flags the vertices of components with an odd cycle, whose side becomes null.
    """
    sides = sides != sides[smallest_of(context.vertices, roots)]
    table = vertex_table(context.vertices, side=pa.array(sides.astype(np.int64), mask=is_odd))
    odd = {"bipartite": not is_odd.any(), "odd_components": len(np.unique(roots[is_odd]))}
    return Partition(table, context.summary | sizes_of(roots) | odd)


def sizes_of(labels: Integers) -> Summary:
    """Returns the number of components and the size of the largest, as summary entries."""
    sizes = np.bincount(labels)
    return {"components": int(np.count_nonzero(sizes)), "largest": int(sizes.max(initial=0))}


def _representatives(members: Integers, component_of: Integers, k: int) -> Integers:
    """Chooses a different member to name each component: its smallest, where that is possible.

    `members` and `component_of` have a row for each membership of a vertex in a component. The
    components form a tree in which neighbours share fewer than k members, so it is enough to choose
    among the k smallest members of each.
    """
    offsets = offsets_of(np.bincount(component_of))
    sorted_members = members[np.lexsort((members, component_of))]
    choices = sorted_members[offsets[:-1, None] + np.arange(k)]
    if len(np.unique(choices[:, 0])) == len(choices):
        return choices[:, 0]
    # Match components to members, at a lower cost for a smaller member. SciPy is slow to import,
    # and is needed only here.
    from scipy.sparse import csgraph, csr_array

    costs = np.tile(np.arange(1.0, k + 1), len(choices))
    starts = k * np.arange(len(choices) + 1)
    matrix = csr_array((costs, choices.ravel().astype(np.int32), starts.astype(np.int32)))
    _, matched = csgraph.min_weight_full_bipartite_matching(matrix)
    return np.asarray(matched, np.int64)
