"""`File`, and the ways to open one: as stored, unpacked, or for random access."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.storage.download import Download, DownloadStream
from beam_graphsketch.io.storage.packing import Packing, check_tar, packing_of, unpacked
from beam_graphsketch.io.storage.stores import is_local

Partition: TypeAlias = tuple[tuple[str, str | None], ...]

# The command copies standard input to a temporary file whose name starts with this.
STANDARD_INPUT = "graphsketch-standard-input"
# A large saved sketch PATH keeps its shards in the folder PATH.shards.
SHARDS_SUFFIX = ".shards"
# The folder that makes its parent a Delta table.
DELTA_LOG = "_delta_log"
# How Hive and Spark spell a null in the name of a partition folder.
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# A small file can unpack to any size, so its temporary copy has a limit.
MAX_UNPACKED_BYTES = 2**34
_COPY_BYTES = 2**20


@dataclass(eq=False)
class _Cache:
    """What has been fetched of a file and found out about it."""

    download: Download | None = None
    packing: Packing | None = None


class File(NamedTuple):
    """An input file, with its size in bytes as stored."""

    path: str
    size: int
    partition: Partition = ()
    """The columns whose value is the same in all rows, as pairs of a name and a text or None."""
    column_names: tuple[tuple[str, str], ...] = ()
    """If the file's table renames columns: the stored and the current name of each that remains."""
    cache: _Cache | None = None
    """Set by `cached`, for as long as one worker reads the file."""

    @property
    def name(self) -> str:
        """The name to show in errors and warnings."""
        if os.path.basename(self.path).startswith(STANDARD_INPUT):
            return "standard input"
        return self.path

    @property
    def is_empty_table(self) -> bool:
        """Whether this stands for a Delta table without data files. It reads as an empty file."""
        return not self.size and os.path.basename(self.path) == DELTA_LOG

    @property
    def extension(self) -> str:
        """The extension of the format, in lower case: `.csv` for `log.csv.gz`.

        For an archive, it is that of the log inside.
        """
        member = _packing(self).member if self.size else None
        name = (member or self.path).lower()
        return os.path.splitext(re.sub(r"\.(gz|bz2|xz|zstd?)$", "", name))[1]

    def codec(self) -> str | None:
        """Returns the outermost codec or kind of archive. Only a file with None can be split."""
        return next(iter(_packing(self).layers), None)

    def head(self) -> bytes:
        """Returns the first 512 bytes of the content, after unpacking."""
        return _packing(self).head


def partition_of(path: str) -> Partition:
    """Returns the values of the `key=value` folders in a path. The deepest of a key decides."""
    if "=" not in path:
        return ()
    inner = path.replace(os.sep, "/") if is_local(path) else path.partition("://")[2]
    values: dict[str, str | None] = {}
    for folder in inner.split("/")[:-1]:
        key, equals, value = folder.partition("=")
        if key and equals:
            values[unquote(key)] = None if value == _NULL_PARTITION else unquote(value)
    return tuple(values.items())


@contextmanager
def cached(file: File) -> Iterator[File]:
    """Yields a copy of the file that can be opened many times without being fetched again."""
    cache = _Cache()
    file = file._replace(cache=cache)
    try:
        yield file
    except InputError:
        # If a tar holds several logs, that is the fault to report, and not one of the first log.
        if cache.packing and "tar" in cache.packing.layers:
            with open_stored(file) as source:
                check_tar(source, cache.packing.layers)
        raise
    finally:
        if cache.download:
            cache.download.close()


def open_file(path: str) -> Any:
    """Opens the file at `path` for reading its bytes as stored, without decompression."""
    if is_local(path):
        return pa.OSFile(path)
    return DownloadStream(Download(path), owns_download=True)


def open_stored(file: File) -> Any:
    """Works like `open_file`, and uses the file's cache if it has one."""
    if file.is_empty_table:
        return pa.BufferReader(b"")
    if file.cache is None or is_local(file.path):
        return open_file(file.path)
    if file.cache.download is None:
        file.cache.download = Download(file.path)
    return DownloadStream(file.cache.download, owns_download=False)


@contextmanager
def open_decompressed(file: File, start: int = 0) -> Iterator[tuple[Any, Any]]:
    """Yields two streams: the unpacked content, and the stored bytes underneath it.

    They are the same object if the file has no codec. Only then may `start` be other than 0.
    """
    layers = _packing(file).layers
    with open_stored(file) as source:
        source.seek(start)
        with unpacked(source, layers) as (stream, _):
            yield stream, source


@contextmanager
def seekable(file: File) -> Iterator[Any]:
    """Opens the content for random access, which the formats that have a footer need.

    A file that is compressed as a whole, or lies in an archive, is unpacked into a temporary file.
    """
    with open_decompressed(file) as (stream, source):
        if stream is source:
            yield source
            return
        with tempfile.TemporaryDirectory(prefix="graphsketch-") as folder:
            path = os.path.join(folder, "unpacked")
            with open(path, "wb") as copy:
                while data := stream.read(_COPY_BYTES):
                    if copy.tell() + len(data) > MAX_UNPACKED_BYTES:
                        raise InputError(
                            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES} bytes for"
                            " this format; unpack it first"
                        )
                    copy.write(data)
            with pa.OSFile(path) as unpacked_source:
                yield unpacked_source


def _packing(file: File) -> Packing:
    cache = file.cache or _Cache()
    if cache.packing is None:
        cache.packing = packing_of(lambda: open_stored(file))
    return cache.packing
