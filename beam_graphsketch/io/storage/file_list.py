"""Hands the files that were matched at construction to the workers.

A short list goes into the job graph. A long one would exceed a runner's limit on that, so the graph
holds only the paths as the user gave them, and one worker matches those again. A digest makes sure
that it finds the very same files.
"""

import hashlib
import pickle
import zlib
from collections.abc import Collection, Sequence

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.storage.file import File
from beam_graphsketch.io.storage.matching import Matches, distinct
from beam_graphsketch.io.storage.patterns import Pattern

# Up to this many files are named in the job graph, where they take some tens of kilobytes.
MAX_NAMED_FILES = 1000


class FileList:
    """A list of files that stays small when it is pickled.

    Args:
        matches: The matched files.
        without: The paths of those to leave out.
    """

    def __init__(self, matches: Matches, without: Collection[str] = ()) -> None:
        self._without = frozenset(without)
        files = self._chosen(matches)
        self._files: list[File] | None = files
        self._is_named = len(files) <= max(MAX_NAMED_FILES, len(matches.patterns))
        # If the user has named each file, as a shell does, compression is all that can be done.
        self._packed = zlib.compress(pickle.dumps(files if self._is_named else matches.patterns))
        self._versions = matches.versions
        self._digest = _digest_of(files)
        self._newest = max(matches.modified.values(), default=0.0)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_files": None}

    @property
    def files(self) -> list[File]:
        """The files, without duplicates. On a worker, this may list their folders."""
        if self._files is None:
            unpacked = pickle.loads(zlib.decompress(self._packed))
            self._files = unpacked if self._is_named else self._same_files(unpacked)
        return self._files

    def _chosen(self, matches: Matches) -> list[File]:
        return distinct(file for file in matches.files if file.path not in self._without)

    def _same_files(self, patterns: list[Pattern | File]) -> list[File]:
        matches = Matches(patterns, self._versions)
        files = self._chosen(matches)
        if _digest_of(files) != self._digest:  # Files that have arrived since are left out.
            files = [file for file in files if matches.modified.get(file.path, 0) <= self._newest]
        if _digest_of(files) != self._digest:
            first = next(one.text for one in patterns if isinstance(one, Pattern))
            raise InputError(
                f"{first}: the input no longer has the files that it had when the job was built;"
                " start the job again"
            )
        return files


def _digest_of(files: Sequence[File]) -> bytes:
    paths = "\0".join(file.path for file in files)
    return hashlib.sha256(paths.encode(errors="surrogateescape")).digest()
