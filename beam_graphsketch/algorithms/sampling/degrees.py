"""The capacity at each vertex, which a layered sketch knows exactly unless edges are negative."""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats
from beam_graphsketch.sketches.edges import Edges

# What is left of a sum of floats when its terms cancel is below this share of them.
_ROUNDING_ERROR = 1e-12


class NetDegrees(NamedTuple):
    """Degrees from which the negative edges in the IBLTs are still subtracted."""

    values: Floats
    listed_negatives: Edges
    """The negative edges that one end lists exactly. They are left out of `values`."""

    @classmethod
    def of(cls, decoder: IbltDecoder) -> "NetDegrees":
        return cls(decoder.degrees(), decoder.listed_negatives())

    @property
    def lower_bounds(self) -> Floats:
        return np.maximum(self.values, 0)

    def of_present_edges(self, negatives: Graph) -> Floats:
        """Adds back the other negative edges, given an estimate of them with positive weights."""
        missing = negatives.degrees()
        degrees = self.values + missing
        return np.where(degrees > _ROUNDING_ERROR * missing, degrees, 0)
