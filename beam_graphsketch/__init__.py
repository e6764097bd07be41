"""Graph sketches for Apache Beam: answers about a log of edge insertions and deletions.

The names below are the public interface; the subpackages are internal. Each name is loaded on first
use, so the sketches need no Beam, and the command's help needs neither Beam nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beam_graphsketch.algorithms.breadth_first import VertexDistance as VertexDistance
    from beam_graphsketch.algorithms.certificates import CertificateSketch as CertificateSketch
    from beam_graphsketch.algorithms.connectivity import ConnectivitySketch as ConnectivitySketch
    from beam_graphsketch.algorithms.cut_sketch import CutSketch as CutSketch
    from beam_graphsketch.algorithms.distances import Bounds as Bounds
    from beam_graphsketch.algorithms.distances import PairDistance as PairDistance
    from beam_graphsketch.algorithms.expanders import VertexCluster as VertexCluster
    from beam_graphsketch.algorithms.minimum_forest import (
        MinimumForestSketch as MinimumForestSketch,
    )
    from beam_graphsketch.algorithms.oracle import DistanceOracle as DistanceOracle
    from beam_graphsketch.algorithms.pattern_fractions import PatternFraction as PatternFraction
    from beam_graphsketch.errors import DecodeError as DecodeError
    from beam_graphsketch.errors import GraphSketchError as GraphSketchError
    from beam_graphsketch.errors import InputError as InputError
    from beam_graphsketch.errors import NegativeMultiplicityError as NegativeMultiplicityError
    from beam_graphsketch.graphs.results import Components as Components
    from beam_graphsketch.graphs.results import EdgeStrength as EdgeStrength
    from beam_graphsketch.graphs.results import Partition as Partition
    from beam_graphsketch.graphs.results import Subgraph as Subgraph
    from beam_graphsketch.graphs.results import VertexComponent as VertexComponent
    from beam_graphsketch.graphs.results import VertexSide as VertexSide
    from beam_graphsketch.graphs.results import WeightedEdge as WeightedEdge
    from beam_graphsketch.io.pieces import RejectedRow as RejectedRow
    from beam_graphsketch.io.reading import ReadEdges as ReadEdges
    from beam_graphsketch.io.saved import ReadSketch as ReadSketch
    from beam_graphsketch.io.saved import WriteSketch as WriteSketch
    from beam_graphsketch.io.writing import WriteTable as WriteTable
    from beam_graphsketch.sketches.updates import EdgeUpdate as EdgeUpdate
    from beam_graphsketch.sketches.vectors import L0Sampler as L0Sampler
    from beam_graphsketch.sketches.vectors import SparseRecovery as SparseRecovery
    from beam_graphsketch.transforms.combiners import BlockCombineFn as BlockCombineFn
    from beam_graphsketch.transforms.combiners import KeyByVertex as KeyByVertex
    from beam_graphsketch.transforms.combiners import SparseCertificateFn as SparseCertificateFn
    from beam_graphsketch.transforms.combiners import VertexCombineFn as VertexCombineFn
    from beam_graphsketch.transforms.connectivity import ConnectedComponents as ConnectedComponents
    from beam_graphsketch.transforms.connectivity import RunningComponents as RunningComponents
    from beam_graphsketch.transforms.connectivity import SpanningForest as SpanningForest
    from beam_graphsketch.transforms.cuts import Bipartition as Bipartition
    from beam_graphsketch.transforms.cuts import Bridges as Bridges
    from beam_graphsketch.transforms.cuts import ConnectivityCertificate as ConnectivityCertificate
    from beam_graphsketch.transforms.cuts import CutSparsifier as CutSparsifier
    from beam_graphsketch.transforms.cuts import KConnectedComponents as KConnectedComponents
    from beam_graphsketch.transforms.cuts import MinCut as MinCut
    from beam_graphsketch.transforms.distances import AdditiveSpanner as AdditiveSpanner
    from beam_graphsketch.transforms.distances import BreadthFirstLayers as BreadthFirstLayers
    from beam_graphsketch.transforms.distances import Diameter as Diameter
    from beam_graphsketch.transforms.distances import Distances as Distances
    from beam_graphsketch.transforms.distances import Girth as Girth
    from beam_graphsketch.transforms.distances import Spanner as Spanner
    from beam_graphsketch.transforms.event_time import AtEventTime as AtEventTime
    from beam_graphsketch.transforms.expanders import ExpanderDecomposition as ExpanderDecomposition
    from beam_graphsketch.transforms.expanders import PowerCutSparsifier as PowerCutSparsifier
    from beam_graphsketch.transforms.passes import KeyByBlock as KeyByBlock
    from beam_graphsketch.transforms.passes import SketchPass as SketchPass
    from beam_graphsketch.transforms.spectral import SpectralSparsifier as SpectralSparsifier
    from beam_graphsketch.transforms.subgraphs import SubgraphFraction as SubgraphFraction

__version__ = "0.1.0"

_NAMES = {
    "algorithms.breadth_first": ["VertexDistance"],
    "algorithms.certificates": ["CertificateSketch"],
    "algorithms.connectivity": ["ConnectivitySketch"],
    "algorithms.cut_sketch": ["CutSketch"],
    "algorithms.distances": ["Bounds", "PairDistance"],
    "algorithms.expanders": ["VertexCluster"],
    "algorithms.minimum_forest": ["MinimumForestSketch"],
    "algorithms.oracle": ["DistanceOracle"],
    "algorithms.pattern_fractions": ["PatternFraction"],
    "errors": ["DecodeError", "GraphSketchError", "InputError", "NegativeMultiplicityError"],
    "graphs.results": [
        "Components",
        "EdgeStrength",
        "Partition",
        "Subgraph",
        "VertexComponent",
        "VertexSide",
        "WeightedEdge",
    ],
    "io.pieces": ["RejectedRow"],
    "io.reading": ["ReadEdges"],
    "io.saved": ["ReadSketch", "WriteSketch"],
    "io.writing": ["WriteTable"],
    "sketches.updates": ["EdgeUpdate"],
    "sketches.vectors": ["L0Sampler", "SparseRecovery"],
    "transforms.combiners": [
        "BlockCombineFn",
        "KeyByVertex",
        "SparseCertificateFn",
        "VertexCombineFn",
    ],
    "transforms.connectivity": ["ConnectedComponents", "RunningComponents", "SpanningForest"],
    "transforms.cuts": [
        "Bipartition",
        "Bridges",
        "ConnectivityCertificate",
        "CutSparsifier",
        "KConnectedComponents",
        "MinCut",
    ],
    "transforms.distances": [
        "AdditiveSpanner",
        "BreadthFirstLayers",
        "Diameter",
        "Distances",
        "Girth",
        "Spanner",
    ],
    "transforms.event_time": ["AtEventTime"],
    "transforms.expanders": ["ExpanderDecomposition", "PowerCutSparsifier"],
    "transforms.passes": ["KeyByBlock", "SketchPass"],
    "transforms.spectral": ["SpectralSparsifier"],
    "transforms.subgraphs": ["SubgraphFraction"],
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        globals()[name] = value
        return value
