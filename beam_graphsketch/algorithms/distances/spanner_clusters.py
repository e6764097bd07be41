"""The steps that the spanners with deletions share: clusters grow, and then are linked.

A cluster is named by its center, a node, and has a path of kept edges from each member to it. The
last pass keeps one edge, a link, from each node or whole cluster to each cluster next to it. The
stretch rests on the clusters' radii and on that pass, which gives an edge for every link or raises.
How the clusters were chosen can only make the spanner larger or smaller.

Of the sampled centers at hand, the one with the lowest coin is taken. So a dense region has a few
large clusters, which need fewer edges than the papers' many equal ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.distances.neighbor_recovery import Recovered
from beam_graphsketch.algorithms.distances.weight_classes import CENTER_HASH, Nodes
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

NONE = -1


class Arcs(NamedTuple):
    """Edges between nodes, in one direction."""

    tails: Integers
    heads: Integers
    edges: Edges

    @classmethod
    def of(cls, nodes: Nodes, edges: Edges, classes: Integers) -> "Arcs":
        """Without edges at a vertex that has none of their class in the end: they cancel."""
        arcs = cls(nodes.of(edges.src, classes), nodes.of(edges.dst, classes), edges)
        return arcs.where((arcs.tails | arcs.heads) >= 0)

    def where(self, flags: Flags) -> "Arcs":
        if flags.all():
            return self
        rows = np.flatnonzero(flags)
        return Arcs(self.tails[rows], self.heads[rows], self.edges.where(rows))

    def turned(self, flags: Flags) -> "Arcs":
        """With the flagged ones reversed."""
        swaps = [(self.tails ^ self.heads) * flags, (self.edges.src ^ self.edges.dst) * flags]
        edges = self.edges._replace(src=self.edges.src ^ swaps[1], dst=self.edges.dst ^ swaps[1])
        return Arcs(self.tails ^ swaps[0], self.heads ^ swaps[0], edges)


@dataclass(frozen=True)
class Clusters:
    nodes: Nodes
    rounds: tuple[Integers, ...]
    """After each round, every node's cluster; or NONE, from the round in which it found none."""
    radii: tuple[Integers, ...]
    """After each round, the most hops along `trees` from each cluster's center to a member."""
    trees: tuple[Edges, ...]
    """The edges along which the clusters grew."""
    multiplicity: float
    """Of all edges together, if weights are not kept."""

    @classmethod
    def singletons(cls, nodes: Nodes, multiplicity: float) -> "Clusters":
        """Every node is a cluster by itself."""
        radii = np.zeros(len(nodes), np.int64)
        return cls(nodes, (np.arange(len(nodes)),), (radii,), (), multiplicity)

    @property
    def labels(self) -> Integers:
        return self.rounds[-1]

    def after(self, labels: Integers, radii: Integers, tree: Edges) -> "Clusters":
        return replace(
            self,
            rounds=(*self.rounds, labels),
            radii=(*self.radii, radii),
            trees=(*self.trees, tree),
        )


def adopted(
    own: Integers, takers: Integers, offers: Integers, edges: Edges, is_sampled: Flags
) -> tuple[Integers, Edges]:
    """For each taker the lowest of its own center and those on offer if that is sampled, or NONE.

    Also gives, for each that took an offer, the edge that made it.
    """
    best = own.copy()
    np.minimum.at(best, takers, offers)
    best[~is_sampled[best]] = NONE
    rows = np.flatnonzero((offers == best[takers]) & (offers != own[takers]))
    chosen = np.full_like(own, -1)
    chosen[takers[rows]] = rows
    return best, edges.where(chosen[chosen >= 0])


def neighbor_config(class_width: int) -> IbltConfig:
    """For the first pass. A node's highest layer has about two edges, to its lowest neighbours."""
    return IbltConfig(BY_NEIGHBOR, cells_for(1), class_width, hash_index=CENTER_HASH)


