# Generated from beam_graphsketch/registry by `make generate`. Do not edit.
from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch
from beam_graphsketch.algorithms.connectivity.components import ConnectivitySketch
from beam_graphsketch.algorithms.connectivity.minimum_forest import MinimumForestSketch
from beam_graphsketch.algorithms.distances.bfs import VertexDistance
from beam_graphsketch.algorithms.distances.bounds import Bounds, PairDistance
from beam_graphsketch.algorithms.distances.oracle import DistanceOracle
from beam_graphsketch.algorithms.expanders.decomposition import VertexCluster
from beam_graphsketch.algorithms.sparsifiers.cut_simple import CutSketch
from beam_graphsketch.algorithms.subgraph_fraction import PatternFraction
from beam_graphsketch.errors import (
    DecodeError,
    GraphSketchError,
    InputError,
    NegativeMultiplicityError,
)
from beam_graphsketch.graphs.results.types import (
    Components,
    EdgeStrength,
    Partition,
    Subgraph,
    VertexComponent,
    VertexSide,
    WeightedEdge,
)
from beam_graphsketch.io.edges.read_edges import ReadEdges
from beam_graphsketch.io.edges.splits import RejectedRow
from beam_graphsketch.io.saved.transforms import ReadSketch, WriteSketch
from beam_graphsketch.io.tables.write_table import WriteTable
from beam_graphsketch.sketches.ingest.updates import EdgeUpdate
from beam_graphsketch.sketches.vectors import L0Sampler, SparseRecovery
from beam_graphsketch.transforms.combiners import (
    BlockCombineFn,
    KeyByVertex,
    SparseCertificateFn,
    VertexCombineFn,
)
from beam_graphsketch.transforms.engine.sketch_pass import KeyByBlock, SketchPass
from beam_graphsketch.transforms.event_time import AtEventTime
from beam_graphsketch.transforms.queries.connectivity import (
    ConnectedComponents,
    RunningComponents,
    SpanningForest,
)
from beam_graphsketch.transforms.queries.cuts import (
    Bipartition,
    Bridges,
    ConnectivityCertificate,
    CutSparsifier,
    KConnectedComponents,
    MinCut,
)
from beam_graphsketch.transforms.queries.distances import (
    AdditiveSpanner,
    BreadthFirstLayers,
    Diameter,
    Distances,
    Girth,
    Spanner,
)
from beam_graphsketch.transforms.queries.expanders import ExpanderDecomposition, PowerCutSparsifier
from beam_graphsketch.transforms.queries.spectral import SpectralSparsifier
from beam_graphsketch.transforms.queries.subgraphs import SubgraphFraction

__version__: str
__all__ = [
    "AdditiveSpanner",
    "AtEventTime",
    "Bipartition",
    "BlockCombineFn",
    "Bounds",
    "BreadthFirstLayers",
    "Bridges",
    "CertificateSketch",
    "Components",
    "ConnectedComponents",
    "ConnectivityCertificate",
    "ConnectivitySketch",
    "CutSketch",
    "CutSparsifier",
    "DecodeError",
    "Diameter",
    "DistanceOracle",
    "Distances",
    "EdgeStrength",
    "EdgeUpdate",
    "ExpanderDecomposition",
    "Girth",
    "GraphSketchError",
    "InputError",
    "KConnectedComponents",
    "KeyByBlock",
    "KeyByVertex",
    "L0Sampler",
    "MinCut",
    "MinimumForestSketch",
    "NegativeMultiplicityError",
    "PairDistance",
    "Partition",
    "PatternFraction",
    "PowerCutSparsifier",
    "ReadEdges",
    "ReadSketch",
    "RejectedRow",
    "RunningComponents",
    "SketchPass",
    "Spanner",
    "SpanningForest",
    "SparseCertificateFn",
    "SparseRecovery",
    "SpectralSparsifier",
    "Subgraph",
    "SubgraphFraction",
    "VertexCluster",
    "VertexCombineFn",
    "VertexComponent",
    "VertexDistance",
    "VertexSide",
    "WeightedEdge",
    "WriteSketch",
    "WriteTable",
]
