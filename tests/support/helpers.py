"""Exact answers by NetworkX, logs to ask about, and a pipeline that names its runner."""

import functools
import os
import pickle
import tempfile
import uuid
from collections import Counter, deque
from dataclasses import replace
from pathlib import Path

import apache_beam as beam
import networkx as nx
import numpy as np
import pyarrow as pa
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.testing.test_pipeline import TestPipeline
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.io.edges.columns import Columns
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import find, naming_errors
from beam_graphsketch.io.formats import registry

# CONTRIBUTING.md says how to get these. By default they lie in a folder beside the checkout.
_BESIDE_CHECKOUT = Path(__file__).parents[3] / "shared" / "data"
SHARED_DATA = Path(os.environ.get("GRAPHSKETCH_PUBLIC_GRAPHS", _BESIDE_CHECKOUT)).expanduser()


def exact_graph(log):
    """The graph that rows of (src, dst, delta) leave."""
    graph, multiplicity = nx.Graph(), Counter()
    for src, dst, delta in log:
        multiplicity[(src, dst) if src < dst else (dst, src)] += delta
    graph.add_nodes_from({vertex for edge in multiplicity for vertex in edge})
    graph.add_edges_from(edge for edge, n in multiplicity.items() if n > 0 and edge[0] != edge[1])
    return graph


def exact_components(log):
    groups = nx.connected_components(exact_graph(log))
    return {vertex: smallest for group in groups for smallest in [min(group)] for vertex in group}


def assert_spans(edges, log):
    graph = exact_graph(log)
    assert all(graph.has_edge(src, dst) and src < dst for src, dst, *_ in edges)
    assert len(edges) == len(graph) - nx.number_connected_components(graph)
    loops = [(vertex, vertex, 1) for vertex in graph]
    assert exact_components(loops + [(*edge[:2], 1) for edge in edges]) == exact_components(log)


@functools.cache
def mixed_log(seed=0):
    """Two dense clusters tied by one edge, another alone, and a sparse fringe; with churn.

    Under `auto` the clusters' 780 vertices are sketched and the fringe is exact.
    """
    rng = np.random.default_rng(seed)
    dense = [np.argwhere(np.triu(rng.random((260, 260)) < 0.95, 1)) + at for at in (0, 260, 520)]
    fringe = np.column_stack([rng.integers(780, 1100, 200), rng.integers(520, 1100, 200)])
    kept, passing = np.vstack([*dense, [[7, 300]], fringe]), rng.integers(0, 1100, (5000, 2))
    ends = np.vstack([kept, passing, passing[:, ::-1]])
    deltas = np.repeat([1, -1], [len(kept) + len(passing), len(passing)])
    return tuple(map(tuple, rng.permutation(np.column_stack([ends, deltas])).tolist()))


def clique(members, delta=1):
    return [(a, b, delta) for a in members for b in members if a < b]


def table_of(log):
    return pa.table(dict(zip(("src", "dst", "delta"), zip(*log, strict=True), strict=True)))


def sketch_of(log, **parameters):
    sketch = gs.ConnectivitySketch(**parameters)
    sketch.update_batch(log)
    return sketch


ID_KINDS = [
    st.integers(0, 30),
    st.integers(-(2**63), 2**63 - 1),
    st.integers(0, 2**64 - 1),
    st.text(max_size=20) | st.integers(-9, 9).map(str),
]


@st.composite
def logs(draw):
    """Shuffled logs that leave no edge negative, over ids of one kind."""
    ids = st.sampled_from(draw(st.lists(draw(st.sampled_from(ID_KINDS)), min_size=1, max_size=25)))
    copies = st.sampled_from([1, 1, 1, 2, 3, 256, 2**32])
    log = []
    for src, dst, count, deleted in draw(st.lists(st.tuples(ids, ids, copies, st.booleans()))):
        log += [(src, dst, count), (dst, src, -count)] if deleted else [(src, dst, count)]
    return draw(st.permutations(log))


def pipeline(*flags):
    """On FnApiRunner, unless the flags name another runner."""
    options = PipelineOptions(list(flags))
    return TestPipeline(options.view_as(StandardOptions).runner or "FnApiRunner", options)


def metric(result, kind, name):
    wanted = MetricsFilter().with_namespace("beam_graphsketch").with_name(name)
    found = result.metrics().query(wanted)[kind]
    return sum(one.result for one in found) if kind == "counters" else found[0].result


# A queue, because Beam's type inference would look through every element of a list.
_HELD = deque()


def untyped(elements):
    """Like Create, which is slow for large elements and takes every int for a signed one."""
    _HELD.append(elements)
    places = [(len(_HELD) - 1, at) for at in range(len(elements))]
    return beam.Create(places) | beam.MapTuple(_held)


def _held(collection, at):
    return _HELD[collection][at]


def run(build, *flags):
    """The elements of the collection that `build` makes from a pipeline, and the job's result."""
    with tempfile.TemporaryDirectory() as folder:

        def save(element):
            Path(folder, uuid.uuid4().hex).write_bytes(pickle.dumps(element))

        p = pipeline(*flags)
        _ = build(p) | "Collect" >> beam.Map(save)
        result = p.run()
        if hasattr(result, "client"):  # DaskRunner leaves it open
            result.client.close()
        return [pickle.loads(path.read_bytes()) for path in Path(folder).iterdir()], result


def collect(build, *flags):
    return run(build, *flags)[0]


def read_items(path, format=None, columns=None, with_time=False, **settings):
    """What ReadEdges does, without the cost of a pipeline: a list of rows and rejected rows."""
    columns = replace(Columns.parse(columns), with_time=with_time)
    split = FileSplit(*find(path), columns, **settings)
    rows = []
    with naming_errors(split.file.name):
        format = format or registry.format_of(split)
        for start, stop in registry.spans_of(split, format):
            for item in registry.read(replace(split, start=start, stop=stop), format):
                rows += item.to_pylist() if isinstance(item, pa.Table) else [item]
    return rows


def graph_in(path, **arguments):
    """The vertices of a file, and the sum of delta times weight for each edge that has one."""
    vertices, edges = set(), Counter()
    for row in read_items(path, **arguments):
        vertices.update(ends := (row["src"], row["dst"]))
        edges[tuple(sorted(ends, key=str))] += row.get("delta", 1) * row.get("weight", 1)
    return vertices, {edge: total for edge, total in edges.items() if total and edge[0] != edge[1]}
