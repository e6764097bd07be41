"""Sketches as CombineFns, keyed by a block of vertices or by one vertex."""

import uuid
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import apache_beam as beam

from beam_graphsketch.algorithms.connectivity.certificates_insert_only import (
    CertificateStore,
    Chooser,
    certificate_of,
)
from beam_graphsketch.algorithms.connectivity.components import ConnectivitySketch
from beam_graphsketch.algorithms.framework.stages import decode_sketch
from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import CertificateKind, check_choice
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ids.typed_ids import name_of
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate, as_update, checked_updates
from beam_graphsketch.transforms.coders import SketchCoder, register_sketch_coder


def template_of(sketch: Accumulator | None) -> Accumulator:
    """Returns an empty sketch with the type and parameters of `sketch`, or the default sketch."""
    if not isinstance(sketch, Accumulator | None):
        raise InputError(f"give a sketch of a graph, such as ConnectivitySketch(), not {sketch!r}")
    return ConnectivitySketch() if sketch is None else sketch.empty_like()


class BlockCombineFn(beam.CombineFn):
    """Adds up the sketch of a block of vertices: `updates | KeyByBlock() | CombinePerKey(this)`.

    An input is a sketch, or an Arrow batch or a row of updates. Each update is added to the sketch
    of its `src` alone, so it must also be sent, reversed, to the key of its `dst`. The output is
    a sketch, and the outputs of all keys merge into the sketch of the graph.

    Args:
        sketch: A sketch whose type and parameters to use; `ConnectivitySketch()` by default.
    """

    def __init__(self, sketch: Accumulator | None = None) -> None:
        super().__init__()
        self._template = template_of(sketch)
        self.with_input_types(Any).with_output_types(register_sketch_coder(self._template))

    def create_accumulator(self) -> Any:
        return self._template.empty_like()

    def add_input(self, accumulator: Any, element: Any) -> Any:
        if isinstance(element, Accumulator):
            accumulator.merge(element)
        elif isinstance(element, Batch):
            accumulator.add_batch(element, both_ends=False)
        else:
            accumulator.add_row(as_update(element), both_ends=False)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        remaining = iter(accumulators)
        total = next(remaining, None) or self.create_accumulator()
        for accumulator in remaining:
            total.merge(accumulator)
        return total

    def extract_output(self, accumulator: Any) -> Any:
        return accumulator.copy()

    def get_accumulator_coder(self) -> SketchCoder:
        return SketchCoder(type(self._template))


class VertexCombineFn(BlockCombineFn):
    """Adds up the sketch of one vertex: `updates | KeyByVertex() | CombinePerKey(this)`.

    A CombineFn does not see its key, so the vertex is the `src` of each update. The result has the
    same bytes as a block that holds only this vertex. It is far slower than `BlockCombineFn`,
    because each end of each update is an element of its own.
    """


class SparseCertificateFn(BlockCombineFn):
    """Keeps a sparse certificate of a log without deletions: `updates | CombineGlobally(this)`.

    An input is an Arrow batch or a row of updates, and the output is a `Subgraph`. Under
    `CombinePerKey` each key has a graph of its own.

    Args:
        kind: What the certificate preserves: "forest" the components, "minimum-forest" a minimum
            spanning forest, "bipartite" the two sides or an odd cycle, "edge" all cuts of up to k
            edges, and "vertex" up to k vertex-disjoint paths between any two vertices. It may also
            be a function that takes an Arrow table of src, dst and weight, and returns True for
            each edge to keep. Applied to the union of two of its own outputs, that function must
            give as good a certificate as it would from all their edges.
        k: The connectivity to preserve, for the kinds "edge" and "vertex".
    """

    def __init__(self, kind: CertificateKind | Chooser = "forest", k: int = 1) -> None:
        self._chooser = kind if callable(kind) else None
        if self._chooser is None:
            check_choice("kind", kind, CertificateKind)
        if k != 1 and kind not in ("edge", "vertex"):
            raise InputError("k is for the kinds 'edge' and 'vertex'")
        super().__init__(CertificateStore(None if callable(kind) else kind, k))
        self.with_output_types(Any)

    def create_accumulator(self) -> Any:
        return self._with_chooser(super().create_accumulator())

    def add_input(self, accumulator: Any, element: Any) -> Any:
        self._with_chooser(accumulator)
        if isinstance(element, Batch):
            accumulator.add_batch(element, both_ends=True)
        else:
            accumulator.add_row(as_update(element), both_ends=True)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        return super().merge_accumulators(map(self._with_chooser, accumulators))

    def compact(self, accumulator: Any) -> Any:
        self._with_chooser(accumulator).prune()
        return accumulator

    def extract_output(self, accumulator: Any) -> Any:
        return decode_sketch(self._with_chooser(accumulator), certificate_of, "error")

    def _with_chooser(self, accumulator: Any) -> Any:
        """Attaches the user's function, which an accumulator loses when it is encoded."""
        accumulator.chooser = self._chooser
        return accumulator


class KeyByVertex(beam.PTransform[Any, Any]):
    """Turns each update into `(vertex, update)` for both its ends, with `vertex` as the `src`."""

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return updates | beam.FlatMap(_both_ends).with_output_types(tuple[Any, EdgeUpdate])


def _both_ends(element: Any) -> Iterator[Any]:
    rows = [element]
    if isinstance(element, Batch):
        rows = checked_updates(element, allows_zero_weight=True).to_pylist()
    for update in map(as_update, rows):
        reversed_update = update._replace(src=update.dst, dst=update.src)
        for directed in (update, reversed_update):
            yield _key_of(directed.src), directed


def _key_of(vertex: Any) -> Any:
    """Returns the id itself, or its name if Beam has no deterministic encoding for it."""
    is_huge = isinstance(vertex, int) and vertex >= 2**63
    return name_of(vertex) if is_huge or isinstance(vertex, uuid.UUID | Decimal) else vertex
