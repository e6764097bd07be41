"""The second spectral method, against exact generalised eigenvalues."""

import numpy as np
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from benchmarks import dense_graphs


@pytest.mark.parametrize("spread", [1, 4])
def test_size_and_error(spread, representation):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [110, 70], 0.95, [2])
    graph = graph._replace(weights=rng.uniform(1, spread, len(graph.src)))
    query = gs.SpectralSparsifier(0.9, method="spanners", representation=representation)
    result = stages.run(query._stages(), [graph.log(rng)])
    matrix = dense_graphs.matrix_of_table(180, result.table)
    assert (graph.matrix()[matrix > 0] > 0).all()
    assert dense_graphs.SpectralErrors(rng, graph)(matrix) <= 0.9
    assert len(result.table) <= 0.5 * len(graph.src)
    assert result.summary["passes"] == 2


def test_a_sparse_graph_of_text_ids_is_returned():
    log = [("a", "b", 2, 0.5), ("b", "c", 1, 3.0), ("c", "a", 1), ("a", "c", -1)]
    query = gs.SpectralSparsifier(method="spanners")
    result = stages.run(query._stages(), [table_of_rows(log)])
    assert [tuple(row.values()) for row in result.table.to_pylist()] == [
        ("a", "b", 1),
        ("b", "c", 3),
    ]
    assert len(stages.run(query._stages(), [table_of_rows([])]).table) == 0


def test_too_many_copies_are_refused():
    with pytest.raises(gs.InputError, match="use the method 'resistance'"):
        gs.SpectralSparsifier(0.01, method="spanners")
