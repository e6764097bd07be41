"""What a saved sketch was made from, so that counting something twice is noticed.

A source is a log file, known by its name, size, first and last bytes; or one pipeline's updates,
known by a random name. Each has a count, which subtracting lowers.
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
from beam_graphsketch.io.edges.columns import ENDS, usual_roles
from beam_graphsketch.io.filesystem import File, naming, open_file
from beam_graphsketch.runtime.threads import parallel_map

PIPELINE = "the pipeline"
_SAMPLE_BYTES = 2**16
_MARK = "_graphsketch_sources"


class Source(NamedTuple):
    digest: str
    name: str
    times: int
    is_set: bool
    """Whether it went through set semantics, which forgets the deletions."""
    holder: str
    """The input through which it comes."""


def of_logs(files: Sequence[File]) -> list[Source]:
    return [source for source in parallel_map(_of_log, files) if source]


def _of_log(file: File) -> Source | None:
    """None for a file without rows, since two quiet days look alike."""
    name = os.path.basename(file.name)
    with naming(file.name), open_file(file.path) as stream:
        head = stream.read(_SAMPLE_BYTES)
        stream.seek(max(0, file.size - _SAMPLE_BYTES))
        tail = stream.read(_SAMPLE_BYTES)
    words = re.split(r"\W+", head.decode(errors="replace"))
    if not head.strip() or (
        len(head.splitlines()) == 1 and usual_roles(words) >= set(ENDS) and b"{" not in head
    ):
        return None
    sample = f"{name}\0{file.size}\0".encode(errors="surrogateescape") + head + tail
    return Source(hashlib.sha256(sample).hexdigest()[:32], name, 1, False, file.name)


def mark(collection: beam.PCollection[Any], sources: Callable[[], list[Source]]) -> None:
    """Note that the collection is exactly these sources."""
    setattr(collection, _MARK, sources)


def of_collection(collection: beam.PCollection[Any], name: str) -> list[Source]:
    """Follows the collection back through Flattens. Any other transform makes a new source."""
    if hasattr(collection, _MARK):
        return list(getattr(collection, _MARK)())
    if isinstance(collection.producer.transform, beam.Flatten):
        return [one for part in collection.producer.inputs for one in of_collection(part, name)]
    return [Source(uuid.uuid4().hex, name, 1, False, PIPELINE)]


def netted(sources: Iterable[Source], allow_repeats: bool) -> list[Source]:
    """Each source once, with its total count. One that these inputs repeat is reported."""
    groups: dict[str, list[Source]] = {}
    for source in sources:
        groups.setdefault(source.digest, []).append(source)
    totals = [group[0]._replace(times=sum(one.times for one in group)) for group in groups.values()]
    for total in totals:
        if total.is_set and len(totals) > 1:
            raise InputError(
                f"{total.holder} was made with --semantics set, so it adds up with nothing else: it"
                " has no times by which to tell the latest update"
            )
    for total in totals:
        group = groups[total.digest]
        if abs(total.times) > max(abs(one.times) for one in group):
            holders = " and ".join(one.holder for one in group)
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
