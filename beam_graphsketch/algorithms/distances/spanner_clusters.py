"""What the spanners with deletions have in common: they grow clusters, and then link them.

A cluster is a set of nodes (see `weight_classes`). It is identified by its center, and the spanner
keeps a path from each member to that center. The last pass keeps one edge, a *link*, from each node
or whole cluster to each adjacent cluster. The stretch depends only on the radii of the clusters and
on that pass, which finds an edge for every link or raises `DecodeError`. The choice of clusters can
only make the spanner larger or smaller.

The papers let a node join any sampled center that it is offered. Here it joins the *lowest*, which
is the one with the lowest hash. So a dense region has a few large clusters, which need fewer links
than many clusters of equal size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.algorithms.distances.weight_classes import CENTER_HASH, Nodes
from beam_graphsketch.algorithms.framework.edge_chunks import narrowed
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.runtime.jit import Flags, Integers
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt import peeling
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.placement import (
    BY_NEIGHBOR,
    SUBLAYERS,
    IbltConfig,
    cells_for,
    classes_of,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

UNCLUSTERED = -1
"""The label of a node that found no cluster to join."""

# The number of a group has its owner above these bits, and its target in them.
_TARGET_BITS = 32


class Arcs(NamedTuple):
    """Directed edges between nodes, each with the edge between vertices that it stands for."""

    tails: Integers
    heads: Integers
    edges: Edges

    @classmethod
    def of(cls, nodes: Nodes, edges: Edges, classes: Integers) -> "Arcs":
        """Returns an arc for each edge, in its weight class.

        An edge is dropped if one of its ends has no node in that class. The first pass left no edge
        of the class at that vertex, so the updates of this edge cancel.
        """
        arcs = cls(nodes.of(edges.src, classes), nodes.of(edges.dst, classes), edges)
        has_both_nodes = (arcs.tails | arcs.heads) >= 0
        return arcs.where(has_both_nodes)

    def where(self, flags: Flags) -> "Arcs":
        if flags.all():
            return self
        rows = np.flatnonzero(flags)
        return Arcs(self.tails[rows], self.heads[rows], self.edges.where(rows))

    def reversed_where(self, flags: Flags) -> "Arcs":
        """Returns all arcs, with the flagged ones reversed."""
        tails, heads = _swapped_where(flags, self.tails, self.heads)
        src, dst = _swapped_where(flags, self.edges.src, self.edges.dst)
        return Arcs(tails, heads, self.edges._replace(src=src, dst=dst))


def _swapped_where(flags: Flags, first: Integers, second: Integers) -> tuple[Integers, Integers]:
    """Swaps by exclusive or, which needs no branch. This runs on every update of a pass."""
    difference = (first ^ second) * flags
    return first ^ difference, second ^ difference


@dataclass(frozen=True)
class Clusters:
    """The clusters of the nodes after each round of growth so far."""

    nodes: Nodes
    rounds: tuple[Integers, ...]
    """Per round, each node's cluster. A node that is `UNCLUSTERED` stays so in later rounds."""
    radii: tuple[Integers, ...]
    """Per round, the most hops along `trees` from each cluster's center to a member."""
    trees: tuple[Edges, ...]
    """The edges along which the clusters grew."""

    @classmethod
    def singletons(cls, nodes: Nodes) -> "Clusters":
        """Returns the clusters before the first round, when every node is its own."""
        labels = np.arange(len(nodes))
        radii = np.zeros(len(nodes), np.int64)
        return cls(nodes, rounds=(labels,), radii=(radii,), trees=())

    @property
    def labels(self) -> Integers:
        """Each node's cluster after the latest round."""
        return self.rounds[-1]

    def with_round(self, labels: Integers, radii: Integers, tree: Edges) -> "Clusters":
        """Returns a copy with one more round."""
        return replace(
            self,
            rounds=(*self.rounds, labels),
            radii=(*self.radii, radii),
            trees=(*self.trees, tree),
        )


