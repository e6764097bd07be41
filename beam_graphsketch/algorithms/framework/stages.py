"""Describes an algorithm as a list of stages, independently of the engine that runs it.

The input of every algorithm is a *log* of edge insertions and deletions, and a *pass* is one
reading of the log. A `Stage` builds one *accumulator* from the log, and then decodes it. An
accumulator is a mergeable summary, usually a linear sketch, so workers can build it from any
batches of the log in any order. In a pipeline a stage runs as follows:

    batches of the log
        | route or prepare    rewrites each batch, on any worker (optional)
        | accumulate          adds the batch to the worker's own accumulator
        | shuffle and merge   adds up the accumulators by block, a range of vertex keys,
        |                     and cuts each block into fragments of limited size
        | reduce              shrinks each fragment, before it is sent on (optional)
        | decode              reads all the fragments, on one worker
    the context for the next stage, or the result

The *context*, a `PassContext`, is all that one stage hands to the next. It holds the numbering of
the vertices, the summary, the negative edges seen so far, and `last_result`, which is whatever the
previous `decode` returned. Bulky data that only the next `decode` needs goes into its `carried`.
The first stage's accumulator must see every vertex, since the numbering comes from it. The last
stage's `decode` returns the result of the algorithm.

A *route* makes an algorithm adaptive. It uses the context to decide what to sketch for each update,
for example only the edges that leave the clusters found so far. A route cannot start until the
previous stage is decoded, so each stage with a route costs a further pass, in which the context is
a side input. A stage without a route shares the first pass, and only its `decode` waits for the
previous stage. Such a stage can rewrite the updates with *prepare*, which gets no context. Both
functions see arbitrary batches, so they must treat an edge alike whenever it appears: otherwise a
deletion would not cancel its insertion.

A `decode` that already has the algorithm's result returns it as `Finished(result)`. The later
stages are then not decoded, and their passes are not made.

For example, breadth-first search (`distances/bfs.py`) has one stage per distance. The first
prepares the log so that only the edges at the source count, and decodes the vertices at distance 1.
Each later stage finds the distances so far in `last_result`, routes the edges between the frontier
and the unreached vertices into l0 samplers, and decodes the next frontier.

`run` executes a list of stages in this process, and is the shortest statement of these rules.
`transforms/engine/multi_pass.py` executes the same list in a Beam pipeline. Both are built on
`route_batch` and `decode_stage`.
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
_LastResult = TypeVar("_LastResult", covariant=True)


@dataclass(frozen=True)
class Finished(Generic[_LastResult]):
    """The algorithm's result, as any stage's `decode` may return it to skip the later stages."""

    result: _LastResult


@dataclass
class PassContext(Generic[_LastResult]):
    """What the stages so far have learned about the graph.

    The type parameter is the type of `last_result`. The `decode` of a first stage takes a
    `PassContext[None]`, and the functions of a later stage take a `PassContext[T]`, where T is what
    the previous `decode` returns. A function that does not read `last_result` can take a
    `PassContext[object]`, which accepts any context.

    A pipeline pickles the context and sends it to every worker, so it should stay small. A `decode`
    may add to `summary`, change `carried` and call `check_negatives`. All else must be treated as
    read-only, since a runner may call a function again with the same objects.
    """

    vertices: VertexIndex
    """The vertices that the first stage saw. It translates between ids and numbers from 0."""
    negative: Negative
    """Whether a negative edge, one deleted more often than inserted, is an error or is ignored."""
    summary: dict[str, Any]
    """The statistics that the result will report. Each stage gets a copy of the previous one's."""
    last_result: _LastResult
    """What the previous stage's `decode` returned, or None in the first stage."""
    negative_edges: Edges = field(default_factory=lambda: Edges.concatenate([]))
    """The negative edges that were ignored, each once, in the order in which they were seen."""
    carried: list[pa.Table] = field(default_factory=list)
    """Tables of a few megabytes each, which one `decode` leaves for the next.

    A pipeline shuffles them to that one worker, so a route or a `reduce` must not read them.
    """
    is_finished: bool = False
    """Whether a `decode` returned `Finished`. Then `last_result` is the algorithm's result."""

    @property
    def negatives(self) -> Integers:
        """The vertex pairs with a negative edge, sorted, each coded as lower * n + upper.

        Here n is the number of vertices. Edges of different weights between one pair give one code.
        """
        src = self.negative_edges.src
        dst = self.negative_edges.dst
        return np.unique(np.minimum(src, dst) * len(self.vertices) + np.maximum(src, dst))

    def check_negatives(self, edges: Edges) -> Edges:
        """Returns the edges without the negative ones, which are recorded in the context.

        Raises:
            NegativeMultiplicityError: If there is a negative edge and `negative` is "error".
        """
        if edges.counts.min(initial=0) >= 0:
            return edges
        negatives = edges.where(edges.counts < 0)
        if self.negative == "error":
            raise self.vertices.negative_edge_error(negatives)
        # Several stages may see the same edge.
        self.negative_edges = self.vertices.distinct([self.negative_edges, negatives])
        self.summary["negative_edges"] = len(self.negatives)
        return edges.where(edges.counts > 0)


