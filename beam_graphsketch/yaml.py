"""The transforms for Beam YAML, which `provider.yaml` lists.

They differ from those for Python in one way: YAML's writers need to know the type of each field, so
the ids in a result have the type that `src` and `dst` have in the input's schema.
"""

import inspect
import typing
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.typehints.schemas import named_fields_from_element_type

from beam_graphsketch.algorithms.framework.registry import SAVED, with_fixed
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.read_edges import ReadEdges as _ReadEdges
from beam_graphsketch.io.saved.transforms import ReadSketch as _ReadSketch
from beam_graphsketch.io.saved.transforms import WriteSketch as _WriteSketch
from beam_graphsketch.io.tables.write_table import WriteTable as _WriteTable
from beam_graphsketch.parameters import SketchKind, check_choice
from beam_graphsketch.transforms.event_time import AtEventTime as AtEventTime
from beam_graphsketch.transforms.queries import (
    connectivity,
    cuts,
    distances,
    expanders,
    spectral,
    subgraphs,
)
from beam_graphsketch.transforms.queries.base import Query

__all__ = [
    "AdditiveSpanner", "AtEventTime", "Bipartition", "BreadthFirstLayers", "Bridges",
    "ConnectedComponents", "ConnectivityCertificate", "CutSparsifier", "Diameter", "Distances",
    "ExpanderDecomposition", "Girth", "KConnectedComponents", "MinCut", "PowerCutSparsifier",
    "ReadEdges", "ReadSketch", "RunningComponents", "Spanner", "SpanningForest",
    "SpectralSparsifier", "SubgraphFraction", "WriteSketch", "WriteTable",
]  # fmt: skip


class ReadEdges(_ReadEdges):
    __doc__ = _ReadEdges.__doc__
    _yaml_requires_inputs = False


class WriteTable(_WriteTable):
    __doc__ = _WriteTable.__doc__

    def expand(self, rows: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return _as_rows(super().expand(rows))


class ReadSketch(_ReadSketch):
    __doc__ = _ReadSketch.__doc__
    _yaml_requires_inputs = False


class WriteSketch(_WriteSketch):
    """Saves the sketch of its input. It takes the `kind` of `--for`, and its sketch's arguments."""

    def __init__(self, path: str, kind: str = "components", **arguments: Any) -> None:
        check_choice("kind", kind, SketchKind)
        names = inspect.signature(SAVED[kind].type).parameters.keys()
        chosen = with_fixed(kind, {name: arguments.pop(name) for name in arguments.keys() & names})
        if "k" in names - chosen.keys():
            raise InputError(f"a sketch for {kind} needs k")
        super().__init__(path, SAVED[kind].type(**chosen), **arguments)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return _as_rows(super().expand(updates))


def _as_rows(paths: beam.PCollection[Any]) -> beam.PCollection[Any]:
    return paths | "Name" >> beam.Map(lambda path: beam.Row(path=str(path)))


class _Typed(Query):
    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        rows = super().expand(updates)
        ids = _id_type(updates)
        if self.batched or ids is Any:
            return rows
        fields = typing.get_type_hints(self._row_type).items()
        schema = RowTypeConstraint.from_fields([(n, ids if t is Any else t) for n, t in fields])
        return rows | "Type" >> beam.Map(lambda row: row).with_output_types(schema)


def _typed(query: type[Query]) -> Any:
    return type(query.__name__, (_Typed, query), {"__doc__": query.__doc__, "__module__": __name__})


ConnectedComponents = _typed(connectivity.ConnectedComponents)
RunningComponents = _typed(connectivity.RunningComponents)
SpanningForest = _typed(connectivity.SpanningForest)
Bipartition = _typed(cuts.Bipartition)
Bridges = _typed(cuts.Bridges)
ConnectivityCertificate = _typed(cuts.ConnectivityCertificate)
KConnectedComponents = _typed(cuts.KConnectedComponents)
MinCut = _typed(cuts.MinCut)
CutSparsifier = _typed(cuts.CutSparsifier)
Spanner = _typed(distances.Spanner)
AdditiveSpanner = _typed(distances.AdditiveSpanner)
Distances = _typed(distances.Distances)
Diameter = _typed(distances.Diameter)
Girth = _typed(distances.Girth)
BreadthFirstLayers = _typed(distances.BreadthFirstLayers)
SpectralSparsifier = _typed(spectral.SpectralSparsifier)
PowerCutSparsifier = _typed(expanders.PowerCutSparsifier)
ExpanderDecomposition = _typed(expanders.ExpanderDecomposition)
SubgraphFraction = _typed(subgraphs.SubgraphFraction)


def _id_type(updates: beam.PCollection[Any]) -> Any:
    try:
        fields = dict(named_fields_from_element_type(updates.element_type))
    except (TypeError, ValueError):  # Arrow tables, whose types are known only when they are read
        return Any
    ends = [fields.get(end, Any) for end in ("src", "dst")]
    kinds = {kind for end in ends for kind in typing.get_args(end) or [end]} - {type(None)}
    if kinds == {str}:
        return str
    is_integer = (
        isinstance(kind, type) and issubclass(kind, int | np.signedinteger) for kind in kinds
    )
    return int if all(is_integer) else Any