def join_lowest_center(
    own_centers: Integers, joiners: Integers, offers: Integers, edges: Edges, is_sampled: Flags
) -> tuple[Integers, Edges]:
    """Moves each node, or each whole cluster, to the lowest center that it has or is offered.

    Args:
        own_centers: The present center of each node or cluster.
        joiners: For each edge, the node or cluster that it makes an offer to.
        offers: For each edge, the center that it offers.
        edges: The edges that make the offers.
        is_sampled: Whether each center is sampled in this round.

    Returns:
        The new center of each node or cluster, which is `UNCLUSTERED` if the lowest one is not
        sampled, and one edge for each offer that was accepted.
    """
    centers = own_centers.copy()
    np.minimum.at(centers, joiners, offers)
    centers[~is_sampled[centers]] = UNCLUSTERED
    accepted = np.flatnonzero((offers == centers[joiners]) & (offers != own_centers[joiners]))
    chosen_rows = np.full_like(own_centers, -1)
    chosen_rows[joiners[accepted]] = accepted
    return centers, edges.where(chosen_rows[chosen_rows >= 0])


def neighbor_config(class_width: int) -> IbltConfig:
    """Returns the configuration of the first pass's sketch.

    It sorts a node's edges into layers by the hash of the neighbour. The highest layer has about
    two edges, which lead to the lowest neighbours, so the smallest IBLT is enough.
    """
    return IbltConfig(BY_NEIGHBOR, cells_for(1), class_width, hash_index=CENTER_HASH)


class _TopLayers(NamedTuple):
    """What `first_neighbors` reads from one range of vertices."""

    edges: Edges
    """The edges that are listed exactly, and those peeled from each node's highest IBLT."""
    owners: Integers
    """The vertex of each node that has an IBLT."""
    classes: Integers
    """The weight class of each node that has an IBLT."""


