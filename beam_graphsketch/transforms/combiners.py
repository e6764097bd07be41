"""Sketches as CombineFns, keyed by a block of vertices or by one vertex."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from beam_graphsketch.algorithms.connectivity.certificates_insert_only import (
    CertificateStore,
    Chooser,
    certificate_of,
)
from beam_graphsketch.algorithms.connectivity.components import ConnectivitySketch
from beam_graphsketch.algorithms.framework.stages import answer_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import CertificateKind, check_choice
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate, as_update, checked_updates
from beam_graphsketch.transforms.coders import SketchCoder, coded


def template_of(sketch: Accumulator | None) -> Accumulator:
    """An empty sketch like the one given, or the default one."""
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
        self.with_input_types(Any).with_output_types(coded(self._template))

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

    A CombineFn does not see its key, so the vertex is the `src` of each update. This is the block
    of size one, with the same bytes; at one element for each end of an update it is far slower.
    """


class SparseCertificateFn(BlockCombineFn):
    """Keeps a sparse certificate of a log without deletions: `updates | CombineGlobally(this)`.

    An input is an Arrow batch or a row of updates, and the output is a `Subgraph`. Under
    `CombinePerKey` each key has a graph of its own.

    Args:
        kind: What the certificate keeps: "forest" the components, "minimum-forest" a lightest
            spanning forest, "bipartite" the sides and odd cycles, "edge" cuts up to k, or "vertex"
            up to k disjoint paths. Or a function that is given an Arrow table of src, dst and
            weight, and returns True for each edge to keep; choosing from the union of two of its
            choices must be as good as choosing from all their edges.
        k: For "edge" and "vertex".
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
        return self._choosing(super().create_accumulator())

    def add_input(self, accumulator: Any, element: Any) -> Any:
        self._choosing(accumulator)
        if isinstance(element, Batch):
            accumulator.add_batch(element, both_ends=True)
        else:
            accumulator.add_row(as_update(element), both_ends=True)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        return super().merge_accumulators(map(self._choosing, accumulators))

    def compact(self, accumulator: Any) -> Any:
        self._choosing(accumulator).prune()
        return accumulator

    def extract_output(self, accumulator: Any) -> Any:
        return answer_of(self._choosing(accumulator), certificate_of, "error")

    def _choosing(self, accumulator: Any) -> Any:
        """A function is not among the bytes of an accumulator."""
        accumulator.chooser = self._chooser
        return accumulator


class KeyByVertex(beam.PTransform[Any, Any]):
    """Turns each update into `(vertex, update)` for both its ends, with `vertex` as the `src`."""

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return updates | beam.FlatMap(_both_ends).with_output_types(tuple[Any, EdgeUpdate])


def _both_ends(element: Any) -> Iterator[Any]:
    rows = checked_updates(element).to_pylist() if isinstance(element, Batch) else [element]
    for update in map(as_update, rows):
        for half in (update, update._replace(src=update.dst, dst=update.src)):
            # Beam has no deterministic encoding for so large an integer.
            is_huge = isinstance(half.src, int) and half.src >= 2**63
            yield str(half.src) if is_huge else half.src, half
