"""An algorithm as a chain of stages, each of which sketches the log and decodes what it got.

Nothing here knows of Beam. `transforms/chains.py` runs the same stages in a pipeline.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa

from beam_graphsketch.parameters import Negative, check_choice
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.ingest.updates import Batch, checked_updates

_Result = TypeVar("_Result")


@dataclass
class PassContext(Generic[_Result]):
    """What the stages so far have learned."""

    vertices: VertexIndex
    negative: Negative
    summary: dict[str, Any]
    last_result: _Result
    """What the last stage's `decode` returned."""
    negative_edges: Edges = field(default_factory=lambda: Edges.concatenate([]))
    """Those that were ignored, each once, in the order in which they were seen."""

    @property
    def negatives(self) -> Integers:
        """The pairs that have a negative edge, each as lower end * vertices + upper end."""
        src, dst, _, _ = self.negative_edges
        return np.unique(np.minimum(src, dst) * len(self.vertices) + np.maximum(src, dst))

    def check_negatives(self, edges: Edges) -> Edges:
        """Without negative edges, which are refused or counted."""
        if edges.counts.min(initial=0) >= 0:
            return edges
        negatives = edges.where(edges.counts < 0)
        if self.negative == "error":
            raise self.vertices.refusal(negatives)
        # Several stages may see the same edge.
        self.negative_edges = self.vertices.distinct([self.negative_edges, negatives])
        self.summary["negative_edges"] = len(self.negatives)
        return edges.where(edges.counts > 0)


class Stage(NamedTuple):
    sketch: Accumulator
    """An empty one, to tell the type and the parameters."""
    decode: Callable[[PassContext[Any], Sequence[Any]], Any]
    """Turns the pieces of the sketch into a plan for the next stage, or into the result."""
    route: Callable[[PassContext[Any], Edges], pa.Table] | None = None
    """Gives the updates to sketch in place of the log's. That takes a further pass, whereas a stage
    without a route shares the first."""
    both_ends: bool = True
    """Whether an update goes to both its ends, or to its `src` alone."""
    prepare: Callable[[pa.Table], pa.Table] | None = None
    """Like a route, for a stage of the first pass: it is given checked updates, and no findings."""
    reduce: Callable[[PassContext[Any], Any], Accumulator] | None = None
    """Shrinks a piece of a finished block, on the worker that added it up. It needs a route."""


def routed(stage: Stage, context: PassContext[Any] | None, batch: Batch) -> Batch:
    """The updates that the stage sketches in place of these."""
    if stage.route and context:
        return stage.route(context, context.vertices.edges_of_updates(checked_updates(batch)))
    return stage.prepare(checked_updates(batch)) if stage.prepare else batch


def decoded(
    stage: Stage,
    context: PassContext[Any] | None,
    pieces: Iterable[Accumulator],
    negative: Negative,
) -> PassContext[Any]:
    """The findings after this stage, given those before it."""
    check_choice("negative", negative, Negative)
    listed = list(pieces)
    size = sum(piece.state_bytes() for piece in listed)
    blocks = stage.sketch.in_key_order(listed)
    figures = [block.stats() for block in blocks]
    if context is None:
        vertices = VertexIndex([block.flush() for block in blocks])
        summary = {
            "vertices": len(vertices),
            "updates": sum(one["mentions"] for one in figures) // 2,
            "passes": 1,
            "sketched_vertices": sum(one["sketched_vertices"] for one in figures),
            "seed": stage.sketch.parameters["seed"],
            "sketch_bytes": 0,
            "negative_edges": 0,
        }
        context = PassContext(vertices, negative, summary, None)
    context = replace(context, summary=context.summary.copy())
    context.summary["sketch_bytes"] += size
    context.summary["passes"] += stage.route is not None
    return replace(context, last_result=stage.decode(context, blocks))


def answer_of(sketch: Accumulator, decode: Callable[..., _Result], negative: Negative) -> _Result:
    """What one stage makes of a sketch that is at hand."""
    return cast(_Result, decoded(Stage(sketch, decode), None, [sketch], negative).last_result)


def run(stages: Sequence[Stage], log: Sequence[Batch], negative: Negative = "error") -> Any:
    """The result of a chain, in this process."""
    context = None
    for stage in stages:
        sketch = stage.sketch.empty_like()
        for batch in log:
            sketch.add_batch(routed(stage, context, batch), stage.both_ends)
        if stage.reduce and context:
            sketch = stage.reduce(context, sketch)
        context = decoded(stage, context, [sketch], negative)
    assert context
    return context.last_result