def first_neighbors(
    context: PassContext[Any], blocks: Sequence[LayeredIblt]
) -> tuple[Clusters, Arcs]:
    """Decodes the first pass, and peels only the highest IBLT of each node.

    Returns:
        Singleton clusters, and arcs that include the one from each node to its lowest neighbour.
    """
    vertices = context.vertices
    config = blocks[0].config

    def read_top_layers(arrays: IbltArrays) -> _TopLayers:
        numbers = vertices.numbers_of_keys(arrays.keys)
        listed = vertices.edges_of_entries(np.repeat(numbers, arrays.degrees), arrays.entries)
        owners = np.repeat(numbers, arrays.heights)
        classes = -(arrays.layers // SUBLAYERS)
        is_top = (np.diff(owners, append=-1) != 0) | (np.diff(classes, append=0) != 0)
        rows = peeling.peel_alone(arrays.iblts[is_top], owners[is_top], vertices.key_index, config)
        edges = Edges.concatenate([listed, Edges.of_rows(rows)])
        return _TopLayers(edges, owners[is_top], classes[is_top])

    parts = [part for block in blocks for part in block.flushed_arrays()[0]]
    tops = list(parallel_map(read_top_layers, parts or [blocks[0].empty_arrays()]))
    edges = context.check_negatives(Edges.concatenate([top.edges for top in tops]))
    classes = classes_of(edges.payloads, config.class_width)
    nodes = Nodes(
        vertices.key_index.keys,
        np.concatenate([edges.src, *(top.owners for top in tops)]),
        np.concatenate([classes, *(top.classes for top in tops)]),
    )
    return Clusters.singletons(nodes), Arcs.of(nodes, edges, classes)


def group_of(owners: Integers, targets: Integers) -> Integers:
    """Numbers the group of edges from each owner, a node or a cluster, to each target."""
    return owners << _TARGET_BITS | targets


def owner_of(groups: Integers) -> Integers:
    """Returns the owners that `group_of` was given."""
    return groups >> _TARGET_BITS


class OrientedArcs(NamedTuple):
    """Arcs with the clusters of their ends, in the last round in which both ends had one."""

    arcs: Arcs
    tail_clusters: Integers
    head_clusters: Integers


class LinkGroups(NamedTuple):
    """Edges between different clusters, sorted into groups that each need one link."""

    edges: Edges
    groups: Integers
    tree_hops: Integers
    """The most edges of the clusters' trees on a path through a link of the edge's group."""


@dataclass(frozen=True)
class Links:
    """Sorts edges into groups. The last pass keeps one edge of each group, as its link.

    Every worker of that pass gets a copy, so the arrays have the narrowest types that will do.
    """

    labels: NDArray[Any]
    """The cluster of each node in each round, at the index round * number of nodes + node.

    No two rounds share a label. Within a round, larger clusters have lower labels.
    """
    radii: NDArray[Any]
    """The radius of each cluster, by its label."""
    last_rounds: NDArray[Any]
    """The last round in which each node had a cluster."""

    @classmethod
    def of(cls, clusters: Clusters) -> "Links":
        node_count = len(clusters.nodes)
        all_labels = []
        radii = []
        for round_number, labels in enumerate(clusters.rounds):
            sizes = np.bincount(labels[labels != UNCLUSTERED], minlength=node_count)
            by_size = np.argsort(narrowed(-sizes), kind="stable")
            ranks = np.empty(node_count, np.int64)
            ranks[by_size] = np.arange(node_count)
            all_labels.append(ranks[labels] + round_number * node_count)
            radii.append(clusters.radii[round_number][by_size])
        last_rounds = np.zeros(node_count, int)
        for labels in clusters.rounds[1:]:
            last_rounds += labels != UNCLUSTERED
        return cls(*map(narrowed, (np.concatenate(all_labels), np.concatenate(radii), last_rounds)))

    def groups(self, arcs: Arcs, stretch: int) -> LinkGroups:
        """Drops the arcs inside a cluster, and sorts the others into groups.

        Any edge of a group, together with the clusters' trees, joins the ends of any other edge of
        the group in at most `stretch` hops. A group holds all edges between two clusters if their
        radii allow that, and otherwise the edges from one node to one cluster.
        """
        arcs, tail_clusters, head_clusters = self.oriented(arcs)
        through_head = 2 * _taken(self.radii, head_clusters)
        through_both = through_head + 2 * _taken(self.radii, tail_clusters)
        links_whole_clusters = through_both < stretch
        # As owners, clusters are numbered after the nodes, so the two kinds of group stay apart.
        node_count = len(self.last_rounds)
        owners = np.where(links_whole_clusters, node_count + tail_clusters, arcs.tails)
        # These numbers are smaller than those of `group_of`, and so are stored in fewer bytes.
        groups = owners * len(self.radii) + head_clusters
        tree_hops = np.where(links_whole_clusters, through_both, through_head)
        rows = np.flatnonzero(tail_clusters != head_clusters)
        return LinkGroups(arcs.edges.where(rows), groups[rows], tree_hops[rows])

    def oriented(self, arcs: Arcs) -> OrientedArcs:
        """Directs each arc away from the end that is to own its link.

        That is the end that became unclustered first, since it is adjacent to few clusters. If
        neither did, it is the end in the smaller cluster.
        """
        tail_rounds = _taken(self.last_rounds, arcs.tails)
        head_rounds = _taken(self.last_rounds, arcs.heads)
        round_starts = np.minimum(tail_rounds, head_rounds) * len(self.last_rounds)
        tail_clusters = _taken(self.labels, round_starts + arcs.tails)
        head_clusters = _taken(self.labels, round_starts + arcs.heads)
        is_tie = tail_rounds == head_rounds
        is_reversed = (tail_rounds > head_rounds) | (is_tie & (tail_clusters < head_clusters))
        tail_clusters, head_clusters = _swapped_where(is_reversed, tail_clusters, head_clusters)
        return OrientedArcs(arcs.reversed_where(is_reversed), tail_clusters, head_clusters)


def _taken(narrow: NDArray[Any], rows: Integers) -> Integers:
    return narrow.take(rows).astype(np.int64)
