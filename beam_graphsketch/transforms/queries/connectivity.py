"""Connected components and spanning forests of a log of updates, in one pass."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from typing import Any, ClassVar

import apache_beam as beam

from beam_graphsketch.algorithms.connectivity import certificates_insert_only, minimum_forest
from beam_graphsketch.algorithms.connectivity.certificates_insert_only import CertificateStore
from beam_graphsketch.algorithms.connectivity.components import (
    ConnectivitySketch,
    components_of,
    forest_of,
)
from beam_graphsketch.algorithms.connectivity.distributed_boruvka import ForestDecoder
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.types import VertexComponent, WeightedEdge
from beam_graphsketch.parameters import (
    DEFAULT_CLASS_EPS,
    DEFAULT_COLUMNS,
    DEFAULT_IDLE_PERIODS,
    Method,
    check_choice,
    checked_integer,
)
from beam_graphsketch.transforms.engine.decoding import decode
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.engine.sketch_pass import (
    SketchPass,
    cumulative_messages,
    fragment_messages,
)
from beam_graphsketch.transforms.event_time import checked_micros
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False, kw_only=True)
class _ConnectivityQuery(Query):
    method: Method = "sketch"
    weighted: bool | None = None
    sketch_columns: int = DEFAULT_COLUMNS

    _WEIGHTED: ClassVar[bool]
    _OF_SEARCH: ClassVar[Any]
    _OF_STORE: ClassVar[Any]

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, Method)
        if self.method == "insert-only":
            self._refuse_unused("weighted", "sketch_columns", reason="for the method 'insert-only'")
            return [Stage(CertificateStore("forest", seed=self.seed), self._OF_STORE)]
        weighted = self._WEIGHTED if self.weighted is None else self.weighted
        options = {"sketch_columns": self.sketch_columns, "weighted": weighted, **self._sketching}
        return [Stage(ConnectivitySketch(**options), self._OF_SEARCH)]

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        (stage,) = (chain := self._chain()).stages
        if not isinstance(stage.sketch, ConnectivitySketch):
            return chain.answer(updates, row_type)
        # This decoder spreads itself over workers if the sketch is beyond the budget.
        decoder = ForestDecoder(self._OF_SEARCH, self.negative, self.memory_budget)
        return decode(self._messages(chain.sketch_pass(stage), updates), decoder, row_type)

    def _messages(self, sketch_pass: SketchPass, updates: beam.PCollection[Any]) -> MessageStream:
        return fragment_messages(sketch_pass, updates)


class ConnectedComponents(_ConnectivityQuery):
    """Yields `VertexComponent(vertex, component)` for each vertex that the updates name.

    A component is labelled by its smallest id. The answer is exact, or the job fails with a
    `DecodeError`. The input holds rows, Arrow batches or `ConnectivitySketch`es; weights are not
    used. Each window is a graph of its own, and so is each pane: an accumulating one holds all of
    its window's updates so far. An unbounded input needs windows or a trigger. `AfterCount`
    counts bundles of updates, not updates.

    Args:
        seed: The only source of randomness. The components do not depend on it.
        negative: "error" stops at an edge seen to be deleted more often than inserted; "ignore"
            treats it as absent and counts it.
        semantics: "count" sums an edge's deltas. "set" lets its latest update decide, by `time`,
            in a stage that holds every edge.
        method: "sketch" takes deletions. "insert-only" refuses them, and holds only a forest.
        weighted: Whether edges of unlike weights are kept apart. By default only `SpanningForest`
            does that; sketches in the input must agree with it.
        representation: "auto" keeps a vertex's edges exactly until a sketch is smaller; "sketch"
            sketches every vertex.
        sketch_columns: Each further column makes a failure to decode about nine times rarer.
        blocks: The number of keys that the vertices are shuffled under, a power of two: 256 by
            default, or 32 for streams, sessions and triggers.
        memory_budget: Bytes of sketches that a worker process may hold.
        batched: Yield Arrow tables instead of rows.
    """

    _ROW_TYPE = VertexComponent
    _CHECKED_AS = "components"
    _WEIGHTED = False
    _OF_SEARCH = staticmethod(components_of)
    _OF_STORE = staticmethod(certificates_insert_only.components_of)


@dataclass(eq=False)
class RunningComponents(ConnectedComponents):
    """Yields the components of everything so far, at the end of each period of event time.

    The updates are in the global window and have timestamps. Each report is in the fixed window of
    its period. The sketches live in Beam state, so no update is read twice.

    No update is dropped. One that arrives after its period was reported goes into the next report,
    and is counted as `late_updates`, both in that report's summary and in the metrics.

    Args:
        period: Seconds, or a `timedelta`. Periods are counted from 1970-01-01 UTC.
        idle_periods: How many periods in a row without an update are still reported. Then reports
            pause until the next update. A bounded input ends with the period of its last update.

    The other arguments are those of `ConnectedComponents`.
    """

    period: float | timedelta
    _: KW_ONLY
    idle_periods: int = DEFAULT_IDLE_PERIODS

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_micros("period", self.period)
        checked_integer("idle_periods", self.idle_periods, 0)
        if self.semantics == "set":
            raise InputError("semantics='set' would keep every edge for ever; it needs windows")
        if self.method != "sketch":
            raise InputError("RunningComponents has only the method 'sketch'")

    def _messages(self, sketch_pass: SketchPass, updates: beam.PCollection[Any]) -> MessageStream:
        period = checked_micros("period", self.period)
        return cumulative_messages(sketch_pass, updates, period, self.idle_periods)


@dataclass(eq=False, kw_only=True)
class SpanningForest(_ConnectivityQuery):
    """Yields `WeightedEdge(src, dst, weight)` for each edge of a spanning tree of each component.

    An edge carries the weight that it was inserted with. The input, the windows and the other
    arguments are those of `ConnectedComponents`.

    Args:
        minimum: Find a forest that weighs at most 1 + eps times the least; with the method
            "insert-only", the least.
        eps: 0.1 by default.
    """

    minimum: bool = False
    eps: float | None = None

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "forest"
    _WEIGHTED = True
    _OF_SEARCH = staticmethod(forest_of)
    _OF_STORE = staticmethod(certificates_insert_only.forest_of)

    @property
    def _promises(self) -> dict[str, Any]:
        promises = super()._promises | {"minimum": self.minimum}
        if self.minimum and self.eps is None:
            promises["eps"] = 0.0 if self.method == "insert-only" else DEFAULT_CLASS_EPS
        return promises

    def _stages(self) -> Sequence[Stage]:
        stages = super()._stages()
        if not self.minimum:
            if self.eps is not None:
                raise InputError(
                    "eps is the error of a minimum forest; add --minimum (minimum=True)"
                )
            return stages
        self._refuse_unused("weighted", "sketch_columns", reason="for a minimum forest")
        eps = DEFAULT_CLASS_EPS if self.eps is None else self.eps
        sketch = minimum_forest.MinimumForestSketch(eps, **self._sketching)
        if self.method == "insert-only":
            return [Stage(CertificateStore("minimum-forest", seed=self.seed), self._OF_STORE)]
        return [Stage(sketch, minimum_forest.forest_of)]
