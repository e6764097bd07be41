"""Expands paths and globs into files, opens them, and names them in errors and warnings."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatch
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError

Paths: TypeAlias = "str | os.PathLike[str] | Sequence[str | os.PathLike[str] | File]"

# The command copies standard input to a temporary file whose name starts with this.
STANDARD_INPUT = "graphsketch-standard-input"
# A large saved sketch PATH keeps its shards in the folder PATH.shards.
SHARDS_SUFFIX = ".shards"
# Arrow's name for each compression codec, by a pattern that matches the file's first bytes.
_CODECS = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x28\xb5\x2f\xfd": "zstd",
}
# Enough for every magic number that is looked for, and for the header of a GraphZeppelin stream.
_HEAD_BYTES = 16
# A log may consist of thousands of similar files, so a warning is repeated for only a few of them.
_MAX_FILES_PER_WARNING = 3
# The paths for which each warning has been logged by this process.
_warned: dict[str, set[str]] = defaultdict(set)


class File(NamedTuple):
    """An input file, with its size in bytes as stored."""

    path: str
    size: int
    partition: tuple[tuple[str, str | None], ...] = ()
    """The columns whose value is the same in all rows, as pairs of a name and a text or None."""

    @property
    def name(self) -> str:
        """The name to show in errors and warnings."""
        if os.path.basename(self.path).startswith(STANDARD_INPUT):
            return "standard input"
        return self.path

    @property
    def extension(self) -> str:
        """The extension of the format, in lower case: `.csv` for `log.csv.gz`."""
        return os.path.splitext(re.sub(r"\.(gz|bz2|zstd?)$", "", self.path.lower()))[1]

    def codec(self) -> str | None:
        """Returns the compression codec that the first bytes indicate, or None."""
        with open_file(self.path) as source:
            start = source.read(_HEAD_BYTES)
        return next((name for magic, name in _CODECS.items() if re.match(magic, start)), None)

    def head(self) -> bytes:
        """Returns the first few bytes of the content, after decompression."""
        with open_decompressed(self) as (stream, _):
            return bytes(stream.read(_HEAD_BYTES))


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def find(paths: Paths) -> list[File]:
    """Returns the files that the paths, folders and globs match, without duplicates."""
    files: dict[str, File] = {}
    for file in matches_of(paths):
        files.setdefault(os.path.realpath(file.path), file)
    return list(files.values())


def matches_of(paths: Paths) -> list[File]:
    """Returns the files that the paths, folders and globs match, keeping duplicates.

    Raises an `InputError` if one of them matches nothing.
    """
    patterns = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = []
    for pattern in patterns:
        if isinstance(pattern, File):
            files.append(pattern)
        else:
            files += sorted(_matches(os.fspath(pattern)))
    if not files:
        raise InputError("no input file was given")
    return files


def warn(file: File, guess: str) -> None:
    """Logs an assumption that was made about a file, unless it has been logged often enough."""
    paths = _warned[guess]
    if file.path not in paths and len(paths) < _MAX_FILES_PER_WARNING:
        paths.add(file.path)
        logging.getLogger(__name__).warning("%s: %s", file.name, guess)


def open_file(path: str) -> Any:
    """Opens the file for reading its bytes as stored, without decompression."""
    if is_local(path):
        return pa.OSFile(path)
    return FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)


@contextmanager
def open_decompressed(file: File, start: int = 0) -> Iterator[tuple[Any, Any]]:
    """Yields two streams: the decompressed content, and the stored bytes underneath it.

    They are the same object if the file is not compressed. Only then may `start` be other than 0.
    """
    codec = file.codec()
    with open_file(file.path) as source:
        source.seek(start)
        yield pa.CompressedInputStream(source, codec) if codec else source, source


@contextmanager
def naming_errors(path: str) -> Iterator[None]:
    """Re-raises any failure to read or write as an `InputError` that starts with `path`."""
    try:
        yield
    except (InputError, OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(f"{path}: {error}") from None


def _matches(pattern: str) -> list[File]:
    """Returns the files that one path, folder or glob matches, apart from hidden ones."""
    if not is_local(pattern):
        files = [file for file in _remote_matches(pattern) if not _is_hidden(file.path, pattern)]
    elif pattern.endswith(SHARDS_SUFFIX) and os.path.isfile(pattern.removesuffix(SHARDS_SUFFIX)):
        return []  # A shell glob has matched the folder of shards next to a saved sketch.
    elif os.path.isfile(pattern):
        files = [_local_file(pattern)]
    elif os.path.exists(pattern) and not os.path.isdir(pattern):
        raise InputError(f"{pattern}: not a regular file")
    else:
        expanded = os.path.join(glob.escape(pattern), "**") if os.path.isdir(pattern) else pattern
        # In Beam's globs, ** also crosses folders in the middle of a name.
        paths = glob.glob(re.sub(r"\*\*(?=[^/\\])", "**/*", expanded), recursive=True)
        visible = (path for path in paths if not _is_hidden(path, pattern))
        files = [_local_file(path) for path in visible if not os.path.isdir(path)]
    if not files:
        is_one_file = glob.escape(pattern) == pattern and not os.path.isdir(pattern)
        raise InputError(f"{pattern}: {'no such file' if is_one_file else 'no file matches'}")
    return files


def _is_hidden(path: str, pattern: str) -> bool:
    """Returns whether to skip a file that a folder or glob has matched.

    A file is skipped if its name or a folder's starts with a dot or an underscore (`_SUCCESS`,
    `_temporary`), unless the pattern asks for that name. The shards of a saved sketch are always
    skipped, because they are read through its manifest.
    """
    if re.search(re.escape(SHARDS_SUFFIX) + r"[/\\][0-9a-f]{32}$", path):
        return True
    requested = [name for name in re.split(r"[/\\]", pattern) if name.startswith((".", "_"))]
    for name in re.split(r"[/\\]", path):
        is_requested = any(fnmatch(name, wanted) or name == wanted for wanted in requested)
        if name.startswith((".", "_")) and not is_requested:
            return True
    return False


def _local_file(path: str) -> File:
    with naming_errors(path):
        return File(os.path.abspath(path), os.path.getsize(path))


def _remote_matches(pattern: str) -> list[File]:
    try:
        found = FileSystems.match([pattern + "**" if pattern.endswith("/") else pattern])[0]
    except (BeamIOError, ValueError) as error:
        raise InputError(f"{pattern}: {error}") from None
    files = (File(metadata.path, metadata.size_in_bytes) for metadata in found.metadata_list)
    return [file for file in files if not file.path.endswith("/")]
