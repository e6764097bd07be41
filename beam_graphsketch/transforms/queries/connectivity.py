"""The queries for connected components and spanning forests."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from functools import partial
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
from beam_graphsketch.algorithms.connectivity.row_selection import MakeCertificate
from beam_graphsketch.algorithms.framework.messages import Decoder
from beam_graphsketch.algorithms.framework.stages import Stage, without_weights
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.connectivity.online_certificates import BottleneckForest, Forests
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
from beam_graphsketch.transforms.engine.multi_pass import Chain
from beam_graphsketch.transforms.engine.sketch_pass import cumulative_messages
from beam_graphsketch.transforms.event_time import checked_micros
from beam_graphsketch.transforms.queries.planned import PlannedQuery


@dataclass(eq=False, kw_only=True)
class _ConnectivityQuery(PlannedQuery):
    """A query that is answered from a spanning forest."""

    method: Method = "auto"
    weighted: bool | None = None
    sketch_columns: int = DEFAULT_COLUMNS

    _WEIGHTED_BY_DEFAULT: ClassVar[bool]
    _ANSWER_FROM_SKETCH: ClassVar[Any]
    """The function that decodes the result for the methods "auto" and "sketch"."""
    _ANSWER_FROM_STORE: ClassVar[Any]
    """The function that decodes the result for the method "insert-only"."""

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, Method)
        if self.method == "insert-only":
            self._refuse_unused("weighted", "sketch_columns", reason="for the method 'insert-only'")
            store = CertificateStore("forest", seed=self.seed)
            prepare = None if self._WEIGHTED_BY_DEFAULT else without_weights
            return [Stage(store, self._ANSWER_FROM_STORE, prepare=prepare)]
        weighted = self._WEIGHTED_BY_DEFAULT if self.weighted is None else self.weighted
        sketch = ConnectivitySketch(
            sketch_columns=self.sketch_columns, weighted=weighted, **self._sketch_arguments
        )
        return [Stage(sketch, self._ANSWER_FROM_SKETCH)]

    def _certificate(self) -> MakeCertificate:
        return partial(Forests, 1)

    def _decoder(self, chain: Chain) -> Decoder:
        if not isinstance(chain.stages[0].sketch, ConnectivitySketch):
            return chain
        # This decoder runs on several workers if the sketch exceeds the memory budget.
        return ForestDecoder(self._ANSWER_FROM_SKETCH, chain.negative, chain.memory_budget)


class ConnectedComponents(_ConnectivityQuery):
    """Finds the connected components of the graph that a log of edge updates leaves.

    The answer is exact, or the job fails with a `DecodeError`. It depends neither on the seed nor
    on the weights. It works with any windows and triggers. The input may also hold
    `ConnectivitySketch`es, which count for the updates in them.

    {input}

    Example:
        components = updates | gs.ConnectedComponents()

    Args:
        method: "auto" sketches only the edges that some row deletes, and a forest of the others.
            For that it may read files twice; the summary's `plan` and `plan_reason` tell.
            "sketch" sketches every edge, in one pass. "insert-only" refuses deletions.
        weighted: Whether the sketch keeps edges of different weights apart. The default is False.
            Sketches in the input must have the same setting.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection of VertexComponent(vertex, component), with a row for each vertex that an
        update names. A component is labelled by its smallest id.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, sections 2.3 and 3.3.
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014, Theorem 10.
    """

    _ROW_TYPE = VertexComponent
    _CHECKED_AS = "components"
    _WEIGHTED_BY_DEFAULT = False
    _ANSWER_FROM_SKETCH = staticmethod(components_of)
    _ANSWER_FROM_STORE = staticmethod(certificates_insert_only.components_of)


@dataclass(eq=False)
class RunningComponents(ConnectedComponents):
    """Reports the connected components of all updates so far, once per period of event time.

    The input holds the same elements as that of `ConnectedComponents`. It must be in the global
    window and have timestamps, and may be unbounded. Each report is in the fixed window of its
    period. The sketches are kept in Beam state, so no update is read twice.

    No update is dropped. One that arrives after its period was reported goes into the next report,
    and is counted as `late_updates`, both in that report's summary and in the metrics.

    Example:
        hourly = updates | gs.AtEventTime() | gs.RunningComponents(period=3600)

    Args:
        period: The time between reports, in seconds or as a `timedelta`. Periods are counted from
            1970-01-01 UTC.
        idle_periods: How many consecutive periods without an update are still reported. After that,
            reports pause until the next update. A bounded input ends with the period of its last
            update.
        method: "auto" and "sketch" both sketch every edge, since a later update may delete it.
        weighted: Whether the sketch keeps edges of different weights apart. The default is False.
            Sketches in the input must have the same setting.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection of VertexComponent(vertex, component), with a row for each vertex in each
        report. A component is labelled by its smallest id.

    Raises:
        {shared_raises}
        InputError: If `semantics` is "set", which would have to keep every edge for ever.

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, sections 2.3 and 3.3.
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
        if self.method == "insert-only":
            raise InputError(
                "RunningComponents has only the method 'sketch', which 'auto' chooses too"
            )

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        chain = self._chain()
        sketch_pass = chain.sketch_pass(chain.stages[0])
        period = checked_micros("period", self.period)
        messages = cumulative_messages(sketch_pass, updates, period, self.idle_periods)
        return decode(messages, self._decoder(chain), row_type)


@dataclass(eq=False, kw_only=True)
class SpanningForest(_ConnectivityQuery):
    """Finds a spanning tree of each connected component, optionally of nearly minimum weight.

    It works with any windows and triggers. The input may also hold `ConnectivitySketch`es or,
    with `minimum`, `MinimumForestSketch`es.

    {input}

    Example:
        edges = updates | gs.SpanningForest(minimum=True, eps=0.05)

    Args:
        minimum: Whether to find a forest that weighs at most 1 + eps times the minimum. With the
            method "insert-only" it is an exact minimum spanning forest.
        eps: The relative error in the weight of a minimum forest. The default is 0.1.
        method: "auto" sketches only the edges that some row deletes, and a forest of the others.
            For that it may read files twice; the summary's `plan` and `plan_reason` tell.
            "sketch" sketches every edge, in one pass. "insert-only" refuses deletions.
        weighted: Whether the sketch keeps edges of different weights apart. The default is True.
            Sketches in the input must have the same setting.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight). Each edge has the weight that it was
        inserted with.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, sections 2.3, 3.3 and 3.5.
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014, Theorem 10.
    """

    minimum: bool = False
    eps: float | None = None

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "forest"
    _WEIGHTED_BY_DEFAULT = True
    _ANSWER_FROM_SKETCH = staticmethod(forest_of)
    _ANSWER_FROM_STORE = staticmethod(certificates_insert_only.forest_of)

    @property
    def _promises(self) -> dict[str, Any]:
        promises = super()._promises | {"minimum": self.minimum}
        if self.minimum and self.eps is None:
            promises["eps"] = 0.0 if self.method == "insert-only" else DEFAULT_CLASS_EPS
        return promises

    def _certificate(self) -> MakeCertificate:
        return BottleneckForest if self.minimum else super()._certificate()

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
        # The sketch is built for either method, since that checks eps.
        sketch = minimum_forest.MinimumForestSketch(eps, **self._sketch_arguments)
        if self.method == "insert-only":
            store = CertificateStore("minimum-forest", seed=self.seed)
            return [Stage(store, self._ANSWER_FROM_STORE)]
        return [Stage(sketch, minimum_forest.forest_of)]
