"""`Query`, the base class of every transform that answers a question about a graph."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.distributed_boruvka import UNLIMITED
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.promises import with_promises
from beam_graphsketch.parameters import (
    DEFAULT_MEMORY_BUDGET,
    DEFAULT_SEED,
    LOCAL_BLOCKS,
    CheckKind,
    Negative,
    Representation,
    Semantics,
    check_choice,
    check_flag,
)
from beam_graphsketch.transforms.coders import register_rows
from beam_graphsketch.transforms.engine.multi_pass import Chain
from beam_graphsketch.transforms.engine.windowing import has_one_worker, is_batch, is_merging
from beam_graphsketch.transforms.set_semantics import latest_updates

# In a query's docstring, a line that holds only one of these keys is replaced by its text.
_SHARED_DOCS = {
    "{input}": """\
The input is a PCollection of edge updates: Arrow tables or record batches, or rows such as
`EdgeUpdate(src, dst, delta, weight)`. Each window is a separate graph, and so is each pane;
an accumulating pane holds all of its window's updates so far. An unbounded input must have
windows or a trigger. `AfterCount` counts bundles of updates, not single updates.""",
    "{shared_args}": """\
seed: The only source of randomness, from 0 to 2^64 - 1.
negative: What to do on finding an edge that was deleted more often than it was inserted.
    "error" fails the job. "ignore" treats the edge as absent, and counts it in the summary.
semantics: "count" adds up the deltas of an edge. "set" lets the update with the latest
    `time` decide whether the edge exists, which takes a grouping that holds every edge.
representation: "auto" stores the edges of a vertex exactly until a sketch would be smaller.
    "sketch" sketches every vertex. The insert-only methods ignore this.
blocks: The number of keys that the vertices are shuffled by, a power of two. The default is
    256, or 32 for streams, sessions and triggers.
memory_budget: The bytes of sketches that one worker process may hold.
batched: Whether to output Arrow tables instead of rows.""",
    "{shared_raises}": """\
InputError: When the transform is built or applied, if an argument or the windowing is not
    supported. At run time, if an update is invalid.
NegativeMultiplicityError: At run time, if an edge is found to have been deleted more often
    than it was inserted, and `negative` is "error".
