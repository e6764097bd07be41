"""Finding and opening files."""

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

STANDARD_INPUT = "graphsketch-standard-input"
SHARDS_SUFFIX = ".shards"
_CODECS = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x28\xb5\x2f\xfd": "zstd",
}
_warned: dict[str, set[str]] = defaultdict(set)


class File(NamedTuple):
    path: str
    size: int

    @property
    def name(self) -> str:
        """What messages call it."""
        return (
            "standard input"
            if os.path.basename(self.path).startswith(STANDARD_INPUT)
            else self.path
        )

    @property
    def extension(self) -> str:
        """The extension that names the format, which comes before that of a compression."""
        return os.path.splitext(re.sub(r"\.(gz|bz2|zstd?)$", "", self.path.lower()))[1]

    def codec(self) -> str | None:
        """How it is compressed, by its first bytes."""
        with open_file(self.path) as source:
            start = source.read(16)
        return next((name for sign, name in _CODECS.items() if re.match(sign, start)), None)

    def head(self) -> bytes:
        """Its first bytes, uncompressed."""
        with open_plain(self) as (stream, _):
            return bytes(stream.read(16))


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def find(paths: Paths) -> list[File]:
    """The files that the paths, folders and globs name, each once."""
    files: dict[str, File] = {}
    for file in matches_of(paths):
        files.setdefault(os.path.realpath(file.path), file)
    return list(files.values())


def matches_of(paths: Paths) -> list[File]:
    """The files that each path, folder or glob names. Each must name some."""
    patterns = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = []
    for pattern in patterns:
        files += [pattern] if isinstance(pattern, File) else sorted(_matches(os.fspath(pattern)))
    if not files:
        raise InputError("no input file was given")
    return files


def warn(file: File, guess: str) -> None:
    """Say what was assumed about a file: only for the first few, as a log may have thousands."""
    paths = _warned[guess]
    if file.path not in paths and len(paths) < 3:
        paths.add(file.path)
        logging.getLogger(__name__).warning("%s: %s", file.name, guess)


def open_file(path: str) -> Any:
    """The file's bytes as they are stored."""
    if is_local(path):
        return pa.OSFile(path)
    return FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)


@contextmanager
def open_plain(file: File, start: int = 0) -> Iterator[tuple[Any, Any]]:
    """The file uncompressed, and as it is stored. Only an uncompressed one can start past 0."""
    codec = file.codec()
    with open_file(file.path) as source:
        source.seek(start)
        yield pa.CompressedInputStream(source, codec) if codec else source, source


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Turn whatever is wrong with a file into an error that names it."""
    try:
        yield
    except (InputError, OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(f"{path}: {error}") from None


def _matches(pattern: str) -> list[File]:
    if not is_local(pattern):
        files = [file for file in _remote_matches(pattern) if not _is_hidden(file.path, pattern)]
    elif pattern.endswith(SHARDS_SUFFIX) and os.path.isfile(pattern.removesuffix(SHARDS_SUFFIX)):
        return []  # a shell's glob has matched them beside their sketch
    elif os.path.isfile(pattern):
        files = [_local_file(pattern)]
    elif os.path.exists(pattern) and not os.path.isdir(pattern):
        raise InputError(f"{pattern}: not a regular file")
    else:
        wild = os.path.join(glob.escape(pattern), "**") if os.path.isdir(pattern) else pattern
        # In Beam's globs, ** also crosses folders in the middle of a name.
        paths = glob.glob(re.sub(r"\*\*(?=[^/\\])", "**/*", wild), recursive=True)
        visible = (path for path in paths if not _is_hidden(path, pattern))
        files = [_local_file(path) for path in visible if not os.path.isdir(path)]
    if not files:
        is_one_file = glob.escape(pattern) == pattern and not os.path.isdir(pattern)
        raise InputError(f"{pattern}: {'no such file' if is_one_file else 'no file matches'}")
    return files


def _is_hidden(path: str, pattern: str) -> bool:
    """Whether a name that the pattern does not ask for starts like _SUCCESS, _temporary or .tmp.

    The shards of a saved sketch are read through its own file.
    """
    if re.search(re.escape(SHARDS_SUFFIX) + r"[/\\][0-9a-f]{32}$", path):
        return True
    asked = [name for name in re.split(r"[/\\]", pattern) if name.startswith((".", "_"))]
    return any(
        name.startswith((".", "_")) and not any(fnmatch(name, one) or name == one for one in asked)
        for name in re.split(r"[/\\]", path)
    )


def _local_file(path: str) -> File:
    with naming(path):
        return File(os.path.abspath(path), os.path.getsize(path))


def _remote_matches(pattern: str) -> list[File]:
    try:
        found = FileSystems.match([pattern + "**" if pattern.endswith("/") else pattern])[0]
    except (BeamIOError, ValueError) as error:
        raise InputError(f"{pattern}: {error}") from None
    files = (File(one.path, one.size_in_bytes) for one in found.metadata_list)
    return [file for file in files if not file.path.endswith("/")]
