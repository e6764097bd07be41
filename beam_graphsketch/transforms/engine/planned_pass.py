"""The pass of the method "auto", which sketches only the rows that a connectivity query needs.

    certificate   updates -> select and sketch -> shuffle by block -> add up

    filter        updates -> fingerprints of the deleted pairs
                                 | side input
                  read again -> select and sketch -> shuffle by block -> add up

`algorithms/connectivity/row_selection.py` explains the selection. If no deletion is expected, the
filter's first pass also selects and sketches. Where it then finds none, its fragments are used and
the second pass reads nothing. Otherwise they are dropped.
"""

import dataclasses
import functools
import weakref
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.window import GlobalWindow

from beam_graphsketch.algorithms.connectivity.row_selection import (
    CertificateSelector,
    MakeCertificate,
)
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.parameters import FRAGMENT_BYTES
from beam_graphsketch.runtime.jit import Word
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.sketches.pair_filter import PairFilter, fingerprints_of
from beam_graphsketch.transforms.coders import release
from beam_graphsketch.transforms.combiners import template_of
from beam_graphsketch.transforms.engine import planning, rereading
from beam_graphsketch.transforms.engine.bundle_sketcher import Select
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.engine.metrics import count_shuffled
from beam_graphsketch.transforms.engine.planning import Plan
from beam_graphsketch.transforms.engine.sketch_pass import SketchPass, added_up, bundle_fragments
from beam_graphsketch.transforms.engine.windowing import at_end_of, check_answerable

_Deletions = Iterable[bytes]
"""The side input: arrays of the fingerprints of all deleting rows."""
_FINGERPRINT = np.dtype("<u4")

# The filters that bundles in this process are using, so that their threads share one.
_filters: weakref.WeakValueDictionary[tuple[int, int], PairFilter] = weakref.WeakValueDictionary()


class PlannedPass:
    """Applies the plan "certificate" or "filter".

    Attributes:
        messages: The fragments of the finished blocks, as from `fragment_messages`.
    """

    def __init__(
        self,
        plan: Plan,
        sketch_pass: SketchPass,
        make_certificate: MakeCertificate,
        updates: beam.PCollection[Any],
    ) -> None:
        check_answerable(updates)
        self._plan = plan
        self._limit = planning.most_deletions(sketch_pass.memory_budget)
        self._views: dict[str, Any] = {}
        select = functools.partial(_selector, make_certificate, sketch_pass.memory_budget)
        if plan.name == "certificate":
            fragments = bundle_fragments(sketch_pass, updates, select)
        else:
            fragments = self._filtered_fragments(sketch_pass, select, updates)
        self.messages: MessageStream = added_up(sketch_pass, fragments, updates)

    def _filtered_fragments(
        self, sketch_pass: SketchPass, select: Select, updates: beam.PCollection[Any]
    ) -> beam.PCollection[Any]:
        salt = salt_of(template_of(sketch_pass.sketch).parameters["seed"])
        finding = beam.ParDo(_FindDeletions(salt)).with_output_types(bytes)
        deletions = beam.pvalue.AsIter(updates | "Find deletions" >> finding)
        self._views["deletions"] = deletions

        is_needed = _always if self._plan.expects_deletions else any
        log = rereading.again(updates, "Read 2", rereading.Gate(deletions, is_needed))
        second = bundle_fragments(dataclasses.replace(sketch_pass, views=self._views), log, select)
        if self._plan.expects_deletions:
            return second
        first = updates | "Sketch at once" >> _SketchUnlessDeleting(sketch_pass, select)
        keeping = beam.FlatMap(_if_no_deletions, deletions).with_output_types(first.element_type)
        return [first | "If no deletions" >> keeping, second] | "Either pass" >> beam.Flatten()

    def summaries(self, summaries: beam.PCollection[Any]) -> beam.PCollection[Any]:
        """Adds to the summaries the plan as it turned out, and what its first pass cost."""
        if not self._views:
            return with_plan(summaries, self._plan)
        adding = beam.Map(_with_outcome, self._plan, self._limit, **self._views)
        return summaries | "Name the plan" >> adding.with_output_types(dict)


def with_plan(summaries: beam.PCollection[Any], plan: Plan) -> beam.PCollection[Any]:
    """Adds a plan of one pass to the summaries."""
    return summaries | "Name the plan" >> beam.Map(_named, plan).with_output_types(dict)


def _named(summary: Summary, plan: Plan) -> Summary:
    return summary | {"plan": plan.name, "plan_reason": plan.reason}


def _with_outcome(summary: Summary, plan: Plan, limit: int, deletions: _Deletions) -> Summary:
    size = sum(map(len, deletions))
    count = size // _FINGERPRINT.itemsize
    if not count and not plan.expects_deletions:
        return _named(summary, planning.NO_DELETIONS)
    if count > limit:
        plan = planning.TOO_MANY_DELETIONS
    elif not plan.expects_deletions:
        plan = Plan("filter", f"{count:,} rows delete, though none of the sampled ones")
    return _named(summary, plan) | {"passes": 2, "sketch_bytes": summary["sketch_bytes"] + size}


class _SketchUnlessDeleting(beam.PTransform[Any, Any]):
    """Sketches the certificates of the first pass, for the case that it finds no deletion."""

    def __init__(self, sketch_pass: SketchPass, select: Select) -> None:
        super().__init__()
        self._sketch_pass = dataclasses.replace(sketch_pass, route=_unless_deleting)
        self._select = select

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return bundle_fragments(self._sketch_pass, updates, self._select)


class _FindDeletions(beam.DoFn):
    """Yields the fingerprints of the deleting rows in the validated tables of a reader."""

    def __init__(self, salt: Word) -> None:
        self._salt = salt

    def start_bundle(self) -> None:
        self._found = bytearray()

    def process(self, batch: Batch) -> Iterator[Any]:
        rows = planning.deleting_rows(batch)
        if len(rows) == 0:
            return
        src, _ = keyed(batch["src"].take(rows), self._salt)
        dst, _ = keyed(batch["dst"].take(rows), self._salt)
        self._found += fingerprints_of(src, dst).astype(_FINGERPRINT).tobytes()
        if len(self._found) >= FRAGMENT_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        if self._found:
            count_shuffled([self._found])
            yield at_end_of(GlobalWindow(), bytes(self._found))
            self._found.clear()


def _unless_deleting(batch: Batch) -> Batch:
    """Skips a batch that deletes, since the sketch that it is for will be dropped."""
    return batch.slice(0, 0) if len(planning.deleting_rows(batch)) else batch


def _always(_deletions: _Deletions) -> bool:
    return True


def _if_no_deletions(keyed_fragment: Any, deletions: _Deletions) -> Any:
    release(keyed_fragment[1])
    return [] if any(deletions) else [keyed_fragment]


def _selector(
    make_certificate: MakeCertificate, memory_budget: int, deletions: _Deletions = ()
) -> CertificateSelector | None:
    """Returns the selector for one accumulator, or None if there are too many deletions."""
    count = 0
    checksum = 0
    for data in deletions:
        count += len(data) // _FINGERPRINT.itemsize
        checksum += zlib.crc32(data)
        if count > planning.most_deletions(memory_budget):
            return None
    if not count:
        return CertificateSelector(make_certificate, None, memory_budget)
    deleted = _filters.get((count, checksum))
    if deleted is None:
        deleted = PairFilter(count)
        for data in deletions:
            deleted.add(np.frombuffer(data, _FINGERPRINT).astype(np.uint32))
        _filters[count, checksum] = deleted
    return CertificateSelector(make_certificate, deleted, memory_budget)
