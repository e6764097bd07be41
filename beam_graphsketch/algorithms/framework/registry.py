"""Lists every accumulator type by its tag, and the kinds of sketch that can be saved.

Coders and saved files use the tag, the first four bytes of an encoded accumulator, to find the
class that reads the rest. A new accumulator type needs an entry in `ACCUMULATOR_TYPES`. A type is
imported only when it is first needed, since a job uses few of them.
"""

import importlib
from typing import Any, NamedTuple

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.accumulator import Accumulator

ACCUMULATOR_TYPES = {
    b"GSVS": "algorithms.connectivity.components.ConnectivitySketch",
    b"GSMF": "algorithms.connectivity.minimum_forest.MinimumForestSketch",
    b"GSKC": "algorithms.connectivity.certificates.CertificateSketch",
    b"GSCS": "algorithms.sparsifiers.cut_simple.CutSketch",
    b"GSSC": "algorithms.connectivity.certificates_insert_only.CertificateStore",
    b"GSRS": "algorithms.sparsifiers.cut_insert_only.SparsifierStore",
    b"GSWS": "algorithms.sparsifiers.cut_insert_only.WeakEdgeStore",
    b"GSSP": "algorithms.distances.spanner_insert_only.SpannerStore",
    b"GSLS": "sketches.iblt.sketch.LayeredIblt",
    b"GSIS": "sketches.iblt.samples.IndependentSamples",
    b"GSGS": "sketches.l0.group_sampling.GroupSamplers",
    b"GSSU": "sketches.dense_vector.DenseVector",
    b"GSTU": "algorithms.framework.accumulator_tuple.AccumulatorTuple",
}
"""The import path of each accumulator type, by the tag that its bytes start with."""


class Kind(NamedTuple):
    """A kind of saved sketch: an accumulator type with some of its parameters fixed."""

    tag: bytes
    fixed: dict[str, Any]
    """The parameters that every sketch of this kind has. The user chooses the others."""

    @property
    def type(self) -> Any:
        return accumulator_type(self.tag)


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
"""The kinds of sketch that can be saved, by the name of the command that each one answers.

Among kinds with the same tag, those with more fixed parameters come first: see `kinds_of`.
"""


def with_fixed(kind: str, chosen: dict[str, Any]) -> dict[str, Any]:
    """Returns the user's `chosen` arguments together with those that the kind fixes.

    Raises:
        InputError: If a chosen argument, other than None, contradicts a fixed one.
    """
    fixed = SAVED[kind].fixed
    for name in sorted(fixed.keys() & chosen.keys()):
        if chosen[name] not in (None, fixed[name]):
            raise InputError(f"a sketch for {kind} always has a {name} of {fixed[name]!r}")
    return chosen | fixed


def accumulator_type(tag: bytes) -> type[Accumulator]:
    """Imports and returns the accumulator type that has this tag."""
    module, _, name = f"beam_graphsketch.{ACCUMULATOR_TYPES[tag]}".rpartition(".")
    found: type[Accumulator] = getattr(importlib.import_module(module), name)
    return found


def decoded(payload: bytes | memoryview) -> Accumulator:
    """Reads the bytes of `Accumulator.encode`, as the type that their tag names."""
    return accumulator_type(bytes(payload[:4])).decode(payload)


def kinds_of(sketch: Accumulator) -> list[str]:
    """Returns every name of the first, and so most specific, kind in `SAVED` that fits a sketch.

    Raises:
        InputError: If the sketch is of no kind that can be saved.
    """
    for kind in SAVED.values():
        if kind.tag == sketch.TAG and kind.fixed.items() <= sketch.parameters.items():
            return [name for name, other in SAVED.items() if other == kind]
    raise InputError("only the sketches that docs/saved.md lists can be saved")


def kind_of(sketch: Accumulator) -> str:
    """Returns the name of the kind under which the sketch is saved."""
    return kinds_of(sketch)[0]