def first_neighbors(
    context: PassContext[Any], blocks: Sequence[LayeredIblt]
) -> tuple[Clusters, Arcs]:
    """Every node as a cluster by itself, and arcs among which are those to its lowest neighbour."""
    vertices = context.vertices
    config = blocks[0].config

    def read(part: IbltArrays) -> tuple[Edges, Integers, Integers, float]:
        numbers = vertices.numbers_of_keys(part.keys)
        listed = vertices.edges_of_entries(np.repeat(numbers, part.degrees), part.entries)
        owners = np.repeat(numbers, part.heights)
        classes = -(part.layers // SUBLAYERS)
        is_top = (np.diff(owners, append=-1) != 0) | (np.diff(classes, append=0) != 0)
        rows = peeling.peel_alone(part.tables[is_top], owners[is_top], vertices.key_index, config)
        total = listed.counts.sum(dtype=float) + part.capacities.sum()
        return (
            Edges.concatenate([listed, Edges.of_rows(rows)]),
            owners[is_top],
            classes[is_top],
            total,
        )

    parts = [part for block in blocks for part in block.flushed_arrays()[0]] or [
        blocks[0].empty_arrays()
    ]
    found, owners, tabled_classes, totals = zip(*parallel_map(read, parts), strict=True)
    edges = context.check_negatives(Edges.concatenate(found))
    classes = classes_of(edges.payloads, config.class_width)
    members = np.concatenate([edges.src, *owners]), np.concatenate([classes, *tabled_classes])
    nodes = Nodes(vertices.key_index.keys, *members)
    return Clusters.singletons(nodes, sum(totals) / 2), Arcs.of(nodes, edges, classes)


def known_neighbors(
    context: PassContext[Any], known: Recovered, width: int
) -> tuple[Clusters, Arcs]:
    """Like `first_neighbors`, with one arc for every known edge, which leads to its lower end."""
    edges = known.edges
    classes = classes_of(edges.payloads, width)
    nodes = Nodes(
        context.vertices.key_index.keys,
        np.concatenate([edges.src, edges.dst, known.unread_vertices]),
        np.concatenate([classes, classes, known.unread_classes]),
    )
    arcs = Arcs.of(nodes, edges, classes)
    return Clusters.singletons(nodes, known.multiplicity), arcs.turned(arcs.tails < arcs.heads)


def group_of(first: Integers, second: Integers) -> Integers:
    return first << 32 | second


@dataclass(frozen=True)
class Links:
    """Sorts edges into the groups of which the last pass keeps one edge each."""

    clusters: Clusters
    labels: Integers
    """A row for each round, in which the larger clusters have the lower labels."""
    radii: Integers
    """The radius of the cluster that has each of those labels."""
    last_rounds: Integers

    @classmethod
    def of(cls, clusters: Clusters) -> "Links":
        size = len(clusters.nodes)
        rows = []
        radii = []
        for at, labels in enumerate(clusters.rounds):
            sizes = np.bincount(labels[labels != NONE], minlength=size)
            by_size = np.argsort(-sizes, kind="stable")
            ranks = np.empty(size, np.int64)
            ranks[by_size] = np.arange(size)
            rows.append(ranks[labels] + at * size)
            radii.append(clusters.radii[at][by_size])
        last_rounds = sum((labels != NONE for labels in clusters.rounds[1:]), np.zeros(size, int))
        without_rounds = replace(clusters, rounds=(), radii=())
        return cls(without_rounds, np.concatenate(rows), np.concatenate(radii), last_rounds)

    def groups(self, arcs: Arcs, hops: int) -> tuple[Edges, Integers, Integers]:
        """The edges between clusters, the group of each, and the hops that it needs in trees.

        Any edge of a group joins the ends of any other, with that many edges of the trees and with
        at most `hops` edges in all. A group holds the edges between two clusters if their radii
        allow it, and otherwise those from one node to one cluster.
        """
        arcs, own, other = self.sides(arcs)
        through_other = 2 * self.radii[other]
        through_both = through_other + 2 * self.radii[own]
        is_pair = through_both < hops
        # Clusters are numbered after the nodes, so that the two kinds of group stay apart.
        groups = group_of(np.where(is_pair, len(self.last_rounds) + own, arcs.tails), other)
        tree_hops = np.where(is_pair, through_both, through_other)
        rows = np.flatnonzero(own != other)
        return arcs.edges.where(rows), groups[rows], tree_hops[rows]

    def sides(self, arcs: Arcs) -> tuple[Arcs, Integers, Integers]:
        """The clusters of each arc's tail and head, in the last round in which both had one.

        The tail is then an end that found no cluster after that, and so is next to few; or else
        the end in the smaller cluster.
        """
        last = self.last_rounds[arcs.tails], self.last_rounds[arcs.heads]
        row = np.minimum(*last) * len(self.last_rounds)
        own = self.labels[row + arcs.tails]
        other = self.labels[row + arcs.heads]
        is_turned = (last[0] > last[1]) | (last[0] == last[1]) & (own < other)
        swap = (own ^ other) * is_turned
        return arcs.turned(is_turned), own ^ swap, other ^ swap
