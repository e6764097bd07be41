"""What all transforms that answer a question about a graph have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.promises import with_promises
from beam_graphsketch.parameters import (
    DEFAULT_MEMORY_BUDGET,
    DEFAULT_SEED,
    CheckKind,
    Negative,
    Representation,
    Semantics,
    check_choice,
    check_flag,
)
from beam_graphsketch.transforms.coders import register_rows
from beam_graphsketch.transforms.engine.multi_pass import Chain
from beam_graphsketch.transforms.set_semantics import latest_updates


@dataclass(eq=False, kw_only=True)
class Query(beam.PTransform[Any, Any]):
    """`ConnectedComponents` describes the arguments. All are checked when a query is made."""

    seed: int = DEFAULT_SEED
    negative: Negative = "error"
    semantics: Semantics = "count"
    representation: Representation = "auto"
    blocks: int | None = None
    memory_budget: int = DEFAULT_MEMORY_BUDGET
    batched: bool = False

    _ROW_TYPE: ClassVar[type]
    _CHECKED_AS: ClassVar[CheckKind | None] = None
    """What `verify` takes the result for."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_ROW_TYPE" in vars(cls):
            register_rows(cls._ROW_TYPE)

    def __post_init__(self) -> None:
        super().__init__()
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.generic):
                setattr(self, field.name, value.item())
            if field.type is bool or (field.type == bool | None and value is not None):
                check_flag(field.name, value)
        check_choice("negative", self.negative, Negative)
        check_choice("semantics", self.semantics, Semantics)
        check_choice("representation", self.representation, Representation)
        chain = self._chain()
        chain.sketch_pass(chain.stages[0])

    def with_summary(self) -> beam.PTransform[Any, Any]:
        """This transform, giving a pair: its result, and a dict of figures for each window."""
        return _WithSummary(self)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return self._result_and_summary(updates)[0]

    def _stages(self) -> Sequence[Stage]:
        raise NotImplementedError

    @property
    def _row_type(self) -> type:
        return self._ROW_TYPE

    @property
    def _sketching(self) -> dict[str, Any]:
        return {"seed": self.seed, "representation": self.representation}

    @property
    def _promises(self) -> dict[str, Any]:
        """What the tables of the result say about the query that made them."""
        bounds = {key: getattr(self, key) for key in ("eps", "delta", "k") if hasattr(self, key)}
        if getattr(self, "weighted", None) is False:
            bounds["weighted"] = False
        return {"for": self._CHECKED_AS or type(self).__name__, **bounds}

    def _refuse_unused(self, *names: str, reason: str) -> None:
        """These arguments would have no effect, so they must be at their defaults."""
        for field in fields(self):
            if field.name in names and getattr(self, field.name) != field.default:
                raise InputError(f"{field.name} has no meaning {reason}")

    def _chain(self) -> Chain:
        return Chain(self._stages(), self.negative, self.blocks, self.memory_budget)

    def _result_and_summary(self, updates: beam.PCollection[Any]) -> tuple[Any, Any]:
        if self.semantics == "set":
            updates = latest_updates(updates, self.seed)
        if not self.batched:
            return self._answer(updates, self._row_type)
        tables, summaries = self._answer(updates, None)
        stamping = beam.Map(with_promises, self._promises).with_output_types(pa.Table)
        return tables | "Promises" >> stamping, summaries

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        return self._chain().answer(updates, row_type)


class _WithSummary(beam.PTransform[Any, Any]):
    def __init__(self, query: Query) -> None:
        super().__init__(query.label)
        self._query = query

    def expand(self, updates: beam.PCollection[Any]) -> Any:
        return self._query._result_and_summary(updates)
