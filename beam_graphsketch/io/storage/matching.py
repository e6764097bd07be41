"""Turns the user's paths into files, with their partition values and without superseded ones."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.storage import lake_tables
from beam_graphsketch.io.storage.file import DELTA_LOG, SHARDS_SUFFIX, File, partition_of
from beam_graphsketch.io.storage.patterns import Listing, Pattern, listing_of, parse
from beam_graphsketch.io.storage.stores import Entry, is_local, naming_errors, store_of

Paths: TypeAlias = "str | os.PathLike[str] | Sequence[str | os.PathLike[str] | File]"

# The folder in which a Delta table keeps its change data feed.
_CHANGE_DATA = "_change_data/"
# The extensions of a table's data files. Trino gives them none.
_DATA_EXTENSIONS = (".parquet", ".orc", ".avro", "")


def find(paths: Paths) -> list[File]:
    """Returns the files that the paths, folders and globs match, without duplicates."""
    return distinct(matches_of(paths))


def matches_of(paths: Paths) -> list[File]:
    """Returns the files that the paths, folders and globs match, keeping duplicates.

    Raises an `InputError` if one of them matches nothing.
    """
    return Matches(paths).files


def distinct(files: Iterable[File]) -> list[File]:
    """Drops each file that has been seen before, by the same path or through a link."""
    unique: dict[str, File] = {}
    for file in files:
        unique.setdefault(os.path.realpath(file.path) if is_local(file.path) else file.path, file)
    return list(unique.values())


class Matches:
    """The files that some paths match, with what it takes to find the same ones again.

    Args:
        paths: The user's paths, or the `patterns` of an earlier instance.
        versions: The `versions` of that instance.

    Attributes:
        files: The files, in the order of the paths, and sorted for each path.
        patterns: The paths, in a form that does not depend on the working directory.
        versions: The version that was read of each Delta table, by its folder.
        modified: The time of each file's last change, by its path, unless it is in a Delta table.
    """

    def __init__(
        self, paths: "Paths | Sequence[Pattern | File]", versions: Mapping[str, int] | None = None
    ) -> None:
        self.files: list[File] = []
        self.patterns: list[Pattern | File] = []
        self.versions = dict(versions or {})
        self.modified: dict[str, float] = {}
        self._kinds: dict[str, str | None] = {}
        self._snapshots: dict[str, dict[str, File]] = {}
        self._superseded: dict[str, set[str]] = {}
        self._change_data: dict[str, list[File]] = {}
        for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
            if isinstance(path, File):
                self.patterns.append(path)
                self.files.append(path)
            elif isinstance(path, Pattern):
                self._add(path, None)
            elif not _is_shards_folder(os.fspath(path)):
                self._add(*parse(os.fspath(path)))
        self._finish_tables()
        if not self.files:
            raise InputError("no input file was given")

    def _add(self, pattern: Pattern, named: Entry | None) -> None:
        self.patterns.append(pattern)
        with naming_errors(pattern.text):
            listing = Listing([named]) if named else listing_of(pattern)
        tables = self._tables_of(pattern, listing)
        if not listing.files and not tables:
            with naming_errors(pattern.text):
                store_of(pattern.folder).check_bucket(pattern.folder)
            raise InputError(f"{pattern.text}: {_why_nothing_matches(pattern, listing)}")
        files = []
        in_tables: dict[str, list[Entry]] = {root: [] for root in tables}
        for entry in listing.files:
            above = _folders_above(entry.path) if tables else ()
            root = next((folder for folder in above if folder in tables), None)
            if root:
                in_tables[root].append(entry)
            else:
                files.append(self._file_of(entry))
        for root, entries in in_tables.items():
            files += self._table_files(root, tables[root], pattern, entries)
        self.files += sorted(files, key=lambda file: file.path)

    def _file_of(self, entry: Entry) -> File:
        if entry.size is None:
            with naming_errors(entry.path):
                os.stat(entry.path)
        path = os.path.normpath(entry.path) if is_local(entry.path) else entry.path
        self.modified[path] = entry.modified
        return File(path, entry.size or 0, partition_of(path))

    def _tables_of(self, pattern: Pattern, listing: Listing) -> dict[str, str]:
        """Returns the kind of each table that the pattern covers or reaches into, by its folder."""
        roots = set(_folders_above(pattern.folder))
        self._refuse_link_into_table(pattern.folder, roots)
        for folder in listing.folders:
            root, _, name = folder[:-1].rpartition("/")
            if name in lake_tables.MARKERS:
                roots.add(root + "/")
        tables = {}
        for root in sorted(roots):
            kind = self._kind_of(root)
            if kind and (
                _covers(pattern, root)
                or any(entry.path.startswith(root) for entry in listing.files)
            ):
                tables[root] = kind
        return tables

    def _refuse_link_into_table(self, folder: str, roots: set[str]) -> None:
        """Refuses a link to a part of a table, through which the table's log cannot be seen."""
        if not is_local(folder):
            return
        seen = {os.path.realpath(root) for root in roots}
        for root in _folders_above(os.path.join(os.path.realpath(folder), "")):
            if os.path.realpath(root) not in seen and self._kind_of(root):
                raise InputError(f"{folder}: is a link into the table {root}; name its own path")

    def _kind_of(self, root: str) -> str | None:
        if root not in self._kinds:
            kinds = (lake_tables.kind_of_table(root, marker) for marker in lake_tables.MARKERS)
            self._kinds[root] = next(filter(None, kinds), None)
        return self._kinds[root]

    def _table_files(
        self, root: str, kind: str, pattern: Pattern, entries: list[Entry]
    ) -> list[File]:
        """Returns the files to read of one table, given those in its folder that match."""
        is_whole = _covers(pattern, root)
        data = []
        files = []
        for entry in entries:
            relative = entry.path[len(root) :]
            if relative.startswith(_CHANGE_DATA):
                self._change_data.setdefault(root, []).append(self._file_of(entry))
            elif relative.startswith((DELTA_LOG + "/", "deletion_vector_")):
                continue
            elif is_whole or os.path.splitext(relative)[1] in _DATA_EXTENSIONS:
                data.append(entry.path)
            else:  # Another file that the user keeps in the table's folder, and asks for.
                files.append(self._file_of(entry))
        if not data and not is_whole:
            return files
        if kind != lake_tables.DELTA:
            raise lake_tables.unread_table_error(root, kind)
        current = self._snapshot(root)
        if is_whole:
            return list(current.values()) or [File(root + DELTA_LOG, 0)]
        self._superseded.setdefault(root, set()).update(set(data) - current.keys())
        if pattern.is_file:
            return [current[path] for path in data if path in current]
        return files + [file for path, file in current.items() if pattern.matches(path)]

    def _snapshot(self, root: str) -> dict[str, File]:
        if root not in self._snapshots:
            snapshot = lake_tables.snapshot_of(root, self.versions.get(root))
            self.versions[root] = snapshot.version
            self._snapshots[root] = snapshot.files
        return self._snapshots[root]

    def _finish_tables(self) -> None:
        """Settles what depends on all paths together, since a shell may have expanded a glob."""
        for root, files in self._change_data.items():
            if root not in self._snapshots:  # Beside the table's rows, they would count twice.
                self.files += files
        for root, paths in self._superseded.items():
            if paths and not self.files:
                raise InputError(
                    f"{min(paths)}: this file is no longer part of the Delta table {root}; give"
                    " the table's folder to read its current rows"
                )
            if paths:
                logging.getLogger(__name__).warning(
                    "%s: %d of the matched files are not part of this Delta table's current"
                    " version, and are skipped",
                    root.rstrip("/"),
                    len(paths),
                )


def _covers(pattern: Pattern, root: str) -> bool:
    """Returns whether the pattern takes everything in the folder `root`."""
    return pattern.is_recursive and pattern.matches(root)


def _folders_above(path: str) -> Iterator[str]:
    """Yields the folders that contain a path, from the innermost to the bucket or the root."""
    top = 0 if is_local(path) else path.index("://") + len("://")
    end = path.rfind("/")
    while end >= top:
        yield path[: end + 1]
        end = path.rfind("/", 0, end)


def _is_shards_folder(path: str) -> bool:
    """Returns whether a shell's glob has matched the folder of shards next to a saved sketch."""
    if path.endswith(SHARDS_SUFFIX):
        with suppress(InputError), naming_errors(path):
            sketch = store_of(path).entry(path.removesuffix(SHARDS_SUFFIX))
            return bool(sketch and not sketch.is_folder)
    return False


def _why_nothing_matches(pattern: Pattern, listing: Listing) -> str:
    if pattern.is_file:
        return "no such file"
    if not pattern.is_recursive and any(pattern.matches(one[:-1]) for one in listing.folders):
        return "no file matches, only folders; end it in / to read all that is below them"
    return "no file matches"
