"""Tracks what a saved sketch was built from, to detect updates that would be counted twice.

A source is either a log file, identified by a digest of its name, size, first and last bytes, or
the updates of one pipeline, identified by a random digest. Each source has a count, which adding a
sketch raises and subtracting one lowers.
"""

import hashlib
import json
import logging
import os
import re
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import apache_beam as beam

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS, usual_roles
from beam_graphsketch.io.edges.operations import DELTAS, is_operation
from beam_graphsketch.io.filesystem import File, naming_errors, open_stored
from beam_graphsketch.runtime.threads import parallel_map

# The holder of updates that come from neither ReadEdges nor ReadSketch.
PIPELINE = "the pipeline"
# How much of each end of a log goes into its digest, so that the log need not be read in full.
# Digests are stored in saved sketches, so this must not change.
_SAMPLE_BYTES = 2**16
# The attribute of a PCollection that holds its `Origin`.
_ORIGIN_ATTRIBUTE = "_graphsketch_origin"


class Source(NamedTuple):
    """A log or a pipeline whose updates a sketch contains."""

    digest: str
    name: str
    times: int
    """How often the updates are included. It is negative if they were subtracted."""
    is_set: bool
    """Whether the updates went through set semantics, which discards the deletions."""
    holder: str
    """The input that contains this source, for error messages. It is not stored."""


class Origin(NamedTuple):
    """What one collection consists of."""

    sources: Sequence[Source] = ()
    """The sources that are known already. One that has been subtracted again has a count of 0."""
    logs: Sequence[File] = ()
    """The logs, which are opened only if their sources are needed."""
    on_workers: Callable[[str], beam.PCollection[Any]] | None = None
    """Adds steps under a label that yield the fields of all its sources, if those can be many."""

    @property
    def size(self) -> int:
        return len(self.sources) + len(self.logs)


def of_logs(files: Sequence[File]) -> list[Source]:
    """Returns a source for each log file that has rows."""
    return [source for source in parallel_map(_of_log, files) if source]


def _of_log(file: File) -> Source | None:
    """Returns the file's source, or None if it is empty or has only a header.

    Two logs without rows can be identical without one being a repeat of the other.
    """
    name = os.path.basename(file.name)
    with naming_errors(file.name), open_stored(file) as stream:
        head = stream.read(_SAMPLE_BYTES)
        stream.seek(max(0, file.size - _SAMPLE_BYTES))
        tail = stream.read(_SAMPLE_BYTES)
    words = re.split(r"\W+", head.decode(errors="replace"))
    is_only_header = (
        len(head.splitlines()) == 1 and usual_roles(words) >= set(ENDPOINTS) and b"{" not in head
    )
    if not head.strip() or is_only_header:
        return None
    sample = f"{name}\0{file.size}\0".encode(errors="surrogateescape") + head + tail
    # Files that are equal hold different updates if their folders say so, as op=remove does. Other
    # folders leave the digest as it is in the sketches of earlier releases.
    changes = [pair for pair in file.partition if _changes_updates(*pair)]
    if changes:
        sample += json.dumps(changes).encode()
    digest = hashlib.sha256(sample).hexdigest()[:32]
    return Source(digest, name, times=1, is_set=False, holder=file.name)


def _changes_updates(key: str, value: str | None) -> bool:
    """Returns whether a partition value makes the rows deletions, or gives them another size."""
    is_operation_column = "op" in usual_roles([key]) or is_operation(value or "")
    is_deletion = is_operation_column and DELTAS.get((value or "").lower(), 1) < 0
    return is_deletion or bool(usual_roles([key]) & {"delta", "weight"})


def mark(collection: beam.PCollection[Any], origin: Origin) -> None:
    """Records that the collection consists of exactly what `origin` has."""
    setattr(collection, _ORIGIN_ATTRIBUTE, origin)


def origins_of(collection: beam.PCollection[Any], name: str) -> list[Origin]:
    """Returns the origins of a collection, following it back through any Flattens.

    The output of any other unmarked transform counts as a new source called `name`.
    """
    if hasattr(collection, _ORIGIN_ATTRIBUTE):
        return [getattr(collection, _ORIGIN_ATTRIBUTE)]
    if isinstance(collection.producer.transform, beam.Flatten):
        return [origin for part in collection.producer.inputs for origin in origins_of(part, name)]
    return [Origin([Source(uuid.uuid4().hex, name, times=1, is_set=False, holder=PIPELINE)])]


def check_repeats(origins: Sequence[Origin], allow_repeats: bool) -> None:
    """Raises or warns as `net_sources` does, but opens only the logs that could be repeats.

    The digest of a log covers its name and its size, so one of those must occur elsewhere.
    """
    known = [source for origin in origins for source in origin.sources]
    logs = [file for origin in origins for file in origin.logs]
    if not any(source.is_set for source in known):
        known_names = {source.name for source in known}
        keys = [(os.path.basename(file.name), file.size) for file in logs]
        counts = Counter(keys)
        logs = [
            file
            for file, key in zip(logs, keys, strict=True)
            if key[0] in known_names or counts[key] > 1
        ]
    net_sources([*known, *of_logs(logs)], allow_repeats)


def totals_of(sources: Iterable[Source]) -> list[Source]:
    """Adds up the counts of equal sources. Those that cancel remain, with a count of 0."""
    totals: dict[str, Source] = {}
    for source in sources:
        first = totals.get(source.digest, source._replace(times=0))
        totals[source.digest] = first._replace(times=first.times + source.times)
    return list(totals.values())


def net_sources(sources: Sequence[Source], allow_repeats: bool) -> list[Source]:
    """Adds up the counts of equal sources, and drops those that cancel.

    Raises an `InputError` if a source with set semantics is combined with another, or if several
    inputs hold the same source. With `allow_repeats`, the latter is only a warning.
    """
    groups: dict[str, list[Source]] = {}
    for source in sources:
        if source.times:
            groups.setdefault(source.digest, []).append(source)
    totals = totals_of(source for source in sources if source.times)
    for total in totals:
        if total.is_set and len(totals) > 1:
            raise InputError(
                f"{total.holder} was made with --semantics set, so it adds up with nothing else: it"
                " has no times by which to tell the latest update"
            )
    for total in totals:
        group = groups[total.digest]
        if abs(total.times) > max(abs(source.times) for source in group):
            holders = " and ".join(source.holder for source in group)
            problem = (
                f"{holders} hold the same updates, those of {total.name}, which would count twice"
            )
            if not allow_repeats:
                raise InputError(
                    f"{problem}; if that is meant, use --allow-repeats (allow_repeats=True)"
                )
            logging.getLogger(__name__).warning("%s", problem)
            break
    return [total for total in totals if total.times]
