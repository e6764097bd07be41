"""The file of a saved sketch: a manifest, and pieces that follow it or lie in shards beside it.

docs/saved.md specifies the layout.
"""

import json
import os
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.algorithms.framework.registry import SAVED, kind_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import SHARDS_SUFFIX, File, is_local, open_file
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

MAGIC = b"\x89GSKETCH"
FILE_VERSION = 1
FIGURES = ("vertices", "updates", "sketched_vertices", "sketch_bytes")
_HEADER = struct.Struct("<8sHI")
_CHECKSUM = struct.Struct("<I")
_MOST_PIECE_BYTES = 2**26
SHARD_NAME = re.compile(r"[0-9a-f]{32}")
_DAMAGED = "the file is damaged"


class Run(NamedTuple):
    """Pieces that lie end to end, each given by its length and its checksum."""

    shard: str | None
    """None stands for the file itself, after the manifest."""
    pieces: list[tuple[int, int]]

    @property
    def nbytes(self) -> int:
        return sum(length for length, _ in self.pieces)


@dataclass(frozen=True)
class Manifest:
    kind: str
    parameters: dict[str, Any]
    figures: dict[str, int]
    sources: list[tuple[str, str, int, bool]]
    """For each a digest, a name, a count, and whether it went through set semantics."""
    runs: list[Run]

    def template(self) -> VertexSketches[Any]:
        sketch: VertexSketches[Any] = SAVED[self.kind].type(**self.parameters)
        return sketch

    def to_bytes(self) -> bytes:
        body = json.dumps(asdict(self), separators=(",", ":")).encode()
        head = _HEADER.pack(MAGIC, FILE_VERSION, len(body)) + body
        return head + _CHECKSUM.pack(zlib.crc32(head))

    @classmethod
    def _from_json(cls, body: bytes) -> Self:
        """The checksum has held, but nothing is taken on trust."""
        fields = json.loads(body)
        if isinstance(kind := fields["kind"], str) and kind not in SAVED:
            raise InputError(f"this release knows no sketch for {kind!r:.100}; upgrade it")
        runs = [
            Run(shard, [(_count(n), _count(crc)) for n, crc in ps]) for shard, ps in fields["runs"]
        ]
        sources = [
            (str(digest), str(name), int(times), bool(is_set))
            for digest, name, times, is_set in fields["sources"]
        ]
        figures = {name: int(fields["figures"][name]) for name in FIGURES}
        manifest = cls(kind, fields["parameters"], figures, sources, runs)
        names = [run.shard for run in runs]
        if (
            manifest.template().parameters != manifest.parameters
            or kind_of(manifest.template()) != kind
            or len(set(names)) < len(names)
            or not all(name is None or SHARD_NAME.fullmatch(name) for name in names)
            or any(length > _MOST_PIECE_BYTES for run in runs for length, _ in run.pieces)
        ):
            raise ValueError
        return manifest


def is_sketch(file: File) -> bool:
    """By its name; or by its first bytes, where those are cheap to read."""
    if file.path.lower().endswith(".sketch") or not is_local(file.path):
        return file.path.lower().endswith(".sketch")
    with open_file(file.path) as source:
        return bool(source.read(len(MAGIC)) == MAGIC)


def entry_of(piece: bytes) -> tuple[int, int]:
    """A piece ends in the checksum of its other bytes, and the manifest repeats that."""
    return len(piece), _CHECKSUM.unpack(piece[-_CHECKSUM.size :])[0]


def shard_path(path: str, shard: str) -> str:
    path = os.path.realpath(path) if os.path.islink(path) else path
    return str(FileSystems.join(path + SHARDS_SUFFIX, shard))


def read_manifest(file: File) -> tuple[Manifest, int]:
    """The manifest, and where it ends."""
    with open_file(file.path) as source:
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
        if (end := _HEADER.size + length + _CHECKSUM.size) > file.size:
            raise InputError("the file is cut short")
        body = source.read(length)
        checksum = source.read(_CHECKSUM.size)
    if _CHECKSUM.pack(zlib.crc32(header + body)) != checksum:
        raise InputError(f"{_DAMAGED}: the checksum of its manifest does not hold")
    try:
        manifest = Manifest._from_json(body)
    except InputError:
        raise
    except (KeyError, OverflowError, RecursionError, TypeError, ValueError):
        raise InputError(f"{_DAMAGED}: its manifest makes no sense") from None
    size = end + sum(run.nbytes for run in manifest.runs if run.shard is None)
    if size != file.size:
        raise InputError(
            "the file is cut short" if size > file.size else f"{_DAMAGED}: it is too long"
        )
    return manifest, end


def read_run(
    path: str, start: int, run: Run, like: VertexSketches[Any]
) -> Iterator[VertexSketches[Any]]:
    """`start` is where the manifest ends."""
    place = "it" if run.shard is None else f"its shard {shard_path(path, run.shard)}"
    if run.shard is not None:
        path = shard_path(path, run.shard)
        start = 0
        if not FileSystems.exists(path):
            raise InputError(f"{place} is missing; a sketch is copied with its folder of shards")
    with open_file(path) as source:
        source.seek(start)
        for length, checksum in run.pieces:
            if len(data := source.read(length)) < length:
                raise InputError(f"{place} is cut short")
            if length < _CHECKSUM.size or (zlib.crc32(data[: -_CHECKSUM.size]) != checksum):
                raise InputError(f"{place} is damaged: the checksum of a piece does not hold")
            piece = like.from_bytes(data)
            if piece.parameters != like.parameters:
                raise InputError(f"{place} is damaged: a piece is not of the manifest's kind")
            yield piece


def _count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError
    return value
