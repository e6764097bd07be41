"""The power cut sparsifier and the expander decomposition in pipelines."""

import pytest

from beam_graphsketch.transforms.queries.expanders import ExpanderDecomposition, PowerCutSparsifier
from tests.support.helpers import clique, collect, table_of, untyped

EDGES = [*clique(range(120)), *clique(range(120, 240)), (0, 239, 1)]
PASSING = [(vertex, vertex + 120) for vertex in range(120)]
LOG = [
    table_of(EDGES + [(*pair, 1) for pair in PASSING]),
    table_of([(*pair, -1) for pair in PASSING]),
]
CLUSTERS = {vertex: vertex // 120 * 120 for vertex in range(240)}


def test_power_cut_sparsifier(batch):
    query = PowerCutSparsifier(0.5, delta=0.5, blocks=4)
    rows = collect(lambda p: p | untyped(LOG) | query, *batch)
    assert {(src, dst, 1) for src, dst, _ in rows} <= set(EDGES)
    assert len(rows) <= len(EDGES) / 2
    assert sum(weight for _, _, weight in rows) == pytest.approx(len(EDGES), rel=0.1)


@pytest.mark.parametrize("check", [None, CLUSTERS], ids=["found", "given"])
def test_expander_decomposition(check, batch):
    query = ExpanderDecomposition(0.1, check=check, blocks=4)
    rows = collect(lambda p: p | untyped(LOG) | query, *batch)
    assert {vertex: cluster for vertex, cluster, _ in rows} == CLUSTERS
    assert all(0.2 <= conductance <= 0.51 for _, _, conductance in rows)
