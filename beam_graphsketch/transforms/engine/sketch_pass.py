"""The pass: one reading of the log that leaves a sketch for each block of vertices.

    Arrow batches -> route (side inputs) -> sketch within a budget -> shuffle by block -> add up

In a batch, a GroupByKey brings each block's fragments together. In a stream, or under a trigger,
the stateful DoFns of `transforms/streaming/` do. An algorithm of several passes is a chain of
these, each with the previous one's result as a side input: see `multi_pass`.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import FixedWindows
from apache_beam.utils.timestamp import Duration

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import (
    DEFAULT_BLOCKS,
    DEFAULT_MEMORY_BUDGET,
    DEFAULT_STREAM_BLOCKS,
    MIN_MEMORY_BUDGET,
    block_bits,
    checked_integer,
)
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from beam_graphsketch.transforms.coders import register_sketch_coder, release
from beam_graphsketch.transforms.combiners import BlockCombineFn, template_of
from beam_graphsketch.transforms.engine.batching import batch_rows
from beam_graphsketch.transforms.engine.bundle_sketcher import (
    Blocks,
    Route,
    Select,
    Send,
    SketchBundle,
    fragments_of,
)
from beam_graphsketch.transforms.engine.message_routing import (
    KEYED_MESSAGE,
    MessageStream,
    to_messages,
)
from beam_graphsketch.transforms.engine.metrics import count_shuffled
from beam_graphsketch.transforms.engine.pane_token import NO_TOKEN
from beam_graphsketch.transforms.engine.windowing import (
    check_answerable,
    check_has_state,
    check_side_input,
    fires_once,
    is_batch,
    is_global,
    is_merging,
)
from beam_graphsketch.transforms.streaming import cumulative, manifests, multi_pane, single_pane


@dataclass(eq=False)
class KeyByBlock(beam.PTransform[Any, Any]):
    """Sketches each bundle, and yields `(block, partial sketch)` pairs for `BlockCombineFn`.

    The input holds rows, Arrow batches or sketches. Each window is sketched by itself. Beam fires
    triggers, merges sessions and drops late data for each key independently, which could separate
    the two ends of an edge. So with triggers, sessions or allowed lateness, all vertices go to
    block 0. `SketchPass` has no such limit.

    Args:
        sketch: A sketch whose type and parameters to use; `ConnectivitySketch()` by default.
        route: A function that is called as `route(batch, **views)` on each Arrow batch, and returns
            the updates to sketch instead. It must treat a deletion as it treats the insertion.
            Rows reach it as a batch with the columns src and dst, and with delta and weight if the
            rows have them.
        views: Side inputs such as `beam.pvalue.AsSingleton(...)`, by their parameter names in
            `route`. A side input that has sessions or triggers, or that never ends, is refused.
        blocks: The number of keys that the vertices are shuffled under, a power of two: 256 by
            default, or 32 for streams, sessions and triggers. One worker holds a whole block while
            it adds it up, so raise this for large graphs.
        memory_budget: The bytes of sketches and buffered updates that a worker process may hold.
            Beyond it they are emitted early, which shuffles more data and changes no answer.
    """

    sketch: Accumulator | None = None
    _: KW_ONLY
    route: Route | None = None
    views: Mapping[str, Any] = field(default_factory=dict)
    blocks: int | None = None
    memory_budget: int = DEFAULT_MEMORY_BUDGET

    def __post_init__(self) -> None:
        super().__init__()
        template_of(self.sketch)
        if self.blocks is not None:
            block_bits(self.blocks)
        checked_integer("memory_budget", self.memory_budget, MIN_MEMORY_BUDGET)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if is_merging(updates) or not fires_once(updates):
            return _sketch_bundles(self, updates, 1, _whole_blocks, _pair_type(self))
        blocks = _block_count(self, updates)
        return _sketch_bundles(self, updates, blocks, fragments_of, _pair_type(self))


class SketchPass(KeyByBlock):
    """Makes one pass over the updates, and yields `(block, sketch)` pairs that share no vertex.

    It takes the arguments of `KeyByBlock`. A large block comes as several fragments of about 4 MiB.
    Any windows and triggers are allowed, and the fragments of a pane hold both ends of the same
    updates. `AfterCount` counts bundles of updates, not updates.
    """

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        messages = fragment_messages(self, updates).unkeyed()
        return messages | "Unwrap" >> beam.FlatMap(_pairs).with_output_types(_pair_type(self))


class SourceOnlyPass(SketchPass):
    """A pass that adds each update to its `src` alone, for a `Stage` without `both_ends`."""


def fragment_messages(sketch_pass: SketchPass, updates: beam.PCollection[Any]) -> MessageStream:
    """Applies a pass, and returns the fragments of its finished blocks as messages to a decoder."""
    check_answerable(updates)
    template = template_of(sketch_pass.sketch)
    blocks = _block_count(sketch_pass, updates)
    if not is_batch(updates):
        bundles = _sketch_with_manifests(sketch_pass, updates, blocks)
        if fires_once(updates) and not is_merging(updates):
            return single_pane.by_window(bundles, template, blocks)
        return multi_pane.by_pane(bundles, template, blocks)
    return added_up(sketch_pass, bundle_fragments(sketch_pass, updates), updates)


def bundle_fragments(
    sketch_pass: SketchPass, updates: beam.PCollection[Any], select: Select | None = None
) -> beam.PCollection[Any]:
    """The first half of a pass over a batch: `(block, fragment)` pairs for each bundle."""
    blocks = _block_count(sketch_pass, updates)
    send = functools.partial(_to_every_block, blocks) if is_merging(updates) else fragments_of
    counted = functools.partial(_counted, send)
    return _sketch_bundles(sketch_pass, updates, blocks, counted, _pair_type(sketch_pass), select)


def added_up(
    sketch_pass: SketchPass, fragments: beam.PCollection[Any], updates: beam.PCollection[Any]
) -> MessageStream:
    """The second half of a pass over a batch of `updates`: it adds up the fragments by block."""
    # This is CombinePerKey without combiner lifting. The lifted combiner would run before the
    # shuffle, and keep in memory all that was emitted early to stay within the budget.
    combiner = BlockCombineFn(template_of(sketch_pass.sketch))
    adding = beam.FlatMap(_add_up_block, combiner, _block_count(sketch_pass, updates))
    return MessageStream(
        fragments | beam.GroupByKey() | "Add up" >> adding.with_output_types(KEYED_MESSAGE)
    )


def cumulative_messages(
    sketch_pass: SketchPass, updates: beam.PCollection[Any], period_micros: int, idle_periods: int
) -> MessageStream:
    """Like `fragment_messages`, but for all updates so far, at the end of each period."""
    if not is_global(updates):
        raise InputError(
            "a running result covers everything so far and makes its own windows: give it"
            " updates in the global window"
        )
    periods = beam.WindowInto(FixedWindows(Duration(micros=period_micros)))
    windowed = updates | "Into periods" >> periods
    check_has_state(updates.pipeline)
    template = template_of(sketch_pass.sketch)
    blocks = sketch_pass.blocks or DEFAULT_STREAM_BLOCKS
    bundles = _sketch_with_manifests(sketch_pass, windowed, blocks)
    return cumulative.by_period(bundles, template, blocks, idle_periods)


def _block_count(transform: KeyByBlock, updates: beam.PCollection[Any]) -> int:
    """The default is lower where every block takes part in every result, even if it is empty."""
    is_plain_batch = is_batch(updates) and not is_merging(updates)
    return transform.blocks or (DEFAULT_BLOCKS if is_plain_batch else DEFAULT_STREAM_BLOCKS)


def _pair_type(transform: KeyByBlock) -> Any:
    return beam.typehints.Tuple[int, register_sketch_coder(template_of(transform.sketch))]


def _sketch_bundles(
    transform: KeyByBlock,
    updates: beam.PCollection[Any],
    blocks: int,
    send: Send,
    output_type: Any,
    select: Select | None = None,
) -> beam.PCollection[Any]:
    """Batches the updates and sketches each bundle. `send` makes the outputs from its blocks."""
    for name, view in transform.views.items():
        if isinstance(view, beam.pvalue.AsSideInput):
            check_side_input(name, view.pvalue)
    sketcher = SketchBundle(
        template_of(transform.sketch),
        transform.route,
        blocks,
        transform.memory_budget,
        send,
        both_ends=not isinstance(transform, SourceOnlyPass),
        select=select,
    )
    sketching = beam.ParDo(sketcher, **transform.views).with_output_types(output_type)
    return batch_rows(updates, table_of_rows) | "Sketch" >> sketching


def _sketch_with_manifests(
    sketch_pass: SketchPass, updates: beam.PCollection[Any], blocks: int
) -> beam.PCollection[Any]:
    send = manifests.fragments_with_manifest
    return _sketch_bundles(sketch_pass, updates, blocks, send, manifests.KEYED_RECORD)


def _counted(send: Send, blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    for block, fragment in send(blocks):
        count_shuffled([fragment])
        yield block, fragment


def _whole_blocks(blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    return iter(blocks.items())


def _to_every_block(block_count: int, blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    """Sends an empty accumulator to each block that has nothing.

    All keys merge their sessions in the same way only if each has an element in every window.
    """
    empty = next(iter(blocks.values())).empty_like()
    return fragments_of(dict.fromkeys(range(block_count), empty) | blocks)


def _add_up_block(group: Any, combiner: BlockCombineFn, blocks: int) -> Iterator[Any]:
    block, fragments = group
    return to_messages(NO_TOKEN, block, blocks, combiner.apply(map(_released, fragments)))


def _released(fragment: Accumulator) -> Accumulator:
    release(fragment)
    return fragment


def _pairs(message: Any) -> Iterator[tuple[int, Accumulator]]:
    return ((message.key, fragment) for fragment in message.payload)
