"""Every type of state that a pass can hold, and the kinds of sketch that can be saved.

A type is imported when it is first needed, since a job needs few of them.
"""

import importlib
from typing import Any, NamedTuple

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.accumulator import Accumulator

STATES = {
    b"GSVS": "algorithms.connectivity.components.ConnectivitySketch",
    b"GSMF": "algorithms.connectivity.minimum_forest.MinimumForestSketch",
    b"GSKC": "algorithms.connectivity.certificates.CertificateSketch",
    b"GSCS": "algorithms.sparsifiers.cut_simple.CutSketch",
    b"GSSC": "algorithms.connectivity.certificates_insert_only.CertificateStore",
    b"GSRS": "algorithms.sparsifiers.cut_insert_only.SparsifierStore",
    b"GSWS": "algorithms.sparsifiers.cut_insert_only.WeakEdgeStore",
    b"GSSP": "algorithms.distances.spanner_insert_only.SpannerStore",
    b"GSLS": "sketches.iblt.sketch.LayeredIblt",
    b"GSGS": "sketches.l0.group_sampling.GroupSamplers",
    b"GSSU": "sketches.dense_vector.DenseVector",
    b"GSTU": "algorithms.framework.accumulator_tuple.AccumulatorTuple",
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


def state_type(tag: bytes) -> type[Accumulator]:
    module, _, name = f"beam_graphsketch.{STATES[tag]}".rpartition(".")
    found: type[Accumulator] = getattr(importlib.import_module(module), name)
    return found


def decoded(payload: bytes | memoryview) -> Accumulator:
    """The state of whichever type the bytes name."""
    return state_type(bytes(payload[:4])).decode(payload)


def kinds_of(sketch: Accumulator) -> list[str]:
    """The names of the most particular kind that fits."""
    for kind in SAVED.values():
        if kind.tag == sketch.TAG and sketch.parameters | kind.fixed == sketch.parameters:
            return [name for name, other in SAVED.items() if other == kind]
    raise InputError("only the sketches that docs/saved.md lists can be saved")


def kind_of(sketch: Accumulator) -> str:
    """The name that is saved."""
    return kinds_of(sketch)[0]
