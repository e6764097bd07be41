"""The spectral sparsifier and subgraph fractions, each in a pipeline."""

import math

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from beam_graphsketch.transforms.queries.spectral import SpectralSparsifier
from beam_graphsketch.transforms.queries.subgraphs import SubgraphFraction
from benchmarks import dense_graphs, log_forms
from tests.support.helpers import clique, collect


@pytest.mark.parametrize("method", ["resistance", "spanners"])
def test_spectral_sparsifier(method, batch, tmp_path):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [200, 150], 0.9, [3])
    pq.write_table(graph.log(rng), tmp_path / "log.parquet", row_group_size=10_000)
    query = SpectralSparsifier(0.5, method=method, blocks=4, batched=True)
    table = pa.concat_tables(
        collect(lambda p: p | gs.ReadEdges(tmp_path / "log.parquet") | query, *batch)
    )
    assert len(table) <= 0.45 * len(graph.src)
    assert dense_graphs.SpectralErrors(rng, graph)(dense_graphs.matrix_of_table(350, table)) <= 0.4


def test_passes_add_up_repeats_from_several_files(batch, tmp_path):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [160, 140], 0.95, [80])
    graph = graph._replace(copies=np.ceil(rng.lognormal(3, 1.2, len(graph.src))).astype(int))
    for number, table in enumerate(log_forms.with_churn(rng, graph)):
        pq.write_table(table, tmp_path / f"{number}.parquet")
    query = SpectralSparsifier(0.6, blocks=4, batched=True, memory_budget=2**22)
    table = pa.concat_tables(collect(lambda p: p | gs.ReadEdges(tmp_path) | query, *batch))
    assert len(table) <= 0.4 * len(graph.src)
    assert dense_graphs.SpectralErrors(rng, graph)(dense_graphs.matrix_of_table(300, table)) <= 0.4


def test_subgraph_fraction(batch):
    log = [*clique(range(12)), (1, 0, -1)]
    (row,) = collect(lambda p: p | beam.Create(log) | SubgraphFraction(blocks=4), *batch)
    assert (row.count, row.exact, row.pattern) == (math.comb(12, 3) - 10, True, "triangle")
    assert row.lower == row.fraction == row.upper == row.count / math.comb(12, 3)


def test_edges_that_the_first_pass_holds_reach_the_last_decoder(batch, tmp_path):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [480, 100], 1, [3])
    pq.write_table(graph.log(rng), tmp_path / "log.parquet", row_group_size=40_000)
    query = SpectralSparsifier(0.7, blocks=4, batched=True)
    table = pa.concat_tables(
        collect(lambda p: p | gs.ReadEdges(tmp_path / "log.parquet") | query, *batch)
    )
    assert len(table) <= 0.2 * len(graph.src)
    assert dense_graphs.SpectralErrors(rng, graph)(dense_graphs.matrix_of_table(580, table)) <= 0.5
