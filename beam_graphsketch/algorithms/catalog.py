"""Every type of state that a pass can hold, and the kinds of sketch that can be saved.

A type is imported when it is first needed, since a job needs few of them.
"""

import importlib
from typing import Any, NamedTuple

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.state import GraphState

STATES = {
    b"GSVS": "algorithms.connectivity.ConnectivitySketch",
    b"GSMF": "algorithms.minimum_forest.MinimumForestSketch",
    b"GSKC": "algorithms.certificates.CertificateSketch",
    b"GSCS": "algorithms.cut_sketch.CutSketch",
    b"GSSC": "algorithms.sparse_certificates.CertificateStore",
    b"GSRS": "algorithms.online_refinement.SparsifierStore",
    b"GSWS": "algorithms.online_refinement.WeakEdgeStore",
    b"GSSP": "algorithms.online_spanner.SpannerStore",
    b"GSLS": "sketches.layered.LayeredSketches",
    b"GSGS": "sketches.groups.GroupSamplers",
    b"GSSU": "sketches.sums.Sums",
    b"GSTU": "algorithms.state_tuple.StateTuple",
}
"""By the tag that their bytes start with."""


class Kind(NamedTuple):
    tag: bytes
    fixed: dict[str, Any]
    """The parameters that the kind decides."""

    @property
    def type(self) -> Any:
        return state_type(self.tag)


SAVED = {
    "components": Kind(b"GSVS", {"weighted": False}),
    "forest": Kind(b"GSVS", {"weighted": True}),
    "minimum-forest": Kind(b"GSMF", {}),
    "bipartite": Kind(b"GSKC", {"k": 1, "lightest": 1.0, "weighted": False}),
    "bridges": Kind(b"GSKC", {"k": 2, "lightest": 1.0, "weighted": False}),
    "certificate": Kind(b"GSKC", {}),
    "kcomponents": Kind(b"GSKC", {}),
    "mincut": Kind(b"GSCS", {}),
    "sparsify": Kind(b"GSCS", {}),
}
"""By the command that each serves."""


def with_fixed(kind: str, chosen: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a sketch of this kind. Those chosen must not contradict it."""
    fixed = SAVED[kind].fixed
    for name in sorted(fixed.keys() & chosen.keys()):
        if chosen[name] not in (None, fixed[name]):
            raise InputError(f"a sketch for {kind} always has a {name} of {fixed[name]!r}")
    return chosen | fixed


def state_type(tag: bytes) -> type[GraphState]:
    module, _, name = f"beam_graphsketch.{STATES[tag]}".rpartition(".")
    found: type[GraphState] = getattr(importlib.import_module(module), name)
    return found


def decoded(payload: bytes | memoryview) -> GraphState:
    """The state of whichever type the bytes name."""
    return state_type(bytes(payload[:4]))._decode(payload)


def kinds_of(sketch: GraphState) -> list[str]:
    """The names of the most particular kind that fits."""
    for kind in SAVED.values():
        if kind.tag == sketch._TAG and sketch.parameters | kind.fixed == sketch.parameters:
            return [name for name, other in SAVED.items() if other == kind]
    raise InputError("only the sketches that docs/saved.md lists can be saved")


def kind_of(sketch: GraphState) -> str:
    """The name that is saved."""
    return kinds_of(sketch)[0]
