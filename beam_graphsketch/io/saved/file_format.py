"""The file format of a saved sketch, which docs/saved.md specifies.

A file starts with a JSON manifest. The sketch is the sum of its fragments, which either follow the
manifest or lie in shard files in the folder `PATH.shards`.
"""

import json
import os
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.algorithms.framework.registry import SAVED, kind_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import SHARDS_SUFFIX, File, open_file, open_stored
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

MAGIC = b"\x89GSKETCH"
FILE_VERSION = 1
# The statistics in a manifest, which stores them under the key "figures".
STAT_NAMES = ("vertices", "updates", "sketched_vertices", "sketch_bytes")
# The magic number, the file version and the length of the manifest.
_HEADER = struct.Struct("<8sHI")
_CHECKSUM = struct.Struct("<I")
# A limit of the format, far above what is written. It bounds what a manifest can make a reader load
# at once.
_MAX_FRAGMENT_BYTES = 2**26
SHARD_NAME = re.compile(r"[0-9a-f]{32}")
# How a sketch's name ends: as usual, or as that of one that was kept when it was replaced.
_SKETCH_NAME = re.compile(r"\.(sketch|replaced-[0-9a-f]{12})\Z", re.IGNORECASE)
_DAMAGED = "the file is damaged"


class Run(NamedTuple):
    """Fragments that are stored consecutively in one file."""

    shard: str | None
    """The name of the shard, or None if the fragments follow the manifest in the main file."""
    fragments: list[tuple[int, int]]
    """The length and the CRC-32 of each fragment."""

    @property
    def nbytes(self) -> int:
        return sum(length for length, _ in self.fragments)


@dataclass(frozen=True)
class Manifest:
    """Describes a saved sketch: its kind and parameters, its sources, and where its bytes are."""

    kind: str
    parameters: dict[str, Any]
    stats: dict[str, int]
    sources: list[tuple[str, str, int, bool]]
    """The digest, name, times and is_set of each `provenance.Source`."""
    runs: list[Run]

    def template(self) -> VertexSketches[Any]:
        """Returns an empty sketch of the saved type and parameters."""
        sketch: VertexSketches[Any] = SAVED[self.kind].type(**self.parameters)
        return sketch

    def to_bytes(self) -> bytes:
        """Returns the start of the file: the header, the manifest and their checksum."""
        fields = {
            "kind": self.kind,
            "parameters": self.parameters,
            "figures": self.stats,
            "sources": self.sources,
            "runs": self.runs,
        }
        body = json.dumps(fields, separators=(",", ":")).encode()
        head = _HEADER.pack(MAGIC, FILE_VERSION, len(body)) + body
        return head + _CHECKSUM.pack(zlib.crc32(head))


def _parse_manifest(body: bytes) -> Manifest:
    """Parses and validates a manifest, since a correct checksum does not make it well formed."""
    fields = json.loads(body)
    kind = fields["kind"]
    if isinstance(kind, str) and kind not in SAVED:
        raise InputError(f"this release knows no sketch for {kind!r:.100}; upgrade it")
    runs = []
    for shard, entries in fields["runs"]:
        fragments = [(_count(length), _count(checksum)) for length, checksum in entries]
        runs.append(Run(shard, fragments))
    sources = [
        (str(digest), str(name), int(times), bool(is_set))
        for digest, name, times, is_set in fields["sources"]
    ]
    stats = {name: int(fields["figures"][name]) for name in STAT_NAMES}
    manifest = Manifest(kind, fields["parameters"], stats, sources, runs)
    shards = [run.shard for run in runs]
    if (
        manifest.template().parameters != manifest.parameters
        or kind_of(manifest.template()) != kind
        or len(set(shards)) < len(shards)
        or not all(shard is None or SHARD_NAME.fullmatch(shard) for shard in shards)
        or any(length > _MAX_FRAGMENT_BYTES for run in runs for length, _ in run.fragments)
    ):
        raise ValueError
    return manifest


