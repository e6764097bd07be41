"""What the readers and writers use of `io/storage/`, and the warnings that name a file."""

import logging
from collections import defaultdict

from beam_graphsketch.io.storage.file import (
    SHARDS_SUFFIX,
    STANDARD_INPUT,
    File,
    cached,
    open_decompressed,
    open_file,
    open_stored,
    seekable,
)
from beam_graphsketch.io.storage.matching import Paths, find, matches_of
from beam_graphsketch.io.storage.stores import is_local, naming_errors

__all__ = [
    "SHARDS_SUFFIX",
    "STANDARD_INPUT",
    "File",
    "Paths",
    "cached",
    "find",
    "is_local",
    "matches_of",
    "naming_errors",
    "open_decompressed",
    "open_file",
    "open_stored",
    "seekable",
    "warn",
]

# A log may consist of thousands of similar files, so a warning is repeated for only a few of them.
_MAX_FILES_PER_WARNING = 3
# The paths for which each warning has been logged by this process.
_warned: dict[str, set[str]] = defaultdict(set)


def warn(file: File, guess: str) -> None:
    """Logs an assumption that was made about a file, unless it has been logged often enough."""
    paths = _warned[guess]
    if file.path not in paths and len(paths) < _MAX_FILES_PER_WARNING:
        paths.add(file.path)
        logging.getLogger(__name__).warning("%s: %s", file.name, guess)