class Stage(NamedTuple):
    """An accumulator, with the functions that feed it and decode it. See the module's docstring."""

    sketch: Accumulator
    """An empty accumulator, which gives the type and the parameters of the one to build."""
    decode: Callable[[PassContext[Any], Sequence[Any]], Any]
    """Takes the context and the fragments of the finished accumulator, in order of vertex key. It
    returns the next context's `last_result` or, in the last stage, the algorithm's result. Any
    stage may return `Finished`. It may empty the fragments, to free their memory."""
    route: Callable[[PassContext[Any], Edges], pa.Table] | None = None
    """Takes the context and a batch of the log, as `Edges` between numbered vertices, and returns
    the Arrow table to add to the accumulator in its place. The first stage cannot have a route."""
    both_ends: bool = True
    """Whether an update is added at both of its ends, or at its `src` alone."""
    prepare: Callable[[pa.Table], pa.Table] | None = None
    """Takes a validated batch of the log, with its original ids, and returns the Arrow table to add
    to the accumulator in its place. It is for a stage without a route."""
    reduce: Callable[[PassContext[Any], Any], Accumulator] | None = None
    """Takes the context and one fragment of a finished block, and returns a smaller accumulator for
    `decode` to receive in its place. Only a stage with a route can have one."""

    @property
    def uses_weights(self) -> bool:
        """Whether the log's weights reach an accumulator that uses them."""
        return self.sketch.uses_weights and self.prepare is not without_weights


def without_weights(updates: pa.Table) -> pa.Table:
    """A `prepare` for a result that needs no weights, from an accumulator that would keep them."""
    return updates.select([name for name in updates.column_names if name != "weight"])


def route_batch(stage: Stage, context: PassContext[object] | None, batch: Batch) -> Batch:
    """Returns what the stage adds to its accumulator for one batch of the log."""
    if stage.route and context:
        # If weights count, the first pass has already refused any zero.
        updates = checked_updates(batch, allows_zero_weight=True)
        return stage.route(context, context.vertices.edges_of_updates(updates))
    if stage.prepare:
        return stage.prepare(checked_updates(batch, allows_zero_weight=not stage.uses_weights))
    return batch


def decode_stage(
    stage: Stage,
    context: PassContext[Any] | None,
    fragments: Iterable[Accumulator],
    negative: Negative,
) -> PassContext[Any]:
    """Decodes the accumulator that a stage built.

    Args:
        stage: The stage whose `decode` is called.
        context: The context that the previous stage left, or None for the first stage.
        fragments: All fragments of the finished accumulator, in any order.
        negative: How to treat negative edges. Later stages take it from the context.

    Returns:
        A new context, whose `last_result` is what `decode` returned, taken out of any `Finished`.
    """
    check_choice("negative", negative, Negative)
    unordered = [fragment.for_decoder() for fragment in fragments]
    sketch_bytes = sum(fragment.sketch_bytes() for fragment in unordered)
    ordered = stage.sketch.in_key_order(unordered)
    stats = [fragment.stats() for fragment in ordered]
    if context is None:
        vertices = VertexIndex([fragment.flush() for fragment in ordered])
        summary = {
            "vertices": len(vertices),
            # Each update is counted at both of its ends.
            "updates": sum(counts["mentions"] for counts in stats) // 2,
            "passes": 1,
            "sketched_vertices": sum(counts["sketched_vertices"] for counts in stats),
            "seed": stage.sketch.parameters["seed"],
            "sketch_bytes": 0,
            "negative_edges": 0,
        }
        context = PassContext(vertices, negative, summary, None)
    context = replace(context, summary=context.summary.copy())
    context.summary["sketch_bytes"] += sketch_bytes
    if stage.route is not None:
        context.summary["passes"] += 1
    # Decode before copying the context, so that the copy has the negative edges that were seen.
    result = stage.decode(context, ordered)
    if isinstance(result, Finished):
        return replace(context, last_result=result.result, is_finished=True)
    return replace(context, last_result=result)


def decode_sketch(
    sketch: Accumulator,
    decode: Callable[[PassContext[None], Sequence[Any]], _Result],
    negative: Negative,
) -> _Result:
    """Decodes a sketch that is already in memory, as the only stage of an algorithm."""
    context = decode_stage(Stage(sketch, decode), None, [sketch], negative)
    return cast(_Result, context.last_result)


def run(stages: Sequence[Stage], log: Sequence[Batch], negative: Negative = "error") -> Any:
    """Runs the stages over a log in this process, without Beam, and returns their result."""
    context = None
    for stage in stages:
        sketch = stage.sketch.empty_like()
        for batch in log:
            sketch.add_batch(route_batch(stage, context, batch), stage.both_ends)
        if stage.reduce and context:
            sketch = stage.reduce(context, sketch)
        context = decode_stage(stage, context, [sketch], negative)
        if context.is_finished:
            break
    assert context
    return context.last_result
