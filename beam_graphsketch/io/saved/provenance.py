"""Tracks what a saved sketch was built from, to detect updates that would be counted twice.

A source is either a log file, identified by a digest of its name, size, first and last bytes, or
the updates of one pipeline, identified by a random digest. Each source has a count, which adding a
sketch raises and subtracting one lowers.
"""

import hashlib
import logging
import os
import re
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import apache_beam as beam

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS, usual_roles
from beam_graphsketch.io.filesystem import File, naming_errors, open_file
from beam_graphsketch.runtime.threads import parallel_map

# The holder of updates that come from neither ReadEdges nor ReadSketch.
PIPELINE = "the pipeline"
# How much of each end of a log goes into its digest, so that the log need not be read in full.
# Digests are stored in saved sketches, so this must not change.
_SAMPLE_BYTES = 2**16
# The attribute of a PCollection that holds a function returning its sources.
_SOURCES_ATTRIBUTE = "_graphsketch_sources"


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


def of_logs(files: Sequence[File]) -> list[Source]:
    """Returns a source for each log file that has rows."""
    return [source for source in parallel_map(_of_log, files) if source]


def _of_log(file: File) -> Source | None:
    """Returns the file's source, or None if it is empty or has only a header.

    Two logs without rows can be identical without one being a repeat of the other.
    """
    name = os.path.basename(file.name)
    with naming_errors(file.name), open_file(file.path) as stream:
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
    digest = hashlib.sha256(sample).hexdigest()[:32]
    return Source(digest, name, times=1, is_set=False, holder=file.name)


def mark(collection: beam.PCollection[Any], sources: Callable[[], list[Source]]) -> None:
    """Records that the collection consists of exactly what `sources()` returns."""
    setattr(collection, _SOURCES_ATTRIBUTE, sources)


def of_collection(collection: beam.PCollection[Any], name: str) -> list[Source]:
    """Returns the sources of a collection, following it back through any Flattens.

    The output of any other unmarked transform counts as a new source called `name`.
    """
    if hasattr(collection, _SOURCES_ATTRIBUTE):
        return list(getattr(collection, _SOURCES_ATTRIBUTE)())
    if isinstance(collection.producer.transform, beam.Flatten):
        return [
            source for part in collection.producer.inputs for source in of_collection(part, name)
        ]
    return [Source(uuid.uuid4().hex, name, times=1, is_set=False, holder=PIPELINE)]


def net_sources(sources: Iterable[Source], allow_repeats: bool) -> list[Source]:
    """Adds up the counts of equal sources, and drops those that cancel.

    Raises an `InputError` if a source with set semantics is combined with another, or if several
    inputs hold the same source. With `allow_repeats`, the latter is only a warning.
    """
    groups: dict[str, list[Source]] = {}
    for source in sources:
        groups.setdefault(source.digest, []).append(source)
    totals = []
    for group in groups.values():
        times = sum(source.times for source in group)
        totals.append(group[0]._replace(times=times))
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
