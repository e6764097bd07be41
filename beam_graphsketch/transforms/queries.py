"""What all transforms that answer a question about a graph have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import apache_beam as beam

from beam_graphsketch.algorithms.stages import Stage
from beam_graphsketch.parameters import (
    DEFAULT_MEMORY_BUDGET,
    DEFAULT_SEED,
    Negative,
    Representation,
    Semantics,
    check_choice,
)
from beam_graphsketch.transforms.chains import Chain
from beam_graphsketch.transforms.coders import register_rows
from beam_graphsketch.transforms.latest import latest_updates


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

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_ROW_TYPE" in vars(cls):
            register_rows(cls._ROW_TYPE)

    def __post_init__(self) -> None:
        super().__init__()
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

    def _chain(self) -> Chain:
        return Chain(self._stages(), self.negative, self.blocks, self.memory_budget)

    def _result_and_summary(self, updates: beam.PCollection[Any]) -> tuple[Any, Any]:
        if self.semantics == "set":
            updates = latest_updates(updates, self.seed)
        return self._answer(updates, None if self.batched else self._row_type)

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        return self._chain().answer(updates, row_type)


class _WithSummary(beam.PTransform[Any, Any]):
    def __init__(self, query: Query) -> None:
        super().__init__(query.label)
        self._query = query

    def expand(self, updates: beam.PCollection[Any]) -> Any:
        return self._query._result_and_summary(updates)
