"""The pass: one reading of the log that leaves a sketch for each block of vertices.

    Arrow batches -> route (side inputs) -> sketch within a budget -> shuffle by block -> add up

An algorithm of several passes is a chain of these, each with the last one's result as a side input.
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
from beam_graphsketch.transforms.coders import coded
from beam_graphsketch.transforms.combiners import BlockCombineFn, template_of
from beam_graphsketch.transforms.engine.batching import batch_rows
from beam_graphsketch.transforms.engine.bundle_sketcher import (
    Blocks,
    Route,
    Send,
    SketchBundle,
    pieces_of,
)
from beam_graphsketch.transforms.engine.message_routing import (
    KEYED_MESSAGE,
    MessageStream,
    to_messages,
)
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

    The input holds rows, Arrow batches or sketches. Each window is sketched by itself. Keys fire
    their triggers and merge their sessions independently, which would part the ends of an edge: so
    there, and with allowed lateness, all vertices share block 0. `SketchPass` has no such limit.

    Args:
        sketch: A sketch whose type and parameters to use; `ConnectivitySketch()` by default.
        route: Called as `route(batch, **views)` on each Arrow batch; returns the updates to
            sketch instead. It must treat a deletion as it treats the insertion. Rows reach it as
            the columns src and dst, and delta and weight where they have them.
        views: Side inputs such as `beam.pvalue.AsSingleton(...)`, by their names in `route`. One
            with sessions or triggers, or that never ends, is refused.
        blocks: A power of two: 256 by default, or 32 for streams, sessions and triggers. One
            worker holds a block while it adds it up, so raise this for large graphs.
        memory_budget: Bytes of sketches and waiting updates that a worker process may hold. Beyond
            it they are sent on early, which costs shuffle and changes no answer.
    """

    sketch: Accumulator | None = None
    _: KW_ONLY
    route: Route | None = None
    views: Mapping[str, Any] = field(default_factory=dict)
    blocks: int | None = None
    memory_budget: int = DEFAULT_MEMORY_BUDGET

    def __post_init__(self) -> None:
        super().__init__()
        self._both_ends = True
        template_of(self.sketch)
        if self.blocks is not None:
            block_bits(self.blocks)
        checked_integer("memory_budget", self.memory_budget, MIN_MEMORY_BUDGET)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if is_merging(updates) or not fires_once(updates):
            return self._sketched(updates, 1, _uncut, self._pair_type)
        return self._sketched(updates, self._blocks_for(updates), pieces_of, self._pair_type)

    @property
    def _pair_type(self) -> Any:
        return beam.typehints.Tuple[int, coded(template_of(self.sketch))]

    def _blocks_for(self, updates: beam.PCollection[Any]) -> int:
        is_plain = is_batch(updates) and not is_merging(updates)
        return self.blocks or (DEFAULT_BLOCKS if is_plain else DEFAULT_STREAM_BLOCKS)

    def _sketched(
        self, updates: beam.PCollection[Any], blocks: int, send: Send, output_type: Any
    ) -> beam.PCollection[Any]:
        for name, view in self.views.items():
            if isinstance(view, beam.pvalue.AsSideInput):
                check_side_input(name, view.pvalue)
        template = template_of(self.sketch)
        sketcher = SketchBundle(
            template, self.route, blocks, self.memory_budget, send, self._both_ends
        )
        sketching = beam.ParDo(sketcher, **self.views).with_output_types(output_type)
        return batch_rows(updates, table_of_rows) | "Sketch" >> sketching


class SketchPass(KeyByBlock):
    """One pass over the updates. Yields `(block, sketch)` pairs that have no vertex in common.

    Takes the arguments of `KeyByBlock`. A block comes in one piece, or in several of 4 MiB. It
    honours any windows and triggers: the pieces of a pane hold both ends of the same updates.
    `AfterCount` counts bundles of updates, not updates.
    """

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        messages = self._messages(updates).unkeyed()
        return messages | "Unwrap" >> beam.FlatMap(_pairs).with_output_types(self._pair_type)

    def _messages(self, updates: beam.PCollection[Any]) -> MessageStream:
        """The pieces as letters to a decoder."""
        check_answerable(updates)
        template = template_of(self.sketch)
        blocks = self._blocks_for(updates)
        if not is_batch(updates):
            is_simple = fires_once(updates) and not is_merging(updates)
            shelving = single_pane.by_window if is_simple else multi_pane.by_pane
            return shelving(self._receipted(updates, blocks), template, blocks)
        send = functools.partial(_to_all, blocks) if is_merging(updates) else pieces_of
        partial = self._sketched(updates, blocks, send, self._pair_type)
        adding = beam.FlatMap(_added_up, BlockCombineFn(template), blocks)
        # CombinePerKey, spelled out: its lifted half would keep all that the budget sends on.
        return MessageStream(
            partial | beam.GroupByKey() | "Add up" >> adding.with_output_types(KEYED_MESSAGE)
        )

    def _running_messages(
        self, updates: beam.PCollection[Any], period: int, idle_periods: int
    ) -> MessageStream:
        """The pieces of everything so far, after each period of that many microseconds."""
        if not is_global(updates):
            raise InputError(
                "a running result covers everything so far and makes its own windows: give it"
                " updates in the global window"
            )
        periods = beam.WindowInto(FixedWindows(Duration(micros=period)))
        windowed = updates | "Into periods" >> periods
        check_has_state(updates.pipeline)
        template = template_of(self.sketch)
        blocks = self.blocks or DEFAULT_STREAM_BLOCKS
        return cumulative.by_period(
            self._receipted(windowed, blocks), template, blocks, idle_periods
        )

    def _receipted(self, updates: beam.PCollection[Any], blocks: int) -> beam.PCollection[Any]:
        return self._sketched(updates, blocks, manifests.with_receipt, manifests.KEYED_OUTPUT)


def _uncut(blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    return iter(blocks.items())


def _to_all(count: int, blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    """Keys merge their sessions alike only if each of them gets something in every window."""
    empty = next(iter(blocks.values())).empty_like()
    return pieces_of(dict.fromkeys(range(count), empty) | blocks)


def _added_up(group: Any, combiner: BlockCombineFn, blocks: int) -> Iterator[Any]:
    block, sketches = group
    return to_messages(b"", block, blocks, combiner.apply(sketches))


def _pairs(message: Any) -> Iterator[tuple[int, Accumulator]]:
    return ((message.key, piece) for piece in message.payload)
