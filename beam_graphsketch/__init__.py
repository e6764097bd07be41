"""Graph sketches for Apache Beam: answers about a log of edge insertions and deletions.

The names below are the public interface; the subpackages are internal. Each name is loaded on first
use, so the sketches need no Beam, and the command's help needs neither Beam nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beam_graphsketch.algorithms.connectivity.certificates import (
        CertificateSketch as CertificateSketch,
    )
    from beam_graphsketch.algorithms.connectivity.components import (
        ConnectivitySketch as ConnectivitySketch,
    )
    from beam_graphsketch.algorithms.connectivity.minimum_forest import (
        MinimumForestSketch as MinimumForestSketch,
    )
    from beam_graphsketch.algorithms.distances.bfs import VertexDistance as VertexDistance
    from beam_graphsketch.algorithms.distances.bounds import Bounds as Bounds
    from beam_graphsketch.algorithms.distances.bounds import PairDistance as PairDistance
    from beam_graphsketch.algorithms.distances.oracle import DistanceOracle as DistanceOracle
    from beam_graphsketch.algorithms.expanders.decomposition import VertexCluster as VertexCluster
    from beam_graphsketch.algorithms.sparsifiers.cut_simple import CutSketch as CutSketch
    from beam_graphsketch.algorithms.subgraph_fraction import PatternFraction as PatternFraction
    from beam_graphsketch.errors import DecodeError as DecodeError
    from beam_graphsketch.errors import GraphSketchError as GraphSketchError
    from beam_graphsketch.errors import InputError as InputError
    from beam_graphsketch.errors import NegativeMultiplicityError as NegativeMultiplicityError
    from beam_graphsketch.graphs.results.types import Components as Components
    from beam_graphsketch.graphs.results.types import EdgeStrength as EdgeStrength
    from beam_graphsketch.graphs.results.types import Partition as Partition
    from beam_graphsketch.graphs.results.types import Subgraph as Subgraph
    from beam_graphsketch.graphs.results.types import VertexComponent as VertexComponent
    from beam_graphsketch.graphs.results.types import VertexSide as VertexSide
    from beam_graphsketch.graphs.results.types import WeightedEdge as WeightedEdge
    from beam_graphsketch.io.edges.read_edges import ReadEdges as ReadEdges
    from beam_graphsketch.io.edges.splits import RejectedRow as RejectedRow
    from beam_graphsketch.io.saved.transforms import ReadSketch as ReadSketch
    from beam_graphsketch.io.saved.transforms import WriteSketch as WriteSketch
    from beam_graphsketch.io.tables.write_table import WriteTable as WriteTable
    from beam_graphsketch.sketches.ingest.updates import EdgeUpdate as EdgeUpdate
    from beam_graphsketch.sketches.vectors import L0Sampler as L0Sampler
    from beam_graphsketch.sketches.vectors import SparseRecovery as SparseRecovery
    from beam_graphsketch.transforms.combiners import BlockCombineFn as BlockCombineFn
    from beam_graphsketch.transforms.combiners import KeyByVertex as KeyByVertex
    from beam_graphsketch.transforms.combiners import SparseCertificateFn as SparseCertificateFn
    from beam_graphsketch.transforms.combiners import VertexCombineFn as VertexCombineFn
    from beam_graphsketch.transforms.engine.sketch_pass import KeyByBlock as KeyByBlock
    from beam_graphsketch.transforms.engine.sketch_pass import SketchPass as SketchPass
    from beam_graphsketch.transforms.event_time import AtEventTime as AtEventTime
    from beam_graphsketch.transforms.queries.connectivity import (
        ConnectedComponents as ConnectedComponents,
    )
    from beam_graphsketch.transforms.queries.connectivity import (
        RunningComponents as RunningComponents,
    )
    from beam_graphsketch.transforms.queries.connectivity import SpanningForest as SpanningForest
    from beam_graphsketch.transforms.queries.cuts import Bipartition as Bipartition
    from beam_graphsketch.transforms.queries.cuts import Bridges as Bridges
    from beam_graphsketch.transforms.queries.cuts import (
        ConnectivityCertificate as ConnectivityCertificate,
    )
    from beam_graphsketch.transforms.queries.cuts import CutSparsifier as CutSparsifier
    from beam_graphsketch.transforms.queries.cuts import (
        KConnectedComponents as KConnectedComponents,
    )
    from beam_graphsketch.transforms.queries.cuts import MinCut as MinCut
    from beam_graphsketch.transforms.queries.distances import AdditiveSpanner as AdditiveSpanner
    from beam_graphsketch.transforms.queries.distances import (
        BreadthFirstLayers as BreadthFirstLayers,
    )
    from beam_graphsketch.transforms.queries.distances import Diameter as Diameter
    from beam_graphsketch.transforms.queries.distances import Distances as Distances
    from beam_graphsketch.transforms.queries.distances import Girth as Girth
    from beam_graphsketch.transforms.queries.distances import Spanner as Spanner
    from beam_graphsketch.transforms.queries.expanders import (
        ExpanderDecomposition as ExpanderDecomposition,
    )
    from beam_graphsketch.transforms.queries.expanders import (
        PowerCutSparsifier as PowerCutSparsifier,
    )
    from beam_graphsketch.transforms.queries.spectral import (
        SpectralSparsifier as SpectralSparsifier,
    )
    from beam_graphsketch.transforms.queries.subgraphs import SubgraphFraction as SubgraphFraction

__version__ = "0.1.0"

_NAMES = {
    "algorithms.distances.bfs": ["VertexDistance"],
    "algorithms.connectivity.certificates": ["CertificateSketch"],
    "algorithms.connectivity.components": ["ConnectivitySketch"],
    "algorithms.sparsifiers.cut_simple": ["CutSketch"],
    "algorithms.distances.bounds": ["Bounds", "PairDistance"],
    "algorithms.expanders.decomposition": ["VertexCluster"],
    "algorithms.connectivity.minimum_forest": ["MinimumForestSketch"],
    "algorithms.distances.oracle": ["DistanceOracle"],
    "algorithms.subgraph_fraction": ["PatternFraction"],
    "errors": ["DecodeError", "GraphSketchError", "InputError", "NegativeMultiplicityError"],
    "graphs.results.types": [
        "Components",
        "EdgeStrength",
        "Partition",
        "Subgraph",
        "VertexComponent",
        "VertexSide",
        "WeightedEdge",
    ],
    "io.edges.splits": ["RejectedRow"],
    "io.edges.read_edges": ["ReadEdges"],
    "io.saved.transforms": ["ReadSketch", "WriteSketch"],
    "io.tables.write_table": ["WriteTable"],
    "sketches.ingest.updates": ["EdgeUpdate"],
    "sketches.vectors": ["L0Sampler", "SparseRecovery"],
    "transforms.combiners": [
        "BlockCombineFn",
        "KeyByVertex",
        "SparseCertificateFn",
        "VertexCombineFn",
    ],
    "transforms.queries.connectivity": [
        "ConnectedComponents",
        "RunningComponents",
        "SpanningForest",
    ],
    "transforms.queries.cuts": [
        "Bipartition",
        "Bridges",
        "ConnectivityCertificate",
        "CutSparsifier",
        "KConnectedComponents",
        "MinCut",
    ],
    "transforms.queries.distances": [
        "AdditiveSpanner",
        "BreadthFirstLayers",
        "Diameter",
        "Distances",
        "Girth",
        "Spanner",
    ],
    "transforms.event_time": ["AtEventTime"],
    "transforms.queries.expanders": ["ExpanderDecomposition", "PowerCutSparsifier"],
    "transforms.engine.sketch_pass": ["KeyByBlock", "SketchPass"],
    "transforms.queries.spectral": ["SpectralSparsifier"],
    "transforms.queries.subgraphs": ["SubgraphFraction"],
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