def is_named_as_sketch(file: File) -> bool:
    """Returns whether a file's name says that it is a saved sketch."""
    return bool(_SKETCH_NAME.search(file.path))


def starts_as_sketch(file: File) -> bool:
    """Returns whether a file has the first bytes of a saved sketch."""
    with open_stored(file) as source:
        return bool(source.read(len(MAGIC)) == MAGIC)


def entry_of(fragment: bytes) -> tuple[int, int]:
    """Returns a fragment's entry in a `Run`: its length, and the checksum that it ends in."""
    return len(fragment), _CHECKSUM.unpack(fragment[-_CHECKSUM.size :])[0]


def shard_path(path: str, shard: str) -> str:
    """Returns the path of a shard of the sketch at `path`, following a symbolic link."""
    path = os.path.realpath(path) if os.path.islink(path) else path
    return str(FileSystems.join(path + SHARDS_SUFFIX, shard))


def read_manifest(file: File) -> tuple[Manifest, int]:
    """Returns a file's validated manifest, and the offset at which its fragments start."""
    with open_stored(file) as source:
        header = source.read(_HEADER.size)
        if not header.startswith(MAGIC[: len(header)]):
            raise InputError("this is not a saved sketch, or its first bytes are damaged")
        if len(header) < _HEADER.size:
            raise InputError("the file is cut short")
        _, version, length = _HEADER.unpack(header)
        if version > FILE_VERSION:
            raise InputError(
                f"the file has format version {version}, and this release reads up to"
                f" {FILE_VERSION}; upgrade beam_graphsketch"
            )
        end = _HEADER.size + length + _CHECKSUM.size
        if end > file.size:
            raise InputError("the file is cut short")
        body = source.read(length)
        checksum = source.read(_CHECKSUM.size)
    if _CHECKSUM.pack(zlib.crc32(header + body)) != checksum:
        raise InputError(f"{_DAMAGED}: the checksum of its manifest does not hold")
    try:
        manifest = _parse_manifest(body)
    except InputError:
        raise
    except (KeyError, OverflowError, RecursionError, TypeError, ValueError):
        raise InputError(f"{_DAMAGED}: its manifest makes no sense") from None
    size = end + sum(run.nbytes for run in manifest.runs if run.shard is None)
    if size > file.size:
        raise InputError("the file is cut short")
    if size < file.size:
        raise InputError(f"{_DAMAGED}: it is too long")
    return manifest, end


def read_run(
    path: str, start: int, run: Run, template: VertexSketches[Any]
) -> Iterator[VertexSketches[Any]]:
    """Yields the fragments of one run, after checking their checksums and parameters.

    Args:
        path: The main file of the saved sketch.
        start: The offset at which its manifest ends.
        run: The run to read, from that manifest.
        template: An empty sketch of the manifest's type and parameters.
    """
    subject = "it" if run.shard is None else f"its shard {shard_path(path, run.shard)}"
    if run.shard is not None:
        path = shard_path(path, run.shard)
        start = 0
        if not FileSystems.exists(path):
            raise InputError(f"{subject} is missing; a sketch is copied with its folder of shards")
    with open_file(path) as source:
        source.seek(start)
        for length, checksum in run.fragments:
            data = source.read(length)
            if len(data) < length:
                raise InputError(f"{subject} is cut short")
            if length < _CHECKSUM.size or (zlib.crc32(data[: -_CHECKSUM.size]) != checksum):
                raise InputError(f"{subject} is damaged: a fragment has a wrong checksum")
            fragment = template.from_bytes(data)
            if fragment.parameters != template.parameters:
                raise InputError(f"{subject} is damaged: a fragment does not match the manifest")
            yield fragment


def _count(value: Any) -> int:
    """Returns `value` if it is a non-negative integer, and raises a `ValueError` otherwise."""
    if type(value) is not int or value < 0:
        raise ValueError
    return value