DecodeError: At run time, if a sketch cannot be decoded. Try another seed.""",
}
_PLACEHOLDER_LINE = re.compile(rf"^( *)({'|'.join(map(re.escape, _SHARED_DOCS))})$", re.MULTILINE)


def _with_shared_docs(docstring: str) -> str:
    def indented_text(line: re.Match[str]) -> str:
        indentation, placeholder = line.groups()
        return textwrap.indent(_SHARED_DOCS[placeholder], indentation)

    return _PLACEHOLDER_LINE.sub(indented_text, docstring)


@dataclass(eq=False, kw_only=True)
class Query(beam.PTransform[Any, Any]):
    """A transform from edge updates to the answer to one question about their graph.

    A subclass declares its own arguments as dataclass fields, sets `_ROW_TYPE`, and implements
    `_stages`. Its docstring includes the text that all queries share through the placeholders in
    `_SHARED_DOCS`, which also describes the fields below. All arguments are checked when the query
    is constructed.
    """

    seed: int = DEFAULT_SEED
    negative: Negative = "error"
    semantics: Semantics = "count"
    representation: Representation = "auto"
    blocks: int | None = None
    memory_budget: int = DEFAULT_MEMORY_BUDGET
    batched: bool = False

    _ROW_TYPE: ClassVar[type]
    """The named tuple whose fields are the columns of the result."""
    _CHECKED_AS: ClassVar[CheckKind | None] = None
    """Which check `graphsketch verify` applies to the result, if it has one."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_ROW_TYPE" in vars(cls):
            register_rows(cls._ROW_TYPE)
        if cls.__doc__:
            cls.__doc__ = _with_shared_docs(cls.__doc__)

    def __post_init__(self) -> None:
        super().__init__()
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.generic):
                setattr(self, field.name, value.item())
            if field.type is bool or (field.type == bool | None and value is not None):
                check_flag(field.name, value)
        check_choice("negative", self.negative, Negative)
        check_choice("semantics", self.semantics, Semantics)
        check_choice("representation", self.representation, Representation)
        # Building the stages and the first pass checks all the remaining arguments.
        chain = self._chain()
        chain.sketch_pass(chain.stages[0])

    def with_summary(self) -> beam.PTransform[Any, Any]:
        """Returns a transform that outputs two PCollections: the result, and its summaries.

        There is one summary per window or pane. It is a dict of statistics, such as the number of
        vertices, and of what the result guarantees, such as the stretch of a spanner.
        """
        return _WithSummary(self)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        result, _ = self._result_and_summary(updates)
        return result

    def _stages(self) -> Sequence[Stage]:
        """Returns the stages of the algorithm, or raises `InputError` for an invalid argument."""
        raise NotImplementedError

    @property
    def _row_type(self) -> type:
        """A query overrides this if its row type depends on its arguments."""
        return self._ROW_TYPE

    @property
    def _sketch_arguments(self) -> dict[str, Any]:
        """The keyword arguments that every sketch of a graph takes."""
        return {"seed": self.seed, "representation": self.representation}

    @property
    def _promises(self) -> dict[str, Any]:
        """What the result guarantees. See `promises_of`."""
        bounds = {key: getattr(self, key) for key in ("eps", "delta", "k") if hasattr(self, key)}
        if getattr(self, "weighted", None) is False:
            bounds["weighted"] = False
        return {"for": self._CHECKED_AS or type(self).__name__, **bounds}

    def _refuse_unused(self, *names: str, reason: str) -> None:
        """Raises `InputError` if one of these arguments, which would have no effect, was set."""
        for field in fields(self):
            if field.name in names and getattr(self, field.name) != field.default:
                raise InputError(f"{field.name} has no meaning {reason}")

    def _chain(self) -> Chain:
        return Chain(self._stages(), self.negative, self.blocks, self.memory_budget)

    def _chain_for(self, updates: beam.PCollection[Any]) -> Chain:
        """Returns the chain, with defaults that suit the runner of these updates."""
        chain = self._chain()
        if not is_batch(updates) or is_merging(updates) or not has_one_worker(updates.pipeline):
            return chain
        # What a lone worker emits early would wait in its own memory, so that would free nothing.
        budget = UNLIMITED if self.memory_budget == DEFAULT_MEMORY_BUDGET else self.memory_budget
        return replace(chain, blocks=self.blocks or LOCAL_BLOCKS, memory_budget=budget)

    def _result_and_summary(self, updates: beam.PCollection[Any]) -> tuple[Any, Any]:
        if self.semantics == "set":
            updates = latest_updates(updates, self.seed, allows_zero_weight=not uses_weights(self))
        if not self.batched:
            return self._answer(updates, self._row_type)
        tables, summaries = self._answer(updates, None)
        add_promises = beam.Map(with_promises, self._promises).with_output_types(pa.Table)
        return tables | "Promises" >> add_promises, summaries

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        """Returns the result and the summaries. Without a `row_type` the result is Arrow tables."""
        return self._chain_for(updates).answer(updates, row_type)


class _WithSummary(beam.PTransform[Any, Any]):
    def __init__(self, query: Query) -> None:
        super().__init__(query.label)
        self._query = query

    def expand(self, updates: beam.PCollection[Any]) -> Any:
        return self._query._result_and_summary(updates)


# The rest of the package inspects a query through these functions. As methods they would become
# part of the public interface of every query.


def stages_of(query: Query) -> Sequence[Stage]:
    """Returns the stages that the query runs. `stages.run` can run them without a pipeline."""
    return query._stages()


def uses_weights(query: Query) -> bool:
    """Returns whether the query uses the weights of the log. If not, a weight may be zero."""
    # The accumulator of a stage with a route gets what that route makes, and not the log.
    return any(stage.uses_weights for stage in query._stages() if stage.route is None)


def promises_of(query: Query) -> dict[str, Any]:
    """Returns what the query's result guarantees, such as its eps, and under "for" its kind.

    A batched result carries this in the metadata of its tables, for `graphsketch verify` to read.
    """
    return query._promises


def row_type_of(query: Query) -> type:
    """Returns the named tuple whose fields are the columns of the query's result."""
    return query._row_type
