"""The quotient graph between clusters as a pass has measured it, and searches in that graph."""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.bottlenecks.intervals import Intervals
from beam_graphsketch.graphs.flow.minimum_cut import minimum_cut
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers

LARGEST_EIGENPROBLEM = 1500
"""The most clusters for which `extreme_forms` takes no more than a second or two."""
# This fraction of the degrees makes the Laplacian positive definite, well above its rounding
# errors.
_REGULARIZATION = 1e-10
# Several vectors from each end of the spectrum are tried, since remainders can spoil the best.
_VECTORS = 4


class Quotient(NamedTuple):
    """Bounds on the true capacities between clusters. `cluster_cuts` defines the terms."""

    src: Integers
    dst: Integers
    listed: Intervals
    """Per listed pair, the capacity between the clusters `src` and `dst`."""
    remainders: Intervals
    """Per cluster, its capacity to all clusters with which it is not listed."""

    @property
    def size(self) -> int:
        return len(self.remainders.lower)

    def lightest_cut(self) -> float:
        """Returns an upper bound on the minimum cut, from the minimum cut of the listed pairs."""
        if self.size < 2:
            return np.inf
        side = minimum_cut(self._known().where(self.listed.lower > 0))[1]
        unlisted = min(self.remainders.upper[side].sum(), self.remainders.upper[~side].sum())
        return float(self.listed.upper[side[self.src] != side[self.dst]].sum() + unlisted)

    def extreme_forms(self, result: Graph) -> tuple[Intervals, Floats]:
        """Returns the true quadratic forms and those of `result`, where they differ most.

        `result` is a graph on the clusters. The vectors are the extreme generalized eigenvectors of
        the two Laplacians. They reveal one wrong link in a ring of clusters, whereas every cut
        averages it with a second link.
        """
        import scipy.linalg

        known = self._known()
        degrees = known.degrees() + result.degrees()
        scales = 1 / np.sqrt(np.where(degrees > 0, degrees, 1))
        true = _laplacian(known, scales)
        kept = _laplacian(result, scales)
        # Against the sum of both, all eigenvalues lie between -1 and 1.
        metric = true + kept + _REGULARIZATION * np.eye(self.size)
        vectors = scipy.linalg.eigh(kept - true, metric)[1]
        if self.size > 2 * _VECTORS:
            vectors = np.hstack([vectors[:, :_VECTORS], vectors[:, -_VECTORS:]])
        vectors *= scales[:, None]
        vectors /= np.abs(vectors).max(axis=0)

        squares = (vectors[self.src] - vectors[self.dst]) ** 2
        # For any center c, (x - y)**2 is at most 2 * (x - c)**2 + 2 * (y - c)**2.
        spreads = 2 * (vectors - np.median(vectors, axis=0)) ** 2
        with np.errstate(invalid="ignore"):
            upper = self.listed.upper @ squares + self.remainders.upper @ spreads
        bounds = Intervals(self.listed.lower @ squares, np.where(np.isnan(upper), np.inf, upper))
        return bounds, result.weights @ (vectors[result.src] - vectors[result.dst]) ** 2

    def _known(self) -> Graph:
        """Returns the graph of the listed pairs, with the lower bounds as weights."""
        return Graph(self.size, self.src, self.dst, self.listed.lower)


def _laplacian(graph: Graph, scales: Floats) -> Floats:
    """Returns the dense Laplacian with rows and columns scaled. Edges must not be parallel."""
    matrix = np.diag(graph.degrees())
    matrix[graph.src, graph.dst] = -graph.weights
    matrix[graph.dst, graph.src] = -graph.weights
    return matrix * scales[:, None] * scales
