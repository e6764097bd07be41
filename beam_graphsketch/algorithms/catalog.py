"""Every type of state that a pass can hold, and the kinds of sketch that can be saved."""

from typing import Any, NamedTuple

from beam_graphsketch.algorithms.certificates import CertificateSketch
from beam_graphsketch.algorithms.connectivity import ConnectivitySketch
from beam_graphsketch.algorithms.cut_sketch import CutSketch
from beam_graphsketch.algorithms.minimum_forest import MinimumForestSketch
from beam_graphsketch.algorithms.online_refinement import SparsifierStore, WeakEdgeStore
from beam_graphsketch.algorithms.online_spanner import SpannerStore
from beam_graphsketch.algorithms.sparse_certificates import CertificateStore
from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.groups import GroupSamplers
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.state import GraphState
from beam_graphsketch.sketches.sums import Sums
from beam_graphsketch.sketches.vertex import VertexSketches


class Kind(NamedTuple):
    type: type[VertexSketches[Any]]
    fixed: dict[str, Any]
    """The parameters that the kind decides."""


SAVED = {
    "components": Kind(ConnectivitySketch, {"weighted": False}),
    "forest": Kind(ConnectivitySketch, {"weighted": True}),
    "minimum-forest": Kind(MinimumForestSketch, {}),
    "bipartite": Kind(CertificateSketch, {"k": 1, "lightest": 1.0, "weighted": False}),
    "bridges": Kind(CertificateSketch, {"k": 2, "lightest": 1.0, "weighted": False}),
    "certificate": Kind(CertificateSketch, {}),
    "kcomponents": Kind(CertificateSketch, {}),
    "mincut": Kind(CutSketch, {}),
    "sparsify": Kind(CutSketch, {}),
}
"""By the command that each serves."""

STATES: set[type[GraphState]] = {
    *(kind.type for kind in SAVED.values()),
    *(
        CertificateStore,
        LayeredSketches,
        GroupSamplers,
        SpannerStore,
        SparsifierStore,
        WeakEdgeStore,
        Sums,
    ),
}
_BY_TAG = {state._TAG: state for state in STATES}


def decoded(payload: bytes | memoryview) -> GraphState:
    """The state of whichever type the bytes name."""
    return _BY_TAG[bytes(payload[:4])]._decode(payload)


def kind_of(sketch: GraphState) -> str:
    """The first that fits."""
    for name, kind in SAVED.items():
        if type(sketch) is kind.type and sketch.parameters | kind.fixed == sketch.parameters:
            return name
    raise InputError(
        "only a method that keeps one linear sketch can save it or use a saved one, such as"
        " 'simple' among the cut sparsifiers"
    )
