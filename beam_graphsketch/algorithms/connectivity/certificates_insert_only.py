"""Sparse certificates of a log without deletions, in one pass.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, Theorem 4.2 and Table 1.
Guarantee: exact. A certificate of the union of two graphs' certificates is one of their union.
Space: a few edges for each vertex.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity import certificate_queries
from beam_graphsketch.algorithms.framework.insert_only_store import EdgeStore
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.connectivity import forests
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import plain
from beam_graphsketch.graphs.results.types import Components, Partition, Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import (
    DEFAULT_SEED,
    MAX_K,
    CertificateKind,
    check_choice,
    checked_integer,
)
from beam_graphsketch.runtime.jit import Word

Chooser = Callable[[pa.Table], Any]

_RULES: dict[str, Callable[[Graph, int], Graph]] = {
    "forest": lambda graph, _: graph.where(forests.spanning_forest(graph)),
    "minimum-forest": lambda graph, _: graph.where(forests.minimum_forest(graph)),
    "bipartite": lambda graph, _: graph.where(forests.parity_certificate(graph)),
    "edge": certificate_queries.edge_certificate,
    "vertex": certificate_queries.vertex_certificate,
}


class CertificateStore(EdgeStore):
    """A `kind` of None holds every edge, until it is given a `chooser`."""

    TAG = b"GSSC"
    _FOR_DELETIONS = "the method 'sketch'"

    def __init__(self, kind: CertificateKind | None, k: int = 1, seed: int = DEFAULT_SEED) -> None:
        if kind is not None:
            check_choice("kind", kind, CertificateKind)
        super().__init__(seed, counts_copies=kind in ("edge", None))
        self.kind = kind
        self.k = checked_integer("k", k, 1, MAX_K)
        self.chooser: Chooser | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        return {"kind": self.kind, "k": self.k, "seed": self._seed}

    def empty_like(self) -> Self:
        store = super().empty_like()
        store.chooser = self.chooser
        return store

    def _for_deletions(self) -> str:
        if self.kind == "vertex":
            return "--semantics set, since no method for vertex connectivity takes deletions"
        return self._FOR_DELETIONS

    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        both = Sample.union(held.graph.size, [held, new])
        if self.kind is not None:
            return Sample.certain(_RULES[self.kind](both.graph, self.k))
        if self.chooser is None:
            return both
        ids = self.held.ids.to_arrow()
        _, src, dst, weights = both.graph
        table = plain(pa.table({"src": ids.take(src), "dst": ids.take(dst), "weight": weights}))
        is_kept = np.asarray(self.chooser(table))
        if is_kept.shape != weights.shape or is_kept.dtype != bool:
            raise InputError("a certificate function must return True or False for each edge")
        return both.where(is_kept)


Stores = Sequence[CertificateStore]


def certificate_of(context: PassContext[Any], stores: Stores) -> Subgraph:
    graph = stores[0].prune().graph
    kind = stores[0].kind
    k = stores[0].k
    return certificate_queries.subgraph(context, _RULES[kind](graph, k) if kind else graph.merged())


def forest_of(context: PassContext[Any], stores: Stores) -> Subgraph:
    return certificate_queries.forest(context, stores[0].prune().graph)


def components_of(context: PassContext[Any], stores: Stores) -> Components:
    graph = stores[0].prune().graph
    kind = stores[0].kind
    k = stores[0].k
    if kind == "edge":
        return certificate_queries.edge_components(context, graph, k)
    if kind == "vertex":
        return certificate_queries.vertex_components(context, graph, k)
    return certificate_queries.components(context, graph.components())


def bipartition_of(context: PassContext[Any], stores: Stores) -> Partition:
    graph = stores[0].prune().graph
    return certificate_queries.bipartition(context, graph.components(), *forests.two_sides(graph))
