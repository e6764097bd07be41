"""Computes sparse certificates of connectivity from a log without deletions.

Guarantee: the result is exact, because a certificate of the union of two graphs' certificates is
also a certificate of the union of the graphs.
Passes: one.
Space: O(k) edges per vertex if no capacity is below 1, and a buffer of new edges.
Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, Theorem 4.2 and Table 1.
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
"""A user's rule: it takes an Arrow table of src, dst and weight, and flags the rows to keep."""

_RULES: dict[str, Callable[[Graph, int], Graph]] = {
    "forest": lambda graph, _: graph.where(forests.spanning_forest(graph)),
    "minimum-forest": lambda graph, _: graph.where(forests.minimum_forest(graph)),
    "bipartite": lambda graph, _: graph.where(forests.parity_certificate(graph)),
    "edge": certificate_queries.edge_certificate,
    "vertex": certificate_queries.vertex_certificate,
}
"""For each kind of certificate, the function that finds one, given a graph and k."""


class CertificateStore(EdgeStore):
    """An `EdgeStore` that prunes its edges to a sparse certificate.

    Args:
        kind: What the certificate preserves. With None, the user's rule in `chooser` decides. That
            rule is not encoded with the store, which keeps every edge while it has none.
        k: The connectivity to preserve, for the kinds "edge" and "vertex".
        seed: The seed of the vertex keys.
    """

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
"""What a stage's `decode` receives. It is always one store, since the fragments are joined."""


def certificate_of(context: PassContext[None], stores: Stores) -> Subgraph:
    """Returns the certificate. This and the functions below are each a stage's `decode`."""
    graph = stores[0].prune().graph
    kind = stores[0].kind
    k = stores[0].k
    certificate = _RULES[kind](graph, k) if kind else graph.merged()
    return certificate_queries.subgraph(context, certificate)


def forest_of(context: PassContext[None], stores: Stores) -> Subgraph:
    """Returns the forest that a store of the kind "forest" or "minimum-forest" holds."""
    return certificate_queries.forest(context, stores[0].prune().graph)


def components_of(context: PassContext[None], stores: Stores) -> Components:
    """Returns the k-edge-connected, k-vertex-connected or plain components, by the store's kind."""
    graph = stores[0].prune().graph
    kind = stores[0].kind
    k = stores[0].k
    if kind == "edge":
        return certificate_queries.edge_components(context, graph, k)
    if kind == "vertex":
        return certificate_queries.vertex_components(context, graph, k)
    return certificate_queries.components(context, graph.components())


def bipartition_of(context: PassContext[None], stores: Stores) -> Partition:
    """Returns the sides of each bipartite component, from a store of the kind "bipartite"."""
    graph = stores[0].prune().graph
    sides, is_odd = forests.two_sides(graph)
    return certificate_queries.bipartition(context, graph.components(), sides, is_odd)
