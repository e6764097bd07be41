"""One round of growth of the clusters, for each of the three spanners with deletions.

Each function takes the clusters and the edges that are known, and returns larger clusters. The
module `spanner_clusters` explains the terms.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances.spanner_clusters import (
    UNCLUSTERED,
    Arcs,
    Clusters,
    join_lowest_center,
)
from beam_graphsketch.algorithms.framework.edge_chunks import edges_in
from beam_graphsketch.graphs.distance.balls import balls_of
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Integers
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.edges import Edges

_Result = TypeVar("_Result")


class KnownArcs(NamedTuple):
    """Chunks of edges, each of which has a node at both ends, and a way to make arcs of them."""

    chunks: list[pa.Table]
    arcs_of: Callable[[Edges], Arcs]

    def map(self, function: Callable[[Arcs], _Result]) -> Iterator[_Result]:
        """Applies a function to the arcs of each chunk, on the thread pool."""
        return parallel_map(lambda chunk: function(self.arcs_of(edges_in(chunk))), self.chunks)


class Offers(NamedTuple):
    """Arcs that lead to a cluster with a lower center, which their tails may join."""

    arcs: Arcs
    joiners: Integers
    """The node or the cluster that each arc makes its offer to."""
    centers: Integers
    """The center that each arc offers."""

    @classmethod
    def of(cls, labels: Integers, arcs: Arcs, by_cluster: bool) -> "Offers":
        """Finds the offers to each node or, with `by_cluster`, to each cluster as a whole."""
        ends = labels[arcs.tails], labels[arcs.heads]
        own_centers = np.maximum(*ends)
        centers = np.minimum(*ends)
        is_offer = (centers != UNCLUSTERED) & (centers != own_centers)
        arcs = arcs.reversed_where(ends[0] < ends[1]).where(is_offer)
        return cls(arcs, own_centers[is_offer] if by_cluster else arcs.tails, centers[is_offer])


def _lowest_offers(
    labels: Integers, known: KnownArcs, is_sampled: Flags, by_cluster: bool = False
) -> Offers:
    """Returns each joiner's lowest offer of a sampled center, and a few that came before it.

    No other offer matters, since the sampled centers of a class are its lowest.
    """

    def sampled_offers(arcs: Arcs) -> Offers:
        centers = np.minimum(labels[arcs.tails], labels[arcs.heads])
        return Offers.of(labels, arcs.where(is_sampled[centers]), by_cluster)

    lowest = np.full(len(labels), len(labels))
    kept = []
    for arcs, joiners, centers in known.map(sampled_offers):
        is_lower = centers < lowest[joiners]
        np.minimum.at(lowest, joiners[is_lower], centers[is_lower])
        kept.append(arcs.where(is_lower & (centers == lowest[joiners])).edges)
    return Offers.of(labels, known.arcs_of(Edges.concatenate(kept)), by_cluster)


def grow_by_one_hop(exponent: float, clusters: Clusters, known: KnownArcs) -> Clusters:
    """Each node joins an adjacent cluster, of those sampled with probability n ** -exponent.

    The radius grows by 1.
    """
    is_sampled = clusters.nodes.sampled(exponent)
    arcs, joiners, centers = _lowest_offers(clusters.labels, known, is_sampled)
    labels, tree = join_lowest_center(clusters.labels, joiners, centers, arcs.edges, is_sampled)
    return clusters.with_round(labels, clusters.radii[-1] + 1, tree)


def contract(exponent: float, clusters: Clusters, known: KnownArcs) -> Clusters:
    """Each whole cluster joins an adjacent one, of those sampled with probability n ** -exponent.

    A radius r grows to at most 3r + 1.
    """
    labels = clusters.labels
    is_sampled = clusters.nodes.sampled(exponent)
    own_centers = np.arange(len(labels))
    arcs, joiners, centers = _lowest_offers(labels, known, is_sampled, by_cluster=True)
    parents, tree = join_lowest_center(own_centers, joiners, centers, arcs.edges, is_sampled)
    labels = np.where(labels == UNCLUSTERED, UNCLUSTERED, parents[labels])
    return clusters.with_round(labels, 3 * clusters.radii[-1] + 1, tree)


def grow_balls(k: int, clusters: Clusters, arcs: Arcs) -> Clusters:
    """Each node joins the lowest center that reaches it along the arcs, in either direction.

    As in Kapralov and Woodruff, a center of level i < k is sampled with probability n**(-i/k), and
    its cluster has a diameter of at most 2**(i + 1) - 2. Here it takes the whole ball of radius
    2**i - 1. So if any node of that ball is adjacent to a center of level i + 1, that center
    reaches all of them, which is the paper's rule for attaching a cluster to a parent.
    """
    if k == 2:
        # A ball of one hop needs only the arcs that lead to a center.
        arcs = arcs.where(clusters.nodes.sampled(1 / k)[arcs.heads])
    grown, is_on_path = _balls_along(k, clusters, arcs.tails, arcs.heads)
    return replace(grown, trees=(arcs.edges.where(is_on_path),))


def grow_known_balls(k: int, clusters: Clusters, known: KnownArcs) -> Clusters:
    """Works like `grow_balls` on singleton clusters, but never expands all the chunks."""
    if k == 2:
        offers = _lowest_offers(clusters.labels, known, clusters.nodes.sampled(1 / k))
        return grow_balls(k, clusters, offers.arcs)
    stops = np.cumsum([len(chunk) for chunk in known.chunks], dtype=np.int64).tolist()
    spans = [slice(*bounds) for bounds in pairwise([0, *stops])]
    ends = np.empty((2, stops[-1] if stops else 0), np.int64)
    for span, some in zip(spans, known.map(lambda arcs: arcs[:2]), strict=True):
        ends[:, span] = some
    grown, is_on_path = _balls_along(k, clusters, *ends)
    chunks = zip(known.chunks, spans, strict=True)
    paths = [edges_in(chunk.filter(is_on_path[span])) for chunk, span in chunks]
    return replace(grown, trees=(Edges.concatenate(paths),))


def _balls_along(
    k: int, clusters: Clusters, tails: Integers, heads: Integers
) -> tuple[Clusters, Flags]:
    """Returns the clusters of `grow_balls` without their trees, and which arcs make up those."""
    size = len(clusters.nodes)
    levels = np.zeros(size, np.int64)
    for level in range(1, k):
        levels += clusters.nodes.sampled(level / k)
    reach = 2**levels - 1
    if k > 2:
        # The nodes that no center reaches form stars, since one edge can then link two stars.
        reach = np.maximum(reach, 1)
    balls = balls_of(Graph(size, tails, heads, np.broadcast_to(1.0, len(tails))), reach)

    # The clusters are numbered by level, and within a level by center.
    centers = np.flatnonzero(np.bincount(balls.centers))
    numbers = np.empty(size, np.int64)
    numbers[centers[np.argsort(levels[centers], kind="stable")]] = np.arange(len(centers))
    labels = numbers[balls.centers]
    radii = np.zeros(size, np.int64)
    np.maximum.at(radii, labels, balls.depths)
    return replace(clusters, rounds=(labels,), radii=(radii,)), balls.is_on_path
