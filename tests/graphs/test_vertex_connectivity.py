"""The k-blocks agree with counts of vertex-disjoint paths between all pairs."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from beam_graphsketch.graphs.connectivity.vertex_connectivity import vertex_connected_blocks
from beam_graphsketch.graphs.graph import Graph


def graph_of(size, edges):
    src, dst = np.array(list(edges), np.int64).reshape(-1, 2).T.copy()
    return Graph(size, src, dst, np.linspace(0.1, 9, len(src)))


def blocks_of(graph, k):
    vertices, numbers = vertex_connected_blocks(graph, k)
    return sorted(vertices[numbers == at].tolist() for at in range(len(set(numbers))))


def glued_cliques(seed, largest):
    """Cliques that share a few vertices, with some edges missing, some stray and some doubled."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, largest + 1))
    edges = []
    start = 0
    while start < size:
        end = min(size, start + random.integers(1, 6))
        shared = random.permutation(start)[: random.integers(0, 5)]
        edges += itertools.combinations([*shared, *range(start, end)], 2)
        start = end
    edges += [random.permutation(size)[:2] for _ in range(random.integers(0, 4))]
    keep_probability = random.uniform(0.6, 1.1)
    edges = [edge for edge in edges if random.random() < keep_probability]
    return graph_of(size, random.permutation(size)[np.array(edges, int)])


def path_counts(graph):
    """Returns the number of vertex-disjoint paths between every pair, by SciPy's maximum flow."""
    size = graph.size
    arcs = np.zeros((2 * size, 2 * size), np.int32)
    arcs[range(size), range(size, 2 * size)] = 1
    arcs[size + graph.src, graph.dst] = arcs[size + graph.dst, graph.src] = 1
    network = csr_array(arcs)
    pairs = itertools.combinations(range(size), 2)
    return {(u, v): maximum_flow(network, size + u, v).flow_value for u, v in pairs}


def check_against_all_pairs(graph):
    counts = path_counts(graph)
    for k in range(1, 7):
        related = nx.Graph([pair for pair, count in counts.items() if count >= k])
        cliques = [sorted(clique) for clique in nx.find_cliques(related) if len(clique) > k]
        assert blocks_of(graph, k) == sorted(cliques)


def test_blocks_are_the_maximal_sets_of_well_connected_pairs():
    for seed in range(60):
        check_against_all_pairs(glued_cliques(seed, 18))


def test_the_paths_of_a_block_may_leave_it():
    pairs = enumerate(itertools.combinations(range(5), 2), 5)
    subdivided = graph_of(15, [(end, middle) for middle, pair in pairs for end in pair])
    assert blocks_of(subdivided, 4) == [[0, 1, 2, 3, 4]]


def test_a_grid_is_one_block_without_its_vertices_of_low_degree():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 40))
    for k in range(1, 5):
        expected = [vertex for vertex, degree in grid.degree if degree >= k]
        assert blocks_of(graph_of(1600, grid.edges), k) == [expected]


def test_many_blocks_may_share_a_separator():
    pages = [[0, 1, 2, first, first + 1] for first in range(3, 203, 2)]
    edges = [edge for page in pages for edge in itertools.combinations(page, 2)]
    assert blocks_of(graph_of(203, edges), 4) == pages


@pytest.mark.parametrize("size", [0, 1, 5])
def test_graphs_without_edges_have_no_blocks(size):
    assert [blocks_of(graph_of(size, []), k) for k in (1, 2, 3)] == [[], [], []]
