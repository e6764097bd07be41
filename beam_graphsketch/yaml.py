"""The transforms for Beam YAML, which `provider.yaml` lists.

Every query in the registry is defined here under its own name. It differs from the Python transform
in one way: YAML's writers need to know the type of each field, so the ids in its result have the
type that `src` and `dst` have in the input's schema.
"""

import inspect
import typing
from typing import TYPE_CHECKING, Any

import apache_beam as beam
import numpy as np
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.typehints.schemas import named_fields_from_element_type

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework.registry import SAVED, with_fixed
from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import SketchKind, check_choice
from beam_graphsketch.registry.exports import YAML_TRANSFORMS
from beam_graphsketch.registry.queries import QUERIES
from beam_graphsketch.transforms.queries.base import Query, row_type_of

__all__ = sorted(YAML_TRANSFORMS)

AtEventTime = gs.AtEventTime


class ReadEdges(gs.ReadEdges):
    __doc__ = gs.ReadEdges.__doc__
    _yaml_requires_inputs = False  # tells Beam YAML that the transform starts a pipeline


class WriteTable(gs.WriteTable):
    __doc__ = gs.WriteTable.__doc__

    def expand(self, rows: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return _as_rows(super().expand(rows))


class ReadSketch(gs.ReadSketch):
    __doc__ = gs.ReadSketch.__doc__
    _yaml_requires_inputs = False


class WriteSketch(gs.WriteSketch):
    """Saves the sketch of its input.

    YAML cannot construct the sketch that `gs.WriteSketch` takes, so this transform takes the kind
    of sketch instead. Any further arguments go to that sketch, such as `k` or `seed`, or else to
    `gs.WriteSketch`.

    Args:
        path: The file to write.
        kind: The query that the sketch must serve, as in `graphsketch sketch --for`.
    """

    def __init__(self, path: str, kind: str = "components", **arguments: Any) -> None:
        check_choice("kind", kind, SketchKind)
        sketch_type = SAVED[kind].type
        accepted = inspect.signature(sketch_type).parameters.keys()
        given = {name: arguments.pop(name) for name in arguments.keys() & accepted}
        sketch_arguments = with_fixed(kind, given)
        if "k" in accepted and "k" not in sketch_arguments:
            raise InputError(f"a sketch for {kind} needs k")
        super().__init__(path, sketch_type(**sketch_arguments), **arguments)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return _as_rows(super().expand(updates))


def _as_rows(paths: beam.PCollection[Any]) -> beam.PCollection[Any]:
    """Wraps each path in a row, since every collection in Beam YAML must have a schema."""
    return paths | "Name" >> beam.Map(lambda path: beam.Row(path=str(path)))


class _WithTypedIds(Query):
    """A mixin that replaces `Any` in the schema of a query's rows by the type of the ids."""

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        rows = super().expand(updates)
        id_type = _id_type(updates)
        if self.batched or id_type is Any:
            return rows
        fields = [
            (name, id_type if field_type is Any else field_type)
            for name, field_type in typing.get_type_hints(row_type_of(self)).items()
        ]
        schema = RowTypeConstraint.from_fields(fields)
        return rows | "Type" >> beam.Map(lambda row: row).with_output_types(schema)


def _id_type(updates: beam.PCollection[Any]) -> Any:
    """Returns str or int if the schema gives both `src` and `dst` that type, and otherwise Any."""
    try:
        fields = dict(named_fields_from_element_type(updates.element_type))
    except (TypeError, ValueError):  # Arrow tables, whose types are known only when they are read
        return Any
    types: set[Any] = set()
    for end in ("src", "dst"):
        declared = fields.get(end, Any)
        types.update(typing.get_args(declared) or [declared])  # unwraps Optional
    types.discard(type(None))
    if types == {str}:
        return str
    if all(isinstance(one, type) and issubclass(one, int | np.signedinteger) for one in types):
        return int
    return Any


def _with_typed_ids(query: type[Query]) -> type:
    namespace = {"__doc__": query.__doc__, "__module__": __name__}
    return type(query.__name__, (_WithTypedIds, query), namespace)


for _query in QUERIES:
    globals()[_query.transform.name] = _with_typed_ids(_query.transform.load())

if TYPE_CHECKING:  # Type checkers cannot see the names that the loop defines.

    def __getattr__(name: str) -> Any: ...
